"""work_dir/ is as release 3ebe4ba wrote it, for a narrow lite model that stopped at step 60 of 62.

To keep it small, the checkpoint's frozen backbone tensors are emptied: they are the package's
ImageNet weights. masks.json is what that release's `label` made with it.
"""

import json
import shutil
from pathlib import Path

import pytest
import torch
from pycocotools import mask as mask_utils

from apro_mm.backbones import EfficientNetLite
from apro_mm.cli import main
from apro_mm.engine import load_checkpoint
from apro_mm.weights.lite import packaged_weights

HERE = Path(__file__).parent
DATA = ["--ann", str(HERE / "boxes.json"), "--images", str(HERE / "images")]


@pytest.fixture
def work_dir(tmp_path):
    folder = shutil.copytree(HERE / "work_dir", tmp_path / "run")
    checkpoint, backbone = load_checkpoint(folder / "iter_60.pth"), EfficientNetLite()
    names = backbone.state_dict(prefix="backbone.")
    for name, tensor in zip(names, packaged_weights(), strict=False):
        assert checkpoint["state_dict"][name].numel() == 0
        checkpoint["state_dict"][name] = tensor
    torch.save(checkpoint, folder / "iter_60.pth")
    return folder


def test_it_gives_the_masks_that_it_gave(work_dir, tmp_path):
    main(["label", "--work-dir", str(work_dir), *DATA, "--out", str(tmp_path / "masks.json")])
    then, now = (json.loads((folder / "masks.json").read_text()) for folder in (HERE, tmp_path))
    assert now.pop("apro_mm")["format"] == 1
    assert dict(now, annotations=0) == dict(then, annotations=0)
    for old, new in zip(then["annotations"], now["annotations"], strict=True):
        assert mask_utils.iou([old["segmentation"]], [new["segmentation"]], [0]) > 0.99
        assert new["mask_confidence"] == pytest.approx(old["mask_confidence"], abs=0.01)


def test_it_resumes(work_dir, capsys):
    main(["train", "--work-dir", str(work_dir), *DATA])
    assert "Resuming from" in capsys.readouterr().out
    states = load_checkpoint(work_dir / "iter_62.pth")["optimizer"]["state"].values()
    assert {int(state["step"]) for state in states} == {62}
