"""Pixel-adaptive mask refinement (Araslanov and Roth, CVPR 2020), with NACLIP's settings."""

from __future__ import annotations

from itertools import product

import torch
import torch.nn.functional as F
from torch import Tensor

DILATIONS, ITERATIONS = (8, 16), 10
STEPS = [step for step in product((-1, 0, 1), repeat=2) if step != (0, 0)]


def pamr(scores: Tensor, images: Tensor) -> Tensor:
    """Scores [B, K, H, W], averaged over neighbours that are alike in the images [B, 3, H, W]."""
    around = torch.stack(_neighbours(images))
    spread = torch.cat([around, images.expand(len(DILATIONS), *images.shape)]).std(0)
    weights = (-(around - images).abs() / (1e-8 + 0.1 * spread)).mean(2, keepdim=True).softmax(0)
    for _ in range(ITERATIONS):
        neighbours, scores = _neighbours(scores), torch.zeros_like(scores)
        for weight, neighbour in zip(weights, neighbours, strict=True):
            scores.addcmul_(weight, neighbour)
    return scores


def _neighbours(maps: Tensor) -> list[Tensor]:
    (height, width), reach = maps.shape[2:], max(DILATIONS)
    padded = F.pad(maps, [reach] * 4, mode="replicate")
    corners = [(reach + d * down, reach + d * right) for d in DILATIONS for down, right in STEPS]
    return [padded[..., top : top + height, left : left + width] for top, left in corners]
