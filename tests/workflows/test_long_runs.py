"""No run loses work, replaces what it did not write, or trusts a damaged file."""

import json
import resource
import shutil
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image

import apro_mm as am
from apro_mm.data.files import sole_writer
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.work_dir import latest_checkpoint
from apro_mm.engine.checkpoints import load_checkpoint
from apro_mm.engine.config_text import read_config
from apro_mm.errors import InputError
from apro_mm.models.frozen_rcnn.storage import read_model
from apro_mm.weights.tensor_files import load_tensors, save_tensors
from apro_mm.workflows import export
from apro_mm.workflows.labelling import review
from tests.workflows.labelling.conftest import teacher  # noqa: F401
from tests.workflows.labelling.scenes import annotations_in, disc, label, write_boxes, write_scenes

pytestmark = pytest.mark.usefixtures("teacher")


@pytest.fixture
def truth(tmp_path):
    return write_scenes(tmp_path, [[disc(30 + 7 * index, 40, 14)] for index in range(12)])


def spoil(path, start, data=bytes(64)):
    content = path.read_bytes()
    path.write_bytes(content[:start] + data + content[start + len(data) :])


def interrupted(folder, teacher, *flags):  # noqa: F811
    teacher.asked, teacher.fails_at = 0, 12
    with pytest.raises(SystemExit, match="130"):
        label(folder, "--fast", *flags)
    teacher.asked, teacher.fails_at = 0, None


def test_a_change_redoes_only_its_image(tmp_path, truth, teacher):  # noqa: F811
    for image in truth["images"]:  # too large for its first bytes to tell
        image["file_name"] = f"{image['id']}.tif"
        pixels = np.pad(Image.open(tmp_path / f"{image['id']}.png"), ((0, 200), (0, 0), (0, 0)))
        Image.fromarray(pixels[::-1]).save(tmp_path / image["file_name"])
        image["height"] = 290
    for each in truth["annotations"]:
        each["bbox"][1] = 290 - each["bbox"][1] - each["bbox"][3]
    write_boxes(tmp_path, truth)
    interrupted(tmp_path, teacher)
    pixels = np.array(Image.open(tmp_path / "0.tif"))
    pixels[245:255] = 0
    Image.fromarray(pixels).save(tmp_path / "0.tif")
    truth["annotations"][1]["bbox"][2] -= 9
    truth["annotations"].reverse()
    write_boxes(tmp_path, truth)
    resumed, asked = label(tmp_path, "--fast"), teacher.asked
    assert resumed == label(tmp_path, "--fast", out="fresh.json") and 2 <= asked <= 4


def test_a_saved_result_that_is_empty_is_made_again(tmp_path, truth, teacher):  # noqa: F811
    interrupted(tmp_path, teacher)
    next(tmp_path.glob(".masks.json.progress/images/*")).write_text("[]")
    (tmp_path / ".partial-77-masks.json").write_text("{")
    assert len(label(tmp_path, "--fast")) == 12 and not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_damage_within_an_image_costs_only_that_image(tmp_path, truth, capsys, suffix):
    noise = np.random.default_rng(0).integers(256, size=(90, 140, 3), dtype=np.uint8)
    Image.fromarray(noise).save(path := tmp_path / f"11.{suffix}")
    spoil(path, 3000, b"\xff\xc4" * 32)
    truth["images"][-1]["file_name"] = path.name
    write_boxes(tmp_path, truth)
    assert len(label(tmp_path, "--fast")) == 11 and path.name in "".join(capsys.readouterr())
    with pytest.raises(InputError, match=path.name):
        am.check(tmp_path / "boxes.json", strict=True, out=tmp_path / "sheet.jpg")


@pytest.mark.parametrize("name", ["masks.json", "page.html"])
def test_label_replaces_only_its_own_unedited_files(tmp_path, truth, name):
    for _ in range(2):
        label(tmp_path, "--fast", "--review", tmp_path / "page.html")
    edited = (tmp_path / name).read_text().replace("moth", "math")
    for text, message in ((edited, "was edited since"), ("mine", "not known to be")):
        (tmp_path / name).write_text(text)
        with pytest.raises(SystemExit, match=message):
            label(tmp_path, "--fast", "--review", tmp_path / "page.html")
        assert (tmp_path / name).read_text() == text


@pytest.mark.parametrize(("name", "message"), [("1.png", "is an input"), ("a.pt", "not known")])
def test_a_student_is_saved_over_nothing_else(tmp_path, truth, name, message):
    (tmp_path / "a.pt").write_text("mine")
    with pytest.raises(SystemExit, match=message):
        label(tmp_path, "--save-student", tmp_path / name)


