"""With open_clip's real architectures and random weights. No real weights are involved."""

import json
import re

import numpy as np
import open_clip
import pytest
import torch
from PIL import Image

from apro_mm.benchmark import clip_on_voc
from apro_mm.cli import main
from apro_mm.inference.text import with_default_method
from apro_mm.teachers.clip.text import _encoded
from apro_mm.workflows import segment as workflow

pytestmark = pytest.mark.usefixtures("cache")


def test_segment_writes_labels_and_overlays(tiny, blobs, tmp_path):
    options = [
        "--model",
        "Tiny",
        "--weights",
        tiny["weights"],
        "--out",
        str(tmp_path),
        "--size",
        "64",
    ]
    main(["segment", str(blobs / "val"), "--classes", "cat, ../sofa,wall", *options])
    assert json.loads((tmp_path / "classes.json").read_text()) == ["cat", "../sofa", "wall"]
    labels, overlay = (
        Image.open(tmp_path / "labels/002.png"),
        Image.open(tmp_path / "overlays/002.jpg"),
    )
    assert labels.size == (192, 192) and np.max(labels) <= 2 and overlay.width > 192
    with pytest.raises(SystemExit, match="distinct"):
        main(["segment", str(blobs / "val"), "--classes", "cat,cat", *options])


@pytest.mark.parametrize("method", ["sclip", "clearclip", "naclip"])
def test_later_methods_with_several_names_and_a_threshold(tiny, blobs, tmp_path, method):
    (tmp_path / "names.txt").write_text("wall, floor\ncat\n\nsofa, couch\n")

    def labels(classes, *options):
        model = ["--model=Tiny", f"--weights={tiny['weights']}", f"--method={method}", "--size=64"]
        image = str(blobs / "val/002.jpg")
        main(["segment", image, f"--classes={classes}", f"--out={tmp_path}", *model, *options])
        return np.array(Image.open(tmp_path / "labels/002.png"))

    listed = labels(tmp_path / "names.txt", "--window=32")
    assert np.array_equal(listed, labels("wall|floor,cat,sofa|couch", "--window=32"))
    assert json.loads((tmp_path / "classes.json").read_text()) == ["wall", "cat", "sofa"]
    assert not labels("a,b,c,d,e,f,g,h", "--no-apro", "--background-threshold=0.9999").any()


@pytest.mark.parametrize(
    ("model", "given", "expected"),
    [
        ("ViT-B-16-quickgelu", {}, dict(method="naclip", window=0)),
        ("ViT-B/32", dict(window=224), dict(method="naclip")),
        ("ViT-B-16", dict(key_smoothing=True), dict(method="maskclip")),
        ("ViT-B-16", dict(method="sclip"), {}),
        ("RN50", {}, dict(method="maskclip")),
        ("ViT-B-16-SigLIP", {}, dict(method="maskclip")),
    ],
)
def test_the_default_method_follows_the_model(model, given, expected):
    assert with_default_method(model, given) == given | expected


def test_the_protocols_options_reach_the_teacher(tiny, blobs, tmp_path, monkeypatch):
    teachers = []
    monkeypatch.setattr(
        workflow, "segment_files", lambda teacher, *_: teachers.append(teacher) or 1
    )
    command = [
        "segment",
        str(blobs),
        "--classes=a,b",
        "--model=Tiny",
        f"--weights={tiny['weights']}",
    ]
    main([*command, "--strength=2"])
    main([*command, "--logit-scale=65", "--area-threshold=0.1", "--pamr"])
    plain, other = teachers
    assert (plain.method.sigma, plain.window, plain.refinement.strength) == (5, None, 2)
    assert (other.logit_scale, other.area_threshold, other.pamr) == (65, 0.1, True)
    assert other.refinement is None


def test_cut_prompts_give_the_whole_ones_embeddings(tiny):
    model = open_clip.create_model("Tiny", tiny["weights"]).eval()
    tokens, lengths = open_clip.get_tokenizer("Tiny")(["a cat", "a photo of a big red bus."]), []
    model.transformer.register_forward_pre_hook(
        lambda _, inputs: lengths.append(inputs[0].shape[1])
    )
    torch.testing.assert_close(_encoded(model, tokens), model.encode_text(tokens, normalize=True))
    model.text_pool_type = "last"
    _encoded(model, tokens)
    assert lengths == [10, 77, 77]


def test_one_command_scores_configs_on_voc_as_downloaded(tiny, assets, capsys):
    options = ["--images=2", "--only=sclip_vit", f"--weights={tiny['weights']}", "--cfg-options"]
    options += ["model.teacher.model=Tiny", "test_dataloader.num_workers=0"]
    clip_on_voc.main([str(assets / "data/voc/VOCdevkit/VOC2012"), *options])
    rows = re.findall(r"\| (\S+) \| [\d.]+ \| (.*) \|", capsys.readouterr().out)
    assert rows == [("sclip_vit-b16_voc20", "80.4"), ("sclip_vit-b16_voc21", "59.1")]
