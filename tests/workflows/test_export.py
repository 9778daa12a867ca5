import json
import re
from pathlib import Path

import onnx
import pytest

import apro_mm as am
from apro_mm.errors import AProError, InputError
from apro_mm.workflows import export
from tests.frozen import CATEGORIES
from tests.helpers import ROOT, run_python


def test_the_file_describes_itself(exported):
    model = onnx.load(exported)
    onnx.checker.check_model(model)
    shapes = {
        each.name: [side.dim_param or side.dim_value for side in each.type.tensor_type.shape.dim]
        for each in [*model.graph.input, *model.graph.output]
    }
    assert shapes == dict(
        image=["height", "width", 3],
        boxes=["objects", 4],
        scores=["objects"],
        class_ids=["objects"],
        masks=["objects", 56, 56],
    )
    metadata = {each.key: each.value for each in model.metadata_props}
    assert json.loads(metadata["class_names"]) == [each["name"] for each in CATEGORIES]
    assert [each.domain for each in model.opset_import] == [""]
    assert str(ROOT).encode() not in exported.read_bytes()


def test_the_manuals_script_needs_nothing_of_ours(trained, exported, discs, tmp_path):
    page = (ROOT / "docs/deploy.md").read_text()
    (script,) = [
        s for s in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "onnxruntime" in s
    ]
    assert len([line for line in script.splitlines() if line]) <= 20
    program = f"""import sys, json, os
sys.modules.update(apro_mm=None, torch=None, onnx=None)
os.chdir({str(tmp_path)!r})
{script}
from pycocotools import mask as mask_utils
results = []
for image in json.load(open({str(discs / "annotations/val.json")!r}))["images"]:
    for name, score, mask in find({str(discs / "val")!r} + "/" + image["file_name"], 0):
        lengths = mask_utils.encode(np.asfortranarray(mask, np.uint8))
        lengths["counts"] = lengths["counts"].decode()
        category = { ({each["name"]: each["id"] for each in CATEGORIES})!r}[name]
        ids = dict(image_id=image["id"], category_id=category)
        results.append(dict(ids, score=score, segmentation=lengths))
json.dump(results, open("found.json", "w"))
"""
    (tmp_path / "model.onnx").symlink_to(exported)
    (tmp_path / "photo.jpg").symlink_to(discs / "val/val0.png")
    result = run_python("-c", program)
    assert result.returncode == 0, result.stderr
    scripted = am.evaluate(discs, results=tmp_path / "found.json", out=tmp_path).metrics
    assert scripted["mask_ap"] == pytest.approx(trained.metrics["mask_ap"], abs=2)


def test_int8_is_smaller_and_finds_the_same(trained, exported, discs, tmp_path):
    path = am.export(trained.path, tmp_path / "small.onnx", int8=True).path
    assert path.stat().st_size < exported.stat().st_size - 200_000
    metrics = am.evaluate(discs, model=path, out=tmp_path).metrics
    assert metrics["mask_ap50"] == pytest.approx(trained.metrics["mask_ap50"], abs=1)


def test_a_graph_that_disagrees_is_not_kept(trained, exported, tmp_path, monkeypatch):
    wrong = onnx.load(exported)
    last = next(node for node in wrong.graph.node if node.output == ["masks"])
    last.output[0] = "right_masks"
    wrong.graph.node.append(onnx.helper.make_node("Cos", ["right_masks"], ["masks"]))
    monkeypatch.setattr(export, "_graph_of", lambda *_: wrong)
    with pytest.raises(AProError, match="is not kept"):
        am.export(trained.path, tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())


def test_what_cannot_be_exported_or_run_is_named(exported, tmp_path):
    with pytest.raises(InputError, match="MMDeploy"):
        am.export(Path(ROOT, "tests/released/work_dir"), tmp_path / "model.onnx")
    foreign = onnx.load(exported)
    del foreign.metadata_props[:]
    for content, message in (
        (foreign.SerializeToString(), "not one that `apro-mm export` wrote"),
        (exported.read_bytes()[:9999], "not a whole ONNX model"),
        (b"<html>", "not a model"),
    ):
        (tmp_path / "other.onnx").write_bytes(content)
        with pytest.raises(InputError, match=message):
            am.load_model(tmp_path / "other.onnx")
