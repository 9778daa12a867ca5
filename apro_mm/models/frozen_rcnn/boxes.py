"""Arithmetic on boxes [N, 4], as x0, y0, x1, y1."""

from __future__ import annotations

import torch
from torch import Tensor


def sides(boxes: Tensor) -> Tensor:
    """[N, 2]: width and height."""
    return boxes[:, 2:] - boxes[:, :2]


def longest_sides(boxes: Tensor) -> Tensor:
    return torch.maximum(boxes[:, 2] - boxes[:, 0], boxes[:, 3] - boxes[:, 1])


def shifted(boxes: Tensor, offsets: Tensor) -> Tensor:
    """Moves each side by `offsets` [N, 4], which are shares of the width or the height."""
    return boxes + offsets * sides(boxes).repeat(1, 2)


def widened(boxes: Tensor, margin: float, least: float = 0.0) -> Tensor:
    """By this share on each side, and by `least` pixels or more."""
    margins = (margin * sides(boxes)).clamp(min=least)
    return torch.cat([boxes[:, :2] - margins, boxes[:, 2:] + margins], 1)


def clipped(boxes: Tensor, picture: Tensor) -> Tensor:
    """Within a picture [..., H, W], and a pixel wide and high at least."""
    ones = torch.ones_like(boxes[:, :1])
    limits = torch.cat([ones * picture.shape[-1], ones * picture.shape[-2]], 1)
    starts = torch.minimum(boxes[:, :2].clamp(min=0), limits - 1)
    return torch.cat([starts, torch.minimum(torch.maximum(boxes[:, 2:], starts + 1), limits)], 1)


def intersections(first: Tensor, second: Tensor) -> Tensor:
    """[N, 4] and [M, 4] -> areas [N, M]"""
    starts = torch.maximum(first[:, None, :2], second[:, :2])
    extents = (torch.minimum(first[:, None, 2:], second[:, 2:]) - starts).clamp(min=0)
    return extents[..., 0] * extents[..., 1]
