"""Inputs like those of training."""

from __future__ import annotations

from typing import NamedTuple

import skimage.data
import torch
from torch import Tensor

from apro_mm.ops.guides import guide_from_rgb, resize


class Workload(NamedTuple):
    pred: Tensor
    guide: Tensor
    mask: Tensor


def make_workload(height: int, width: int, channels: int, image: str = "photo") -> Workload:
    """Smooth predictions, and boxes whose sides are 15 to 75% of the image's."""
    generator = torch.Generator().manual_seed(0)
    photo = torch.from_numpy(skimage.data.coffee()).permute(2, 0, 1)[None]
    guide = {
        "photo": resize(guide_from_rgb(photo), (height, width)),
        "flat": torch.zeros(1, 3, height, width),
        "ramp": torch.linspace(-2, 2, height * width).view(height, width).expand(1, 3, -1, -1),
    }[image].contiguous()
    pred = resize(
        3 * torch.randn(1, channels, 7, 10, generator=generator), (height, width)
    ).sigmoid()
    mask, size = torch.zeros_like(pred), torch.tensor([height, width])
    for plane in mask[0]:
        sides = size * (0.15 + 0.6 * torch.rand(2, generator=generator))
        start = (size - sides) * torch.rand(2, generator=generator)
        (top, left), (bottom, right) = start.round().int(), (start + sides).round().int()
        plane[top:bottom, left:right] = 1
    return Workload(pred, guide, mask)
