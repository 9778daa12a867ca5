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
