import pytest
import torch

from apro_mm.inference.completion import complete, fit_to_box

Y, X = torch.meshgrid(torch.arange(90), torch.arange(100), indexing="ij")


def disc(x, y, radius):
    return (X - x) ** 2 + (Y - y) ** 2 < radius**2


def box_of(mask):
    return mask.any(1)[:, None] & mask.any(0)


def iou(first, second):
    return (first & second).sum() / (first | second).sum()


@pytest.mark.parametrize("guessed", ["nothing", "faintly", "both objects"])
def test_a_half_hidden_object_is_told_from_its_neighbour(guessed):
    neighbour = disc(80, 45, 30)
    target = disc(45, 45, 30) & ~neighbour
    guess = {"nothing": 0 * target, "faintly": 0.2 * target, "both objects": target | neighbour}
    rgb = torch.stack([200 * target, 200 * neighbour, 90 + 0 * target])
    result = complete(guess[guessed].float(), rgb, box_of(target))
    assert iou(result > 0.5, target) > 0.95
    assert not result[~box_of(target)].any()


def test_a_guess_that_fits_is_not_pulled_towards_the_middle():
    frame = box_of(disc(50, 45, 30)) & ~box_of(disc(50, 45, 20))
    rgb = 200 * frame.expand(3, -1, -1)
    assert fit_to_box(frame.float(), box_of(frame)) == pytest.approx(1)
    assert iou(complete(frame.float(), rgb, box_of(frame)) > 0.5, frame) > 0.99


@pytest.mark.parametrize("size", [(1, 1), (1, 900), (700, 2)])
def test_the_thinnest_crops(size):
    result = complete(torch.zeros(size), torch.zeros(3, *size), torch.ones(size, dtype=torch.bool))
    assert result.shape == size and result.isfinite().all() and result.max() == 1