def test_a_second_writer_is_refused_even_if_it_only_converts(tmp_path, truth):
    write_boxes(tmp_path, truth, masked_ids=range(12))
    with sole_writer(tmp_path / ".y.progress"), pytest.raises(SystemExit, match="another run"):
        label(tmp_path, "--keep-masks", "--to", "yolo", out="y")


def test_a_run_that_stops_while_drawing_the_page_can_be_repeated(tmp_path, truth, monkeypatch):
    flags = "--fast", "--to", "yolo", "--review", tmp_path / "y/page.html"
    with monkeypatch.context() as patch:
        patch.setattr(review, "write_page", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            label(tmp_path, *flags, out="y")
    label(tmp_path, *flags, out="y")
    assert (tmp_path / "y/page.html").exists() and len(list(tmp_path.glob("y/labels/*"))) == 12


def write_maps(out, classes, names, is_all=False, fails=False):
    def make(folder):
        (folder / "labels").mkdir(parents=True)
        (folder / "labels" / name).write_text(f"{name} of {classes}")
        return True

    output = OutputFolder(out, classes)
    output.check([out / "labels" / name for name in names])
    with output.locked():
        for name in names:
            output.result(output.key(name), make)
        if fails:
            raise KeyboardInterrupt
        output.staged().mkdir()
        (output.staged() / "classes.json").write_text(classes)
        output.commit(is_all)
    return {path.name: path.read_text() for path in out.glob("labels/*")}


def test_a_folder_of_maps_is_always_one_whole_result(tmp_path):
    write_maps(tmp_path, "cat", "ab")
    assert sorted(write_maps(tmp_path, "cat", "c")) == list("abc")
    assert sorted(write_maps(tmp_path, "cat", "ab", is_all=True)) == list("ab")
    with pytest.raises(KeyboardInterrupt):
        write_maps(tmp_path, "bird", "a", fails=True)
    assert (tmp_path / "classes.json").read_text() == "cat"
    assert (tmp_path / "labels/a").read_text() == "a of cat"
    (tmp_path / "labels/mine").write_text("mine")
    assert write_maps(tmp_path, "bird", "a") == dict(a="a of bird", mine="mine")
    with pytest.raises(InputError, match="mine is not known to be"):
        write_maps(tmp_path, "bird", ["mine"])


def test_predict_keeps_corrected_labels(tmp_path, trained, discs):
    for _ in range(2):
        am.predict(discs / "val/val0.png", work_dir=trained.path, out=tmp_path, to="coco")
    corrected = json.dumps(dict(annotations=annotations_in(tmp_path / "labels.json")[1:]))
    (tmp_path / "labels.json").write_text(corrected)
    with pytest.raises(InputError, match=r"labels\.json was edited"):
        am.predict(discs / "val/val0.png", work_dir=trained.path, out=tmp_path, to="coco")
    assert (tmp_path / "labels.json").read_text() == corrected


@pytest.mark.parametrize("load", [load_tensors, load_checkpoint])
def test_garbage_within_a_tensor_is_refused(tmp_path, load):
    torch.save(dict(weight=torch.rand(9999)), path := tmp_path / "a.pth")
    assert len(load(path)["weight"]) == 9999
    spoil(path, 20000)
    with pytest.raises(InputError, match="is damaged"):
        load(path)


def test_garbage_within_the_default_model_is_refused(tmp_path, trained):
    shutil.copy(trained.path / "model.safetensors", path := tmp_path / "model.safetensors")
    spoil(path, path.stat().st_size // 2 // 4 * 4, np.ones(16, np.float32).tobytes())
    with pytest.raises(InputError, match="do not match their checksum"):
        read_model(path)


def test_files_that_are_cut_short(tmp_path):
    for number in (1, 2):
        torch.save(dict(weight=torch.ones(99)), tmp_path / f"iter_{number}.pth")
    assert latest_checkpoint(tmp_path).name == "iter_2.pth"
    (newest := tmp_path / "iter_2.pth").write_bytes(newest.read_bytes()[:500])
    assert not zipfile.is_zipfile(newest) and latest_checkpoint(tmp_path).name == "iter_1.pth"
    (tmp_path / "config.py").write_text("model = dict(\n    type='Ma")
    with pytest.raises(InputError, match="not a whole config"):
        read_config(tmp_path / "config.py")


def test_export_and_evaluate_replace_no_file_of_the_users(tmp_path, trained, exported, discs):
    for name in ("mine.onnx", "metrics.json"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not known to be"):
        am.export(trained.path, tmp_path / "mine.onnx")
    with pytest.raises(InputError, match="not known to be"):
        am.evaluate(discs, work_dir=trained.path, out=tmp_path)
    export._refuse_unless_exported(exported)


def test_a_write_that_fails_says_why_and_leaves_nothing(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, before[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*a\.pt"):
            save_tensors(tmp_path / "a.pt", dict(weight=torch.ones(2**16)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())
