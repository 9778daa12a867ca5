"""With open_clip's real architectures and random weights. No real weights are involved."""

import json

import numpy as np
import pytest
from PIL import Image

from apro_mm.cli import main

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
