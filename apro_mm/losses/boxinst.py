"""The pairwise loss of BoxInst (Tian et al., CVPR 2021), a baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.losses.group import Group
from apro_mm.losses.guide import Guide
from apro_mm.losses.pairwise import PairwiseLoss, Ratio
from apro_mm.losses.registry import registered
from apro_mm.losses.windows import neighbours
from apro_mm.ops.checks import check_positive, check_window

XYZ_FROM_RGB = (
    (0.412453, 0.357580, 0.180423),
    (0.212671, 0.715160, 0.072169),
    (0.019334, 0.119193, 0.950227),
)
D65_WHITE = (0.95047, 1.0, 1.08883)


def rgb_to_lab(rgb: Tensor) -> Tensor:
    """[B, 3, H, W] sRGB from 0 to 255 -> CIELAB, without leaving the device."""
    rgb = rgb / 255
    linear = torch.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92).unbind(1)
    curves = []
    for row, white in zip(XYZ_FROM_RGB, D65_WHITE, strict=True):
        relative = (row[0] * linear[0] + row[1] * linear[1] + row[2] * linear[2]) / white
        near_black = 7.787 * relative + 16 / 116
        curves.append(torch.where(relative > 0.008856, relative ** (1 / 3), near_black))
    x, y, z = curves
    return torch.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], 1)


@registered
class BoxInstPairwiseLoss(PairwiseLoss):
    """Neighbours of like colour should get the same label. For instances only.

    Args:
        threshold: The least similarity, exp(-‖Lab distance‖ / 2), that links two pixels.
        bottom_rows: Rows at the bottom of a full-height image that link to nothing.
        full_side: Ours. Links reach too far for small objects. A box under this many predicted
            pixels square counts by the square of its share of that area.
    """

    def __init__(
        self,
        kernel_size: int = 3,
        dilation: int = 2,
        threshold: float = 0.3,
        bottom_rows: int = 10,
        loss_weight: float = 1.0,
        warmup_iters: int = 10000,
        full_side: float | None = None,
    ) -> None:
        super().__init__(loss_weight=loss_weight, warmup_iters=warmup_iters)
        check_window(kernel_size, 0)
        self.window: dict[str, Any] = dict(size=kernel_size, dilation=dilation)
        self.threshold = threshold
        self.bottom_rows = bottom_rows
        if full_side is not None:
            check_positive("full_side", full_side)
        self.full_side = full_side

    def terms(self, group: Group) -> dict[str, Ratio]:
        logits, guide, region, _ = group
        size = logits.shape[2:]
        links = guide.derived((self, size), lambda: self._links(guide, size))
        # log(pq + (1 - p)(1 - q)) for logits a and b, in a form that never takes log 0.
        own = F.softplus(logits)
        others = zip(neighbours(logits, **self.window), neighbours(own, **self.window), strict=True)
        error = torch.zeros_like(logits)
        for link, (other, other_softplus) in zip(links.split(1, 1), others, strict=True):
            error = error + link * (own + other_softplus - F.softplus(logits + other))
        counts = (links.sum(1, keepdim=True) * region).sum((1, 2, 3))
        if self.full_side is not None:
            error = error * (region.sum((2, 3), keepdim=True) / self.full_side**2).clamp(max=1) ** 2
        least = min(logits.shape[1], 1)
        return {"loss_pairwise": Ratio((error * region).sum(), counts.clamp(min=least).sum())}

    def _links(self, guide: Guide, size: Sequence[int]) -> Tensor:
        """[B, neighbours, H, W]: 1 where a neighbour is alike, and is part of the image."""
        # The nudge keeps a whole number from being truncated because of rounding.
        lab = rgb_to_lab(
            (F.adaptive_avg_pool2d(guide.rgb(), (size[0], size[1])) + 1e-3).floor().clamp(0, 255)
        )
        full_height, full_width = guide.image.shape[2:]
        rows, columns = (
            (torch.arange(count, device=lab.device) + 0.5) * full / count
            for count, full in zip(size, (full_height, full_width), strict=True)
        )
        valid = torch.stack(
            [
                (rows[:, None] < height - self.bottom_rows * height // full_height)
                & (columns < width)
                for height, width in guide.unpadded_sizes
            ]
        ).to(lab.dtype)
        pairs = zip(neighbours(lab, **self.window), neighbours(valid, **self.window), strict=True)
        alike = [
            (torch.exp(-(lab - other).square().sum(1).sqrt() / 2) >= self.threshold) * exists
            for other, exists in pairs
        ]
        return torch.stack(alike, 1)
