import itertools
import math
from functools import partial

import pytest
import torch

from apro_mm.ops import LocalPropagation, local_propagate, reference
from tests.ops.cases import KINDS, TOLERANCE, assert_close, make_guide, on_threads


def random_boxes(shape):
    """Box masks with a fractional left edge. The first is empty."""
    mask = torch.zeros(shape)
    for plane in mask.flatten(0, 1)[1:]:
        (top, bottom), (left, right) = (torch.randint(n, (2,)).sort().values for n in shape[2:])
        plane[top : bottom + 1, left : right + 1] = 1
        plane[:, left] *= 0.5
    return mask


def test_reference_is_the_equation_pixel_by_pixel():
    pred, guide, mask = (torch.rand(1, c, 4, 5).double() for c in (1, 3, 1))
    pixels = list(itertools.product(range(4), range(5)))
    matrix = torch.zeros(20, 20).double()
    for (i, (y, x)), (j, (v, u)) in itertools.product(enumerate(pixels), repeat=2):
        if abs(y - v) <= 1 and abs(x - u) <= 1:
            matrix[i, j] = math.exp(-(guide[0, :, y, x] - guide[0, :, v, u]).square().sum() / 0.25)
    step = mask.view(20, 1) * matrix / matrix.sum(1, keepdim=True)
    expected = (step @ step @ (pred * mask).flatten()).view_as(pred)
    assert_close(reference.local_propagate(pred, guide, 0.5, 3, 2, mask), expected, 1e-14)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("masked", [False, True])
def test_matches_the_equations(device, kind, masked):
    for shape, size, iters in [
        ((2, 9, 21, 50), 5, 20),
        ((3, 1, 9, 33), 3, 7),
        ((1, 3, 12, 17), 7, 2),
    ]:
        pred, guide = torch.rand(shape), make_guide(kind, shape[0], *shape[2:])
        mask = random_boxes(shape) if masked else None
        expected = reference.local_propagate(pred.double(), guide.double(), 0.15, size, iters, mask)
        for dtype, tolerance in TOLERANCE.items():
            inputs = [t if t is None else t.to(device, dtype) for t in (pred, guide, mask)]
            assert_close(LocalPropagation(0.15, size, iters)(*inputs), expected, tolerance)


@pytest.mark.parametrize("size", [(1, 1), (1, 40), (40, 1), (3, 700)])
@pytest.mark.parametrize(("window", "iters"), [(1, 3), (5, 0), (5, 19), (21, 2)])
def test_thin_maps_and_extreme_windows(device, size, window, iters):
    pred, guide = torch.randn(1, 2, *size).double(), make_guide("noise", 1, *size).double()
    mask = torch.rand(pred.shape) > 0.1
    actual = local_propagate(pred.to(device), guide.to(device), 0.2, window, iters, mask.to(device))
    assert_close(actual, reference.local_propagate(pred, guide, 0.2, window, iters, mask), 1e-12)


@pytest.mark.parametrize("size", [(1, 1), (2, 37), (90, 3), (75, 35)])
@pytest.mark.parametrize("iters", [0, 1, 6, 20])
def test_many_whole_channels_on_any_number_of_threads(device, size, iters):
    pred, guide = torch.randn(1, 14, *size), make_guide("noise", 1, *size)
    expected = reference.local_propagate(pred.double(), guide.double(), num_iters=iters)
    for dtype, tolerance in TOLERANCE.items():
        inputs = pred.to(device, dtype), guide.to(device, dtype)
        results = on_threads(partial(local_propagate, *inputs, num_iters=iters), (1, 5))
        assert_close(results[0], expected, tolerance)
        assert torch.equal(*results)


def test_2048_by_2048_agrees_with_its_corner():
    pred, guide = torch.rand(1, 1, 2048, 2048), make_guide("photo", 1, 2048, 2048)
    corner = reference.local_propagate(pred[..., -64:, -64:], guide[..., -64:, -64:])
    assert_close(local_propagate(pred, guide)[..., -24:, -24:], corner[..., -24:, -24:], 1e-5)
