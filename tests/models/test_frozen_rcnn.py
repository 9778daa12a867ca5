import numpy as np
import pytest
import torch
from torchvision.ops import roi_align

from apro_mm.data.views import BoxedImage, plan_views, suited_scale
from apro_mm.errors import AProError
from apro_mm.losses import APro, BoxProjectionLoss
from apro_mm.models.frozen_rcnn import tiling
from apro_mm.models.frozen_rcnn.drafts import sharpened_by_colour
from apro_mm.models.frozen_rcnn.encoder import FrozenEncoder, PretrainedParts
from apro_mm.models.frozen_rcnn.example_files import packed, unpacked
from apro_mm.models.frozen_rcnn.examples import make_example
from apro_mm.models.frozen_rcnn.layers import sample_boxes
from apro_mm.models.frozen_rcnn.length import suited_length
from apro_mm.models.frozen_rcnn.losses import Losses
from apro_mm.models.frozen_rcnn.network import Network
from apro_mm.models.frozen_rcnn.standardising import Standardiser
from apro_mm.models.muon import orthogonalised
from tests.frozen import draw_discs


@pytest.fixture(scope="module")
def parts(small_encoders):
    return PretrainedParts.load([small_encoders])


def encoder_of(parts):
    encoder = FrozenEncoder(**parts.sizes)
    encoder.take_weights(parts)
    return encoder


def image_of(boxes, size=(400, 300), labels=None, masks=None):
    boxes = np.array(boxes, float).reshape(-1, 4)
    labels = np.zeros(len(boxes), np.int64) if labels is None else np.array(labels)
    return BoxedImage("a.png", *size, boxes, labels, masks or [None] * len(boxes), np.zeros((0, 4)))


def test_sampling_boxes_is_roi_align():
    maps, boxes = torch.randn(1, 5, 20, 30), torch.tensor([[8.0, 9, 50, 40], [60, 10, 110, 70]])
    expected = roi_align(maps, [boxes], 7, 1 / 4, sampling_ratio=1, aligned=True)
    torch.testing.assert_close(sample_boxes(maps, boxes, 7, 4), expected, atol=1e-4, rtol=0)


def test_a_layer_sees_the_maps_standardised():
    maps, standardiser, layer = (
        3 + 5 * torch.randn(1, 6, 30, 30),
        Standardiser(6),
        torch.nn.Linear(6, 2),
    )
    standardiser.fit(maps[0].flatten(1))
    standard = maps.permute(0, 2, 3, 1) * standardiser.gain + standardiser.offset
    assert standard.mean((0, 1, 2)).abs().max() < 1e-4 and 0.9 < standard.std() < 1
    torch.testing.assert_close(
        standardiser(maps).through(layer).permute(0, 2, 3, 1), layer(standard)
    )


@pytest.mark.parametrize("shape", [(8, 40), (40, 8)])
def test_muon_steps_along_the_singular_vectors(shape):
    left, _, right = torch.linalg.svd(matrix := torch.randn(shape), full_matrices=False)
    inner = left.T @ orthogonalised(matrix) @ right.T
    assert (inner - inner.diag().diag()).abs().max() < 1e-3
    assert inner.diag().min() > 0.6 and inner.diag().max() < 1.25


def test_every_object_lies_whole_in_a_tile_that_wants_it(parts):
    network, random = Network(1, parts.sizes), np.random.default_rng(0)
    for _ in range(200):
        size, scale = random.integers(20, 6000, 2), random.uniform(0.2, 2)
        network.scale.fill_(scale)
        tiles = tiling.plan_tiles(network, torch.empty(size[1], size[0], 0)).numpy()
        assert (tiles[:, 4:6] % 32 == 0).all() and tiles[:, 4:6].max() <= tiling.TILE
        assert tiles[-1, :4].tolist() == [0, 0, *size]
        sides = np.minimum(np.exp(random.uniform(1, 8.7)), size)
        start = random.random(2) * (size - sides)
        zooms = tiles[:, 4:6] / (tiles[:, 2:4] - tiles[:, :2])
        margin = tiling.EDGE / zooms
        has_start = (start >= tiles[:, :2] + margin) | (tiles[:, :2] == 0)
        has_end = (start + sides <= tiles[:, 2:4] - margin) | (tiles[:, 2:4] == size)
        assert ((has_start & has_end).all(1) & ((sides * zooms).max(1) >= tiles[:, 6])).any()


