"""Argument checks and size limits. The kernels trust what passes here."""

from __future__ import annotations

import math
from numbers import Integral, Real

import torch
from torch import Tensor

MAX_PIXELS = 2**26
MAX_ELEMENTS = 2**30
MAX_PLANES = 2**24
MAX_KERNEL_SIZE = 21
FLOAT_TYPES = (torch.float16, torch.bfloat16, torch.float32, torch.float64)


def check_maps(name: str, maps: Tensor) -> None:
    """`maps` must be a floating [B, C, H, W] tensor within the limits."""
    if not isinstance(maps, Tensor):
        raise TypeError(f"{name} must be a tensor, got {type(maps).__name__}")
    if maps.dim() != 4 or 0 in maps.shape[2:]:
        raise ValueError(f"{name} must be [B, C, H, W] with H, W > 0, got {list(maps.shape)}")
    if maps.dtype not in FLOAT_TYPES:
        raise ValueError(f"{name} must be fp16, bf16, fp32 or fp64, got {maps.dtype}")
    batch, channels, height, width = maps.shape
    for count, limit, what in (
        (height * width, MAX_PIXELS, "pixels an image"),
        (batch * channels, MAX_PLANES, "channels in all"),
        (batch * max(channels, 2) * height * width, MAX_ELEMENTS, "elements"),
    ):
        if count > limit:
            raise ValueError(f"{name} {list(maps.shape)} is over the limit of {limit:,} {what}")


def check_guide(name: str, guide: Tensor, pred: Tensor | None = None) -> None:
    check_maps(name, guide)
    if guide.shape[1] == 0:
        raise ValueError(f"{name} needs a channel, got {list(guide.shape)}")
    if pred is not None:
        check_same_grid(name, (guide.shape[0], *guide.shape[2:]), guide.device, pred)


def check_same_grid(name: str, grid: tuple[int, ...], device: torch.device, pred: Tensor) -> None:
    expected = (pred.shape[0], *pred.shape[2:])
    if grid != expected:
        raise ValueError(f"{name} has (B, H, W) = {grid}, but the input has {expected}")
    if device != pred.device:
        raise ValueError(f"{name} is on {device}, but the input is on {pred.device}")


def check_positive(name: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive, finite number, got {value!r}")


def check_window(kernel_size: int, num_iters: int) -> None:
    if not (isinstance(kernel_size, Integral) and kernel_size in range(1, MAX_KERNEL_SIZE + 1, 2)):
        raise ValueError(f"kernel_size must be odd, 1 to {MAX_KERNEL_SIZE}, got {kernel_size!r}")
    if not (isinstance(num_iters, Integral) and 0 <= num_iters < 2**30):
        raise ValueError(f"num_iters must be a whole number, 0 or more, got {num_iters!r}")


def at_least_fp32(tensor: Tensor) -> Tensor:
    return tensor if tensor.dtype == torch.float64 else tensor.float()
