"""Which colours each class of one image has."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor

BINS = 16
LEVELS, GUIDE_RANGE = 32, (-2.2, 2.7)
BALANCE = 0.45  # at 1 all classes count alike, and at 0 by their areas


def colour_bins(rgb: Tensor) -> Tensor:
    """[3, H, W] -> [H, W]. The colours are whitened, so that a faint image uses all the bins."""
    colours = rgb.flatten(1) - rgb.mean((1, 2))[:, None]
    variances, axes = torch.linalg.eigh(colours @ colours.T / colours.shape[1])
    whitened = axes.T @ colours / (variances[:, None].clamp(min=0) + 4).sqrt()  # 4 is noise
    first, second, third = ((whitened / 6 + 0.5) * BINS).long().clamp(0, BINS - 1)
    return ((first * BINS + second) * BINS + third).view(rgb.shape[1:])


def colour_likelihoods(probabilities: Tensor, bins: Tensor) -> Tensor:
    """[K, BINS³]: how much more each class has of a colour than the others have."""
    counts = probabilities.new_zeros(len(probabilities), BINS**3)
    counts.index_add_(1, bins.flatten(), probabilities.flatten(1))
    taps = counts.new_tensor([0.15, 0.7, 0.15])
    kernel = (taps[:, None, None] * taps[:, None] * taps)[None, None]
    smoothed = F.conv3d(counts.view(-1, 1, BINS, BINS, BINS), kernel, padding=1).flatten(1)
    return F.normalize(F.normalize(smoothed, p=1, dim=1, eps=1e-6), p=1, dim=0) + 0.01


def fixed_colour_bins(guide: Tensor, levels: int = LEVELS) -> Tensor:
    """`guide_from_rgb` [3, H, W] -> [H, W], with this many even steps along each channel."""
    low, high = GUIDE_RANGE
    red, green, blue = ((guide - low) * (levels / (high - low))).long().clamp_(0, levels - 1)
    return (red * levels + green) * levels + blue


def colour_counts(probabilities: Tensor, bins: Tensor) -> Tensor:
    """[K, H, W], and `fixed_colour_bins` -> [K, LEVELS³]: each class's area of each colour."""
    counts = probabilities.new_zeros(len(probabilities), LEVELS**3)
    return counts.index_add_(1, bins.flatten(), probabilities.flatten(1))


def colour_shares(probabilities: Tensor, bins: Tensor) -> Tensor:
    """[K, H, W], and `fixed_colour_bins` -> [K, H, W]: how much of a class has that colour.

    Every bin starts at 1, so that a rare colour decides little.
    """
    counts = colour_counts(probabilities, bins).add_(1)
    return _looked_up(counts, bins) / counts.sum(1)[:, None, None]


def colour_separation(counts: Tensor) -> float:
    """From `colour_counts`: how often a pixel's colour names its class. 0 is chance, 1 always."""
    areas = counts.sum(1).clamp(min=1)
    hits = (counts.square() / counts.sum(0).clamp(min=1)).sum(1) / areas
    chance = areas / areas.sum()
    return float(((hits - chance) / (1 - chance).clamp(min=1e-6)).mean().clamp(0, 1))


def colour_evidence(counts: Tensor, bins: Tensor, weight: float) -> Tensor:
    """`colour_counts` and their bins -> [K, H, W]: a factor, which is 1 for the colour's class."""
    shares = (counts + 1) / (counts.sum(1, keepdim=True) + LEVELS**3) ** BALANCE
    return _looked_up((shares / shares.amax(0)).pow_(weight).clamp_(min=1e-6), bins)


def _looked_up(table: Tensor, bins: Tensor) -> Tensor:
    return table.gather(1, bins.flatten().expand(len(table), -1)).unflatten(1, bins.shape)
