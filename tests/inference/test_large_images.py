"""No object, a thousand, and 24 megapixels, in torch and in ONNX Runtime."""

import numpy as np
import pytest

import apro_mm as am
from apro_mm.data.patches import MaskPatch
from apro_mm.models.frozen_rcnn.storage import read_model, save_model
from tests.frozen import best_ious, draw_discs


@pytest.fixture(params=["torch", "onnx"])
def model(request, trained):
    return am.load_model(
        trained.path if request.param == "torch" else request.getfixturevalue("exported")
    )


@pytest.mark.parametrize("size", [(1, 1), (3, 500), (96, 96)])
def test_an_image_with_no_object(model, size):
    found = model.predict(draw_discs(np.random.default_rng(0), size, share=0)[0])
    assert len(found) == 0 and found.boxes.shape == (0, 4) and found.to_coco() == []


def assert_finds_each_once(model, rgb, objects):
    found = model.predict(rgb, min_score=0.5)
    assert len(found) == pytest.approx(len(objects), rel=0.03)
    assert (best_ious(found, objects) > 0.7).mean() > 0.97
    assert sum(patch.pixels.size for patch in found.patches) < 40**2 * len(objects)


def test_objects_across_tiles_are_found_once(model):
    assert_finds_each_once(model, *draw_discs(np.random.default_rng(0), (200, 1000)))


@pytest.mark.slow
def test_a_thousand_objects(model):
    rgb, objects = draw_discs(np.random.default_rng(0), (1200, 1200), spacing=37, share=1)
    assert len(objects) > 1000
    assert_finds_each_once(model, rgb, objects)


@pytest.mark.slow
def test_24_megapixels(trained, tmp_path):
    """As a model sees it that was trained on photographs of that size."""
    stored = read_model(trained.path / "model.safetensors")
    stored.network.scale.div_(10)
    save_model(tmp_path / "model.safetensors", stored)
    am.export(tmp_path / "model.safetensors", tmp_path / "model.onnx")
    rgb, objects = draw_discs(np.random.default_rng(0), (400, 600))
    large = [
        (k, MaskPatch(np.kron(p.pixels, np.ones((10, 10), bool)), 10 * p.left, 10 * p.top))
        for k, p in objects
    ]
    for name in ("model.safetensors", "model.onnx"):
        found = am.load_model(tmp_path / name).predict(
            rgb.repeat(10, 0).repeat(10, 1), min_score=0.5
        )
        assert found.image_size == (4000, 6000) and len(found) == pytest.approx(len(objects), abs=3)
        assert (best_ious(found, large) > 0.7).mean() > 0.95
