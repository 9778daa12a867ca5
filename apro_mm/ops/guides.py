"""Bringing an image to the scale and the size that the paper's zetas assume."""

from __future__ import annotations

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

IMAGENET_MEAN = (123.675, 116.28, 103.53)
IMAGENET_STD = (58.395, 57.12, 57.375)


def resize(maps: Tensor, size: Sequence[int]) -> Tensor:
    """[B, C, H, W] -> [B, C, *size], bilinearly, without antialiasing or aligned corners."""
    if tuple(maps.shape[2:]) == tuple(size):
        return maps
    if maps.shape[1] == 0:  # which interpolate refuses
        return maps.reshape(*maps.shape[:2], *size)
    return F.interpolate(maps, tuple(size), mode="bilinear", align_corners=False)


def resample(maps: Tensor, size: Sequence[int]) -> Tensor:
    """[B, C, H, W] -> [B, C, *size], bilinearly, with antialiasing."""
    if size[1] == 1:  # torch would give every row the value of the first
        return resample(maps, (size[0], 2)).mean(3, keepdim=True)
    return F.interpolate(maps, tuple(size), mode="bilinear", antialias=True)


def shrunk_by_halves(maps: Tensor, size: Sequence[int]) -> Tensor:
    """As `resample` in fp32, several times as fast, with a little aliasing."""
    maps = maps.float()
    while maps.shape[3] > 2 * size[1] or maps.shape[2] > 2 * size[0]:
        pairs = zip(maps.shape[2:], size, strict=True)
        maps = resize(maps, [max((old + 1) // 2, new) for old, new in pairs])
    return resize(maps, size)


def blurred_to(maps: Tensor, size: Sequence[int]) -> Tensor:
    """As `resample` in fp32, and faster where the size is far smaller."""
    twice = [min(2 * new, old) for old, new in zip(maps.shape[2:], size, strict=True)]
    return resample(shrunk_by_halves(maps, twice), size)


def guide_from_rgb(rgb: Tensor) -> Tensor:
    """[B, 3, H, W] from 0 to 255 -> the same with ImageNet's mean and std, in fp32."""
    mean, std = _statistics(rgb.device)
    return (rgb.float() - mean) / std


def rgb_from_guide(guide: Tensor) -> Tensor:
    """The inverse of `guide_from_rgb`."""
    mean, std = _statistics(guide.device)
    return guide * std + mean


def _statistics(device: torch.device) -> Tensor:
    statistics = torch.tensor([IMAGENET_MEAN, IMAGENET_STD]).view(2, 3, 1, 1)
    return statistics.to(device, non_blocking=True)
