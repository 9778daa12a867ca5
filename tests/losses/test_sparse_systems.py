"""The dense and grid regularisers, against their equations."""

import itertools
import math

import numpy as np
import pytest
import torch

from apro_mm.losses import (
    DenseCRFLoss,
    GridCRFLoss,
    Group,
    Guide,
    KernelCutLoss,
    NormalisedCutLoss,
    dense_kernel,
)
from apro_mm.losses.graph_cut import alpha_expansion
from apro_mm.losses.grid_crf import contrast_edges


class ExactKernel:
    def __init__(self, features):
        self.kernel = torch.exp(-torch.cdist(features, features).double().square() / 2)

    def filter(self, values):
        return self.kernel @ values.detach()


@pytest.fixture
def group():
    """Two images of 5×6, whose last column is padding. Class 2 is labelled in neither."""
    logits, rgb = (
        torch.randn(2, 3, 5, 6).double().requires_grad_(),
        100 + 30 * torch.rand(2, 3, 5, 6),
    )
    known, region = torch.zeros(2, 3, 5, 6).double(), torch.ones(2, 1, 5, 6)
    known[:, 0, 0, :2] = known[:, 1, 3, 1:4] = 1
    region[..., 5] = 0
    return Group(logits, Guide.from_rgb(rgb), region - known.sum(1, keepdim=True), known)


def by_pairs(group, crf, cut, spatial_std, colour_std, clamp, absent):
    pixels, total = list(itertools.product(range(5), range(5))), 0
    for logits, rgb, known in zip(group.logits, group.guide.rgb(), group.known, strict=True):
        kernel = torch.zeros(25, 25).double()
        for (i, (y, x)), (j, (v, u)) in itertools.product(enumerate(pixels), repeat=2):
            far = ((y - v) ** 2 + (x - u) ** 2) / spatial_std**2
            unlike = (rgb[:, y, x] - rgb[:, v, u]).square().sum() / colour_std**2
            kernel[i, j] = math.exp(-(far + unlike) / 2)
        pred, known = logits.softmax(0)[..., :5].flatten(1), known[..., :5].flatten(1)
        shares = torch.where(known.any(0), known, pred) if clamp else pred
        for own, free, marks in zip(shares, pred, known, strict=True):
            if absent and not marks.any():
                total = total + absent * free.sum()
            else:
                within = own @ kernel @ own
                total = total - crf * within - cut * within / (kernel.sum(1) @ own)
    return total / 2


@pytest.mark.parametrize(
    ("loss", "published"),
    [
        (DenseCRFLoss(loss_weight=1e6), (1e-2, 0, 80, 13, False, 0)),
        (NormalisedCutLoss(), (0, 1.6, 60, 12, True, 1e-4)),
        (KernelCutLoss(crf_weight=1e-2), (1e-2, 1.6, 60, 12, True, 1e-4)),
        (KernelCutLoss(spatial_std=2), (1e-8, 1.6, 2, 12, True, 1e-4)),
    ],
)
def test_dense_losses_pair_by_pair(group, loss, published, monkeypatch):
    expected = by_pairs(group, *published)
    (expected_gradient,) = torch.autograd.grad(expected, group.logits)
    (on_lattice,) = torch.autograd.grad(sum(loss.pooled([group]).values()), group.logits)
    assert torch.cosine_similarity(on_lattice.flatten(), expected_gradient.flatten(), 0) > 0.9
    monkeypatch.setattr(dense_kernel, "Lattice", ExactKernel)
    actual = sum(loss.pooled([group]).values())
    torch.testing.assert_close(actual, expected, rtol=1e-4, atol=0)
    (gradient,) = torch.autograd.grad(actual, group.logits)
    torch.testing.assert_close(gradient, expected_gradient, rtol=1e-3, atol=1e-6)
    assert not gradient[..., 5].any()


def test_a_coarse_prediction_pays_as_the_enlarged_one(monkeypatch):
    monkeypatch.setattr(dense_kernel, "Lattice", ExactKernel)
    logits, rgb = torch.randn(1, 2, 4, 4).double(), 100 + 30 * torch.rand(1, 3, 4, 4)
    large, rgb = (each.repeat_interleave(4, 2).repeat_interleave(4, 3) for each in (logits, rgb))
    coarse, fine = (
        DenseCRFLoss(spatial_std=12)(each, Guide.from_rgb(rgb), torch.ones_like(each[:, :1]))
        for each in (logits, large)
    )
    torch.testing.assert_close(coarse, fine, rtol=0.02, atol=0)


@pytest.mark.parametrize("loss", [DenseCRFLoss(), KernelCutLoss(), GridCRFLoss()])
@pytest.mark.parametrize("is_image", [0, 1])
def test_no_labels_and_extreme_logits_stay_finite(loss, is_image):
    logits = (1e3 * torch.randn(1, 4, 6, 7)).requires_grad_()
    with torch.autocast("cpu", torch.bfloat16):
        losses = loss(logits, torch.zeros(1, 3, 6, 7), torch.full((1, 1, 6, 7), is_image))
    total = sum(losses.values())
    assert total.isfinite() and torch.autograd.grad(total, logits)[0].isfinite().all()


def energy(labels, costs, edges, weights):
    cut = sum(
        weight for (p, q), weight in zip(edges.T, weights, strict=True) if labels[p] != labels[q]
    )
    return sum(costs[label, node] for node, label in enumerate(labels)) + cut


@pytest.mark.parametrize("seed", range(8))
def test_no_expansion_improves_the_result(seed):
    random = np.random.default_rng(seed)
    edges, _ = contrast_edges(np.zeros((3, 2, 4)))
    graph = random.integers(30, size=(4, 8)), edges, random.integers(9, size=edges.shape[1])
    labels = alpha_expansion(*graph, sweeps=20)
    for label, moves in itertools.product(range(4), itertools.product((0, 1), repeat=8)):
        assert energy(np.where(moves, label, labels), *graph) >= energy(labels, *graph)


def test_grid_crf_of_two_classes_is_the_best_of_all_labellings():
    rgb, logits = 40 * torch.rand(1, 3, 3, 4), (2 * torch.randn(1, 2, 3, 4)).requires_grad_()
    pixels = list(itertools.product(range(3), range(4)))
    pairs = [(p, q) for p, q in itertools.combinations(pixels, 2) if math.dist(p, q) < 1.5]
    steps = [float((rgb[0, :, y, x] - rgb[0, :, v, u]).square().sum()) for (y, x), (v, u) in pairs]
    lengths = np.array([math.dist(*pair) for pair in pairs])
    weights = 0.8 * np.exp(-np.array(steps) / (2 * np.mean(steps))) / lengths
    edges = np.array([[pixels.index(end) for end in pair] for pair in pairs]).T
    costs = -logits.detach().log_softmax(1)[0].flatten(1).numpy()
    best = min(itertools.product((0, 1), repeat=12), key=lambda x: energy(x, costs, edges, weights))
    assert 0 < sum(best) < 12 and list(best) != costs.argmin(0).tolist()

    loss = GridCRFLoss(smoothness=0.8)(logits, Guide.from_rgb(rgb), torch.ones(1, 1, 3, 4))
    assert loss["loss_grid_crf"].item() == pytest.approx(1.5 * costs[best, range(12)].mean())
    one_hot = torch.eye(2)[list(best)].T.view_as(logits)
    (gradient,) = torch.autograd.grad(loss["loss_grid_crf"], logits)
    torch.testing.assert_close(gradient, 1.5 * (logits.softmax(1) - one_hot) / 12)