def test_fine_features_do_not_depend_on_the_pictures_size(parts):
    encoder, rgb = encoder_of(parts), 255 * torch.rand(1, 3, 64, 576)
    whole, part = encoder(rgb).middle, encoder(rgb[..., 448:]).middle
    torch.testing.assert_close(whole[..., 60:], part[..., 4:], atol=1e-4, rtol=0)


def test_views_show_their_boxes_and_true_masks_where_the_pixels_are(parts):
    rgb, objects = draw_discs(np.random.default_rng(1), (240, 336))
    masks = [patch.to_coco((240, 336))["segmentation"] for _, patch in objects]
    image = image_of([patch.box for _, patch in objects], (336, 240), masks=masks)
    encoder, views = encoder_of(parts), plan_views([image], 2, 8)
    assert {view.flip for view in views} == {False, True} and plan_views([image], 2, 3) == views[:3]
    for view in views:
        example = make_example(rgb, image, view, encoder, parts.sam)
        boxes = example.boxes[example.outlined]
        is_bright = sample_boxes(example.rgb.float(), boxes, 96, 1).amax(1) > 130
        assert (
            example.is_true.all() and (is_bright == (example.targets > 0.5)).float().mean() > 0.96
        )


def test_an_example_survives_its_file(parts):
    rgb, objects = draw_discs(np.random.default_rng(1))
    image = image_of([patch.box for _, patch in objects], (96, 96))
    view = plan_views([image], 2, 1)[0]._replace(zoom=1)
    example = make_example(rgb, image, view, encoder_of(parts), parts.sam)
    again = unpacked(packed(example), torch.device("cpu"))
    for before, after in zip(example.features, again.features, strict=True):
        assert (before - after).abs().max() <= (before.max() - before.min()) / 500
    assert len(example.targets) and (example.targets - again.targets).abs().max() < 0.003


@pytest.mark.parametrize("boxes", [[], [[30, 30, 31.5, 90]], [[0, 0, 96, 96], [5, 5, 20, 20]]])
def test_every_parameter_gets_a_gradient_in_any_view(parts, boxes):
    network, image = Network(2, parts.sizes), image_of(boxes, (96, 96))
    rgb, view = draw_discs(np.random.default_rng(1))[0], plan_views([image], 2, 1)[0]
    example = make_example(rgb, image, view, encoder_of(parts), parts.sam)
    sum(Losses(BoxProjectionLoss(), APro())(network, [example]).values()).backward()
    assert all(each.grad.isfinite().all() for each in network.parameters() if each.requires_grad)
    network.pyramid.norm.weight.data.fill_(torch.nan)
    with pytest.raises(AProError, match="diverged"):
        Losses(BoxProjectionLoss(), None)(network, [example])


def test_colour_opens_a_gap_that_a_draft_has_filled():
    rgb = torch.full((1, 3, 64, 64), 40.0)
    rgb[0, 1, 8:56, 8:28] = rgb[0, 1, 8:56, 34:56] = 200
    draft = sharpened_by_colour(torch.full((96, 96), 1.5), rgb, torch.tensor([8.0, 8, 56, 56]))
    assert draft[:, 43:49].max() < 0.1 and draft[4:-4, 4:36].min() > 0.9


def test_the_scale_and_the_length_follow_the_data():
    small, large = (
        image_of([[0, 0, 30, 30]], (4000, 3000)),
        image_of([[0, 0, 900, 900]], (4000, 3000)),
    )
    assert suited_scale([small]) == pytest.approx(44 / 30) and suited_scale([large]) == 448 / 4000
    one = image_of([[0, 0, 50, 50]] * 20)
    few, many = (suited_length([one] * count, 1, on_gpu=False) for count in (30, 3000))
    varied = suited_length([one._replace(labels=np.arange(20))] * 30, 1, on_gpu=False)
    assert many.views >= 3000 and 2 * many.steps >= many.views and varied.steps > few.steps
    assert min(np.subtract(suited_length([one] * 30, 1, on_gpu=True), few)) > 0
