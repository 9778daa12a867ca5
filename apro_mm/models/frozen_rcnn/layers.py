"""Layers that all heads use."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class PixelNorm(nn.LayerNorm):
    """Over the channels of [B, C, H, W]. Unlike a group norm, it ignores the image's size."""

    def forward(self, maps: Tensor) -> Tensor:
        return super().forward(maps.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


class Pointwise(nn.Linear):
    """A 1×1 convolution of [B, C, H, W], which is faster on a CPU as a product of matrices."""

    def forward(self, maps: Tensor) -> Tensor:
        return super().forward(maps.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


def unit(inputs: int, outputs: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, dilation, dilation, bias=False)
    return nn.Sequential(convolution, PixelNorm(outputs), nn.ReLU())


class Residual(nn.Module):
    def __init__(self, channels: int, dilation: int = 1) -> None:
        super().__init__()
        self.unit = unit(channels, channels, dilation=dilation)

    def forward(self, maps: Tensor) -> Tensor:
        return maps + self.unit(maps)


def resized(maps: Tensor, height: int, width: int) -> Tensor:
    return F.interpolate(maps, (height, width), mode="bilinear")


def resized_like(maps: Tensor, other: Tensor) -> Tensor:
    return resized(maps, other.shape[2], other.shape[3])


def cell_centres(boxes: Tensor, side: int) -> tuple[Tensor, Tensor]:
    """Boxes [N, 4] -> the x [N, side] and the y [N, side] of a grid's cells over each."""
    steps = (torch.arange(side, device=boxes.device) + 0.5) / side
    x0, y0, x1, y1 = boxes.split(1, 1)
    return x0 + (x1 - x0) * steps, y0 + (y1 - y0) * steps


def sample_boxes(maps: Tensor, boxes: Tensor, side: int, stride: int) -> Tensor:
    """Maps [1, C, h, w] of this stride, and boxes [N, 4] in pixels -> [N, C, side, side]"""
    x, y = cell_centres(boxes, side)
    x, y = 2 * x / (stride * maps.shape[3]) - 1, 2 * y / (stride * maps.shape[2]) - 1
    grid = torch.stack([x[:, None].expand(-1, side, -1), y[..., None].expand(-1, -1, side)], 3)
    samples = F.grid_sample(maps, grid.reshape(1, -1, side, 2), "bilinear", "border", False)
    samples = samples.permute(0, 2, 3, 1).reshape(boxes.shape[0], side, side, -1)
    return samples.contiguous().permute(0, 3, 1, 2)


def resample_between(maps: Tensor, source: Tensor, target: Tensor, side: int) -> Tensor:
    """Maps [N, h, w] over the boxes `source` [N, 4] -> [N, side, side] over `target` [N, 4]"""
    origin, extent = source[:, :2].repeat(1, 2), (source[:, 2:] - source[:, :2]).repeat(1, 2)
    x, y = cell_centres(2 * (target - origin) / extent - 1, side)
    grid = torch.stack([x[:, None].expand(-1, side, -1), y[..., None].expand(-1, -1, side)], 3)
    return F.grid_sample(maps[:, None], grid, "bilinear", "border", False)[:, 0]
