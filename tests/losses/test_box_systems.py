"""BBTP, BoxLevelset and Box2Mask, against their equations."""

import itertools

import pytest
import torch
import torch.nn.functional as F

from apro_mm.losses import BagLoss, Guide, LevelsetLoss, LocalConsistencyLoss, SmoothnessLoss
from apro_mm.ops import reference

PIXELS = list(itertools.product(range(6), range(7)))
STEPS = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]


@pytest.fixture
def case():
    """Two instances, of which the second's box has a soft edge."""
    logits, feature = (torch.randn(1, c, 6, 7).double().requires_grad_() for c in (2, 4))
    boxes = torch.zeros(1, 2, 6, 7).double()
    boxes[0, 0, 1:5, 2:] = boxes[0, 1, :3, :4] = 1
    boxes[0, 1, 3, :4] = 0.25
    return logits, Guide(0.05 * torch.randn(1, 3, 6, 7).double(), feature), boxes


def assert_same_with_gradients(actual, expected, inputs):
    torch.testing.assert_close(actual, expected)
    gradients = [torch.autograd.grad(each, inputs) for each in (actual, expected)]
    assert all(each.any() for each in gradients[1])
    torch.testing.assert_close(*gradients)


def test_bbtp_bag_by_bag_and_pair_by_pair(case):
    logits, guide, boxes = case
    boxes, expected = boxes.round(), 0
    for p, box in zip(logits[0].sigmoid(), boxes[0], strict=True):
        for bag, crossed in zip([*p, *p.T], [*box, *box.T], strict=True):
            expected -= (bag.max() if crossed.any() else 1 - bag.max()).log() / 13
        for (y, x), (dy, dx) in itertools.product(PIXELS, STEPS):
            other = p[y + dy, x + dx] if (y + dy, x + dx) in PIXELS else 0
            expected += 0.05 * (p[y, x] - other) ** 2 / (8 * 42)
    actual = BagLoss()(logits, boxes) + SmoothnessLoss()(logits, guide, boxes)["loss_smoothness"]
    assert_same_with_gradients(actual, expected / 2, [logits])


def energy(p, box, channels):
    total = 0
    for channel, side in itertools.product(channels, (p * box, (1 - p) * box)):
        mean = (side * channel * box).sum() / side.sum()
        total += sum(side[at] * (channel[at] * box[at] - mean) ** 2 for at in PIXELS)
    return total / (len(channels) * box.sum())


@pytest.mark.parametrize("size", [None, (4, 4)])
def test_levelset_pixel_by_pixel(case, size):
    logits, guide, boxes = case
    loss = LevelsetLoss(in_channels=4, size=size).double()
    loss.embed.weight.data *= 10

    def resized(maps, size):
        return F.interpolate(maps, size or (6, 7), mode="bilinear")

    embedded = F.conv2d(guide.feature, loss.embed.weight, loss.embed.bias, padding=1)
    pred, image, embedded = (resized(x, size) for x in (logits.sigmoid(), guide.image, embedded))
    first = reference.tree_filter(pred, image, image, 0.02)
    second = reference.tree_filter(first, embedded, embedded)
    filtered = torch.stack([resized(first, None)[0], resized(second, None)[0]], 1)
    expected = sum(
        0.05 * energy(p, box, guide.image[0]) + 5 * energy(p, box, maps)
        for p, box, maps in zip(logits[0].sigmoid(), boxes[0], filtered, strict=True)
    )
    actual = sum(loss(logits, guide, boxes).values())
    assert_same_with_gradients(actual, expected / 2, [logits, guide.feature, loss.embed.weight])


def test_local_consistency_pixel_by_pixel(case):
    logits, guide, boxes = case
    image, matrix = guide.image[0].flatten(1), torch.zeros(42, 42).double()
    for own, (y, x) in enumerate(PIXELS):
        others = [7 * min(max(y + 2 * dy, 0), 5) + min(max(x + 2 * dx, 0), 6) for dy, dx in STEPS]
        spread = image[:, others].std(1, keepdim=True)
        steps = (image[:, others] - image[:, [own]]).abs() / (0.3 * (spread + 1e-8))
        for other, weight in zip(others, (-(steps**2)).mean(0).softmax(0), strict=True):
            matrix[own, other] += weight
    pred = logits.sigmoid()[0].flatten(1).T
    errors = (matrix.matrix_power(10) @ pred - pred).abs() * boxes[0].flatten(1).T
    actual = LocalConsistencyLoss(size=None)(logits, guide, boxes)["loss_consistency"]
    assert_same_with_gradients(actual, 0.2 * errors.sum() / boxes.sum(), [logits])
