"""Spreading one image's marks: over patches that are alike, then to its pixels."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.ops import global_propagate, local_propagate
from apro_mm.ops.colours import BINS as BINS
from apro_mm.ops.colours import colour_bins, colour_likelihoods
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.workflows.marks.patches import Patches

NEIGHBOURS, TEMPERATURE = 10, 0.1
PRIOR_WEIGHT, WALK_STEPS = 0.02, 100
COLOUR_WEIGHT, COLOUR_ROUNDS = 0.5, 2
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
    bins, result = colour_bins(rgb), probabilities
    areas = _sharpened(probabilities).sum((1, 2), keepdim=True)
    for _ in range(COLOUR_ROUNDS):
        likelihoods = colour_likelihoods(_sharpened(result), bins)[:, bins]
        result = _normalised(probabilities * likelihoods**COLOUR_WEIGHT)
        for _ in range(5):
            result = _normalised(result * areas / result.sum((1, 2), keepdim=True).clamp(min=1e-6))
    return result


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
