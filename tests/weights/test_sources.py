import shutil

import huggingface_hub
import pytest
import torch

import apro_mm as am
from apro_mm.errors import InputError
from apro_mm.teachers.dino import load_dino
from apro_mm.teachers.loading import load_box_teacher
from apro_mm.teachers.sam2 import Sam2
from apro_mm.weights.addresses import Address
from apro_mm.weights.defaults import DINO, LITE, SAM2, HubModel
from apro_mm.weights.sources import files_of, parse_source, source_text
from apro_mm.workflows import fetch
from apro_mm.workflows.marks.patches import Embedder
from tests.helpers import CONFIGS


def test_names_files_and_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert parse_source(DINO.name) == parse_source(f"hf://{DINO.name}") == DINO
    assert (
        parse_source("a/b@v1.0") == parse_source(source_text("a/b@v1.0")) == HubModel("a/b", "v1.0")
    )
    (tmp_path / "a/b").mkdir(parents=True)
    assert source_text("a/b") == str(tmp_path / "a/b") and parse_source("hf://a/b") == HubModel(
        "a/b"
    )
    for wrong in ("models/sam.pt", "sam", "/a/b/c"):
        with pytest.raises(InputError, match="no such file or folder"):
            parse_source(wrong)
    with pytest.raises(InputError, match="no file of weights"):
        files_of("a/b")


def test_the_content_tells_the_model(small_encoders, mobile_sam, tmp_path):
    from safetensors.torch import save_file

    shutil.copy(small_encoders / "sam/model.safetensors", tmp_path / "dino.pt")
    assert isinstance(load_box_teacher(tmp_path / "dino.pt"), Sam2)
    assert isinstance(load_box_teacher(small_encoders), Sam2)
    save_file(torch.load(mobile_sam), tmp_path / "sam.safetensors")
    assert (
        Embedder(tmp_path / "sam.safetensors").stride == 16
        and Embedder(small_encoders).stride == 14
    )
    with pytest.raises(InputError, match="not a checkpoint of DINOv2; it holds SAM 2"):
        load_dino(tmp_path / "dino.pt")
    shutil.copy(tmp_path / "dino.pt", tmp_path / "other.pt")
    with pytest.raises(InputError, match="are both SAM 2; name one"):
        load_box_teacher(tmp_path)


def test_a_fetched_folder_serves_a_machine_with_no_hub(tmp_path, monkeypatch):
    expected = load_dino().state_dict()
    assert am.fetch("label-marks", out=tmp_path).metrics["bytes"] > 80e6
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", None)
    monkeypatch.setenv("APRO_MM_WEIGHTS", str(tmp_path))
    torch.testing.assert_close(load_dino().state_dict(), expected)


@pytest.mark.parametrize(
    ("wanted", "needed"),
    [
        ("train", [DINO, SAM2]),
        (CONFIGS / "frozen_rcnn/frozen-rcnn_apro.py", [DINO, SAM2]),
        ("dino", [LITE, DINO]),
        ("solov2-r50", [Address("https://download.pytorch.org/models/resnet50-11ad3fa6.pth")]),
        ("segment", [HubModel("timm/vit_base_patch16_clip_224.openai")]),
    ],
)
def test_fetch_knows_what_is_needed(wanted, needed, monkeypatch):
    asked = []
    monkeypatch.setattr(fetch, "files_of", lambda source: asked.append(source) or [])
    am.fetch(wanted)
    assert asked == needed
