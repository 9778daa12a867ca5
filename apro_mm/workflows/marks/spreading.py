"""Spreading one image's marks: over patches that are alike, then to its pixels."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.ops import global_propagate, local_propagate
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.workflows.marks.patches import Patches

NEIGHBOURS, TEMPERATURE = 10, 0.1
PRIOR_WEIGHT, WALK_STEPS = 0.02, 100
BINS, COLOUR_WEIGHT, COLOUR_ROUNDS = 16, 0.5, 2
LOCAL_ZETA, GLOBAL_ZETA, GLOBAL_WEIGHT = 0.25, 0.05, 0.3


def over_patches(patches: Patches, prior: Tensor) -> Tensor:
    """[N, K] -> [N, K]: a random walk over similar patches, which ends at a mark or the prior."""
    similarity = (patches.features @ patches.features.T).fill_diagonal_(-1)
    nearest, places = similarity.topk(min(NEIGHBOURS, len(similarity)))
    links = torch.zeros_like(similarity).scatter_(1, places, ((nearest - 1) / TEMPERATURE).exp())
    steps = F.normalize(links + links.T, p=1, dim=1)
    is_marked, belief = patches.is_marked[:, None], prior
    for _ in range(WALK_STEPS):
        belief = torch.where(
            is_marked, patches.marks, torch.lerp(steps @ belief, prior, PRIOR_WEIGHT)
        )
    return belief


def by_colour(probabilities: Tensor, rgb: Tensor) -> Tensor:
    """[K, H, W] and [3, H, W] -> [K, H, W], moved towards the colours that each class has here.

    This finds what is finer than a patch. Each class keeps its area.
    """
    bins, result = _colour_bins(rgb), probabilities
    areas = _sharpened(probabilities).sum((1, 2), keepdim=True)
    for _ in range(COLOUR_ROUNDS):
        likelihoods = _colour_likelihoods(_sharpened(result), bins)[:, bins]
        result = _normalised(probabilities * likelihoods**COLOUR_WEIGHT)
        for _ in range(5):
            result = _normalised(result * areas / result.sum((1, 2), keepdim=True).clamp(min=1e-6))
    return result


def _colour_bins(rgb: Tensor) -> Tensor:
    """[3, H, W] -> [H, W]. The colours are whitened, so that a faint image uses all the bins."""
    colours = rgb.flatten(1) - rgb.mean((1, 2))[:, None]
    variances, axes = torch.linalg.eigh(colours @ colours.T / colours.shape[1])
    whitened = axes.T @ colours / (variances[:, None].clamp(min=0) + 4).sqrt()  # 4 is noise
    first, second, third = ((whitened / 6 + 0.5) * BINS).long().clamp(0, BINS - 1)
    return ((first * BINS + second) * BINS + third).view(rgb.shape[1:])


def _colour_likelihoods(probabilities: Tensor, bins: Tensor) -> Tensor:
    """[K, BINS³]: how much more each class has of a colour than the others have."""
    counts = probabilities.new_zeros(len(probabilities), BINS**3)
    counts.index_add_(1, bins.flatten(), probabilities.flatten(1))
    taps = counts.new_tensor([0.15, 0.7, 0.15])
    kernel = (taps[:, None, None] * taps[:, None] * taps)[None, None]
    smoothed = F.conv3d(counts.view(-1, 1, BINS, BINS, BINS), kernel, padding=1).flatten(1)
    return _normalised(F.normalize(smoothed, p=1, dim=1, eps=1e-6)) + 0.01


def along_image(probabilities: Tensor, rgb: Tensor) -> Tensor:
    """[K, H, W] and [3, H, W] -> [K, H, W], by APro on the image scaled by its own contrast."""
    guide = guide_from_rgb(rgb[None])
    guide /= guide.std((2, 3), correction=0).mean().clamp(min=0.1)
    near = local_propagate(probabilities[None], guide, LOCAL_ZETA)
    return near.lerp_(global_propagate(probabilities[None], guide, GLOBAL_ZETA), GLOBAL_WEIGHT)[0]


def _sharpened(probabilities: Tensor) -> Tensor:
    return _normalised(probabilities**3)


def _normalised(scores: Tensor) -> Tensor:
    return F.normalize(scores, p=1, dim=0)
