"""The frameworks' own ways to run a model on an image, over every config."""

import numpy as np
import pytest
import torch
from mmdet.apis import DetInferencer, inference_detector, init_detector
from mmseg.apis import MMSegInferencer, inference_model, init_model
from PIL import Image

from apro_mm.engine import launch
from apro_mm.engine.config_text import write_config
from apro_mm.teachers.clip.text import VOCABULARY
from apro_mm.workflows.demos.scenes import write_sparse_demo_set
from tests.configs.test_configs import NAMES, load
from tests.families import SMALL_RESNET
from tests.helpers import CONFIGS, build_model, config_for

pytestmark = pytest.mark.usefixtures("cache")
SIZE = (40, 56)


def one_of_each_kind(family):
    """Configs that differ only in how they train, or in a model's numbers, take the same path."""
    kinds = {}
    for name in (name for name in NAMES if name.startswith(f"{family}/")):
        config = load(name)
        dataset = config.test_dataloader.dataset
        steps = [
            [step["type"] for step in each] for each in (dataset.pipeline, config.test_pipeline)
        ]
        parts = [(config.model.get(part) or {}).get("type") for part in ("backbone", "decode_head")]
        method = config.model.get("teacher", {}).get("method")
        classes = bool(dataset.get("metainfo"))
        kinds.setdefault(
            repr((config.model.type, parts, method, dataset.type, classes, steps)), name
        )
    return list(kinds.values())


def made_small(name, tiny):
    config = config_for(name)
    model = config.model
    if "teacher" in model:
        model.teacher.update(tiny)
    if model.type == "MaskCLIPPlus":
        model.backbone.update(SMALL_RESNET)
        model.decode_head.update(in_channels=64, channels=16)
    elif "depth" in model.get("backbone", {}):
        model.backbone.depth = 50
    elif "depths" in model.get("backbone", {}):
        model.backbone.depths = [1] * 4
    if "pretrained" in model:
        model.pretrained = None
    if "backbone" in model:
        model.backbone.init_cfg = None
    for step in [*config.test_pipeline, *config.test_dataloader.dataset.pipeline]:
        if step["type"] == "Resize":
            step["scale"] = (96, 96)
    return config


@pytest.fixture
def photo(tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(*SIZE, 3), dtype=np.uint8)
    Image.fromarray(pixels).save(tmp_path / "photo.png")
    return str(tmp_path / "photo.png")


def checkpoint_of(model, path):
    """As training stores it, with the classes."""
    classes = [f"class {index}" for index in range(model.num_classes)]
    meta = dict(dataset_meta=dict(classes=classes, palette=[(0, 0, 0)] * len(classes)))
    torch.save(dict(state_dict=model.state_dict(), meta=meta), path)
    return str(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", ["sparse", "deeplabv2", "maskclip", "maskclip_plus", "open_vocabulary"]
)
def test_semantic_configs(family, tiny, photo, tmp_path, monkeypatch):
    monkeypatch.setattr("apro_mm.teachers.clip.text.TEMPLATES", ("a {}.",))
    monkeypatch.setitem(VOCABULARY, "imagenet_templates", ["a {}."])
    for name in one_of_each_kind(family):
        model = init_model(made_small(name, tiny), device="cpu")
        for image in (photo, np.array(Image.open(photo))):
            assert inference_model(model, image).pred_sem_seg.shape == SIZE, name
        weights = checkpoint_of(model, tmp_path / "model.pth")
        inferencer = MMSegInferencer(made_small(name, tiny), weights, device="cpu")
        assert inferencer(photo, out_dir=str(tmp_path))["predictions"].shape == SIZE, name


@pytest.mark.slow
@pytest.mark.parametrize("family", ["solov2", "mask2former", "box_systems", "from_masks"])
def test_box_configs(family, tiny, photo, tmp_path):
    for name in one_of_each_kind(family):
        model = init_detector(made_small(name, tiny), device="cpu")
        for image in (photo, np.array(Image.open(photo))):
            assert inference_detector(model, image).pred_instances.masks.shape[1:] == SIZE, name
        weights = checkpoint_of(model, tmp_path / "model.pth")
        inferencer = DetInferencer(made_small(name, tiny), weights, device="cpu")
        assert "scores" in inferencer(photo, out_dir=str(tmp_path))["predictions"][0], name


def test_show_dir_needs_only_the_test_data(tmp_path):
    name, data = "sparse/lite/scribble_apro", tmp_path / "data"
    write_sparse_demo_set(data, 8)
    (data / "scribbles").rename(data / "elsewhere")
    weights = checkpoint_of(build_model(config_for(name)), tmp_path / "model.pth")
    folders = [f"--data-root={data}", f"--work-dir={tmp_path}", f"--show-dir={tmp_path / 'shown'}"]
    launch.test([str(CONFIGS / f"{name}.py"), weights, *folders])
    assert len(list((tmp_path / "shown").rglob("*.png"))) == 2


def test_images_only_tests_on_the_users_images(tiny, photo, tmp_path):
    config = made_small("maskclip_plus/images_only", tiny)
    config.test_dataloader.dataset.data_prefix.img_path = "."
    config.test_dataloader.update(num_workers=0, persistent_workers=False)
    write_config(config, tmp_path / "mine.py")
    weights = checkpoint_of(build_model(config), tmp_path / "model.pth")
    folders = [f"--data-root={tmp_path}", f"--work-dir={tmp_path}/run", f"--out={tmp_path}/out"]
    launch.test([str(tmp_path / "mine.py"), weights, *folders])
    labels = np.array(Image.open(tmp_path / "out/photo.png"))
    assert labels.shape == SIZE and labels.max() <= 2
