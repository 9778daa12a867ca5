"""Stray parts and holes of a mask."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Tidying(NamedTuple):
    """Parts and holes go if they are smaller than this share of the largest part. 0 keeps all."""

    strays: float = 0.0
    holes: float = 0.0

    def __call__(self, mask: Tensor) -> Tensor:
        """[H, W] of bool -> the same"""
        if not (any(self) and mask.any()):
            return mask
        from scipy import ndimage  # slow to import

        pixels = mask.numpy()
        parts, _ = ndimage.label(pixels, np.ones((3, 3)))
        areas = np.bincount(parts.ravel())
        largest = areas[1:].max()
        pixels = pixels & (areas >= self.strays * largest)[parts]
        holes, _ = ndimage.label(ndimage.binary_fill_holes(pixels) & ~pixels)
        is_small = np.bincount(holes.ravel()) < self.holes * largest
        return torch.from_numpy(pixels | (is_small[holes] & (holes > 0)))


NO_TIDYING = Tidying()
