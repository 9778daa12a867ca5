import itertools
import math

import numpy as np
import pytest
import skimage.color
import torch
import torch.nn.functional as F
from mmengine.registry import MODELS

from apro_mm.losses import BoxInstPairwiseLoss, Guide, MeanFieldLoss, TreeEnergyLoss
from apro_mm.losses.boxinst import rgb_to_lab
from apro_mm.ops import reference

PIXELS = list(itertools.product(range(8), range(9)))
EMBEDDING = dict(in_channels=5, out_channels=4, norm_cfg=dict(type="GN", num_groups=2))
LOSSES = [
    dict(type="APro"),
    dict(type="APro", global_term=dict(size=(5, 5), refine_with="feature"), order="local_global"),
    dict(type="BoxInstPairwiseLoss"),
    dict(type="APro", min_contrast=1),
    dict(type="BoxInstPairwiseLoss", full_side=32),
    dict(type="MeanFieldLoss", num_iters=2),
    dict(type="TreeEnergyLoss", embedding=EMBEDDING),
    dict(type="LevelsetLoss", in_channels=5),
    dict(type="LocalConsistencyLoss", size=(5, 5)),
    dict(type="PairwiseSum", losses=[dict(type="TreeEnergyLoss"), dict(type="APro")]),
]


@pytest.fixture
def case():
    """Two noisy halves, and a box across them."""
    rgb = torch.randint(100, 108, (1, 3, 8, 9)).float()
    rgb[..., 5:] += 60
    box = torch.zeros(1, 1, 8, 9)
    box[..., 1:7, 2:] = 1
    return torch.randn(1, 1, 8, 9) * 2, rgb, box


def test_lab_is_scikit_images():
    rgb = torch.randint(256, (1, 3, 20, 20)).double()
    expected = skimage.color.rgb2lab(rgb[0].numpy() / 255, channel_axis=0)
    np.testing.assert_allclose(rgb_to_lab(rgb)[0], expected, atol=1e-9)


def test_boxinst_pair_by_pair(case):
    logits, rgb, box = case
    lab, m = skimage.color.rgb2lab(rgb[0].byte().numpy(), channel_axis=0), logits[0, 0].sigmoid()
    costs = [
        -math.log(m[y, x] * m[v, u] + (1 - m[y, x]) * (1 - m[v, u]))
        for (y, x), (v, u) in itertools.permutations(PIXELS, 2)
        if {abs(y - v), abs(x - u)} <= {0, 2}
        and box[0, 0, y, x]
        and 4 * v + 2 < 30 - 10 * 30 // 32
        and 4 * u + 2 < 33
        and math.exp(-np.linalg.norm(lab[:, y, x] - lab[:, v, u]) / 2) >= 0.3
    ]
    guide = Guide.from_rgb(F.interpolate(rgb, scale_factor=4), unpadded_sizes=[(30, 33)])
    loss = BoxInstPairwiseLoss(warmup_iters=0)
    assert len(costs) > 10
    assert loss(logits, guide, box)["loss_pairwise"].item() == pytest.approx(
        np.mean(costs), rel=1e-5
    )
    assert loss(logits * 1e4, guide, box)["loss_pairwise"].isfinite()


@pytest.mark.parametrize(("side", "factor"), [(6, 1), (10, 0.42**2)])
def test_boxinst_can_spare_small_boxes(case, side, factor):
    logits, rgb, box = case  # of 42 pixels
    guide, options = Guide.from_rgb(rgb), dict(warmup_iters=0, bottom_rows=0)
    plain = BoxInstPairwiseLoss(**options)(logits, guide, box)["loss_pairwise"]
    spared = BoxInstPairwiseLoss(full_side=side, **options)(logits, guide, box)["loss_pairwise"]
    assert plain > 0
    torch.testing.assert_close(spared, factor * plain)


@pytest.mark.parametrize("iterations", [1, 2, 100])
def test_mean_field_pixel_by_pixel(case, iterations):
    logits, rgb, box = case
    guide, kernel = Guide.from_rgb(rgb), torch.zeros(72, 72).double()
    for (i, (y, x)), (j, (v, u)) in itertools.product(enumerate(PIXELS), repeat=2):
        if abs(y - v) <= 1 and abs(x - u) <= 1:
            step = guide.image[0, :, y, x] - guide.image[0, :, v, u]
            kernel[i, j] = math.exp(-(step @ step) / (2 * 0.1**2))
    m = (logits + 1).sigmoid().flatten().double()
    q = (m * box.flatten()).clamp(0.1, 0.9)
    for _ in range(iterations):
        a, b = box.flatten() * (q**kernel).prod(1), ((1 - q) ** kernel).prod(1)
        q = (a / (a + b + 1e-6)).clamp(0.1, 0.9)
    y = (q > 0.5).double()
    assert 0 < y.sum() < box.sum()
    loss = MeanFieldLoss(num_iters=iterations, warmup_iters=0)(logits + 1, guide, box)["loss_crf"]
    assert loss.item() == pytest.approx(
        0.5 * (1 - 2 * m @ y / (m @ m + y @ y + 0.002)).item(), rel=1e-5
    )


def test_tree_energy_cascades_two_filters_and_detaches_neither(case):
    _, rgb, region = case
    logits, feature = (torch.randn(1, c, 8, 9).requires_grad_() for c in (3, 5))
    loss = TreeEnergyLoss(embedding=EMBEDDING, use_sigmoid=False, average="pixel", loss_weight=0.6)
    guide = Guide.from_rgb(rgb, feature=feature)
    colours, embedding, pred = guide.rgb() / 255, loss.embed(feature), logits.softmax(1)
    label = reference.tree_filter(
        reference.tree_filter(pred, colours, colours, 0.02), embedding, embedding
    )
    expected = 0.6 * ((pred - label).abs() * region).sum() / region.sum()
    actual = loss(logits, guide, region)["loss_tree"]
    torch.testing.assert_close(actual, expected)
    torch.testing.assert_close(
        *(torch.autograd.grad(each, (logits, feature)) for each in (actual, expected))
    )


@pytest.mark.parametrize("config", LOSSES, ids=lambda config: config["type"])
class TestEveryLoss:
    @pytest.mark.parametrize("instances", [0, 2])
    def test_nothing_to_learn_gives_zero_and_a_gradient(self, config, instances):
        loss, logits = MODELS.build(config), torch.randn(1, instances, 8, 9).requires_grad_()
        guide = Guide(torch.randn(1, 3, 32, 36), torch.randn(1, 5, 8, 9))
        losses = loss(logits, guide, torch.zeros_like(logits))
        sum(value for name, value in losses.items() if "loss" in name).backward()
        assert not logits.grad.any()
        assert all(p.grad is not None and p.grad.isfinite().all() for p in loss.parameters())

    def test_autocast_changes_nothing(self, config, case):
        logits, rgb, box = case
        loss, feature = MODELS.build(config), torch.randn(1, 5, 8, 9).bfloat16()
        with torch.autocast("cpu", torch.bfloat16):
            actual = loss(logits.bfloat16(), Guide.from_rgb(rgb, feature=feature), box)
        expected = loss(
            logits.bfloat16().float(), Guide.from_rgb(rgb, feature=feature.float()), box
        )
        torch.testing.assert_close(actual, expected, rtol=0, atol=0)
