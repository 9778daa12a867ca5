import io

import numpy as np
import pytest
import torch
from PIL import Image
from pycocotools import mask as mask_utils

import apro_mm as am
from apro_mm.data.images import as_rgb, read_label_png
from apro_mm.data.masks import run_lengths, window_run_lengths
from apro_mm.data.patches import MaskPatch
from apro_mm.errors import InputError
from tests.frozen import draw_discs


@pytest.fixture
def scene():
    rgb, objects = draw_discs(np.random.default_rng(0), (96, 144), share=1)
    labels, patches = zip(*objects, strict=True)
    boxes, scores = [patch.box for patch in patches], np.linspace(0.9, 0.4, 6)
    return rgb, am.InstanceMasks.of(boxes, scores, labels, ["red", "blue"], patches, rgb)


def test_run_lengths_of_a_patch_are_those_of_its_image():
    random = np.random.default_rng(0)
    for _ in range(300):
        size = random.integers(1, 7, 2).tolist()
        shape = random.integers(0, np.add(size, 1))
        top, left = random.integers(0, size - shape + 1).tolist()
        patch, whole = (
            MaskPatch(random.random(shape) < random.random(), left, top),
            np.zeros(size, bool),
        )
        whole[patch.window] = patch.pixels
        assert window_run_lengths(*patch, size) == run_lengths(whole)


def test_a_mask_over_a_box_is_resized_as_torch_does():
    probabilities = torch.rand(7, 7)
    expected = torch.nn.functional.interpolate(probabilities[None, None], (30, 20), mode="bilinear")
    whole, patch = (
        np.zeros((40, 25), bool),
        MaskPatch.over_box(probabilities.numpy(), (10, 5, 30, 35), (40, 25)),
    )
    whole[patch.window] = patch.pixels
    assert (whole[5:35, 10:] == (expected[0, 0, :, :15] > 0.5).numpy()).all()


def test_instances_index_and_convert(scene):
    rgb, found = scene
    assert [len(found[index]) for index in (-1, slice(2), found.scores > 0.65, [])] == [1, 2, 3, 0]
    assert found[-1].names == found.names[-1:] and len(list(found)) == 6
    detections, results = found.to_supervision(), found.to_coco(5, ["a", "b"])
    assert (detections.mask.any(0) == (rgb.max(2) > 100)).all()
    assert detections.data["class_name"].tolist() == found.names
    assert detections.area.tolist() == found.areas.tolist() and len(found[[]].to_supervision()) == 0
    for index, result in enumerate(results):
        assert (mask_utils.decode(result["segmentation"]) == found.mask(index)).all()
        assert result["category_id"] == "ab"[found.class_ids[index]]


def test_results_show_themselves(scene, tmp_path):
    rgb, found = scene
    shown = np.array(Image.open(io.BytesIO(found._repr_jpeg_())), int)
    assert np.abs(shown - rgb)[found.mask(0)].mean() > 15
    with pytest.raises(InputError, match="the masks are"):
        found.draw(rgb[1:])
    labels = am.LabelMap(found.mask(0).astype(np.uint8), ["rest", "disc"], found.preview)
    labels.save(tmp_path / "a.png")
    assert (read_label_png(tmp_path / "a.png") == found.mask(0)).all()
    assert labels.draw(rgb).width > 144 and labels._repr_jpeg_().startswith(b"\xff\xd8")
    assert (labels.to_supervision().mask[1] == found.mask(0)).all()


def test_an_image_comes_in_any_form_but_a_doubtful_one(scene, tmp_path):
    rgb = scene[0]
    Image.fromarray(rgb).save(path := tmp_path / "a.png")
    for image in (
        path,
        str(path),
        Image.open(path),
        rgb[..., ::-1][..., ::-1],
        np.dstack([rgb, rgb[..., 0]]),
    ):
        assert (as_rgb(image) == rgb).all()
    assert (as_rgb(rgb[..., 0]) == rgb[..., :1]).all()
    for image in (rgb / 255, rgb.transpose(2, 0, 1), rgb[0, 0], rgb[:0], torch.zeros(3, 9, 9)):
        with pytest.raises(InputError, match="an image is"):
            as_rgb(image)
