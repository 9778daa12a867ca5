"""Refining the masks of one image's objects, each in a crop of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from apro_mm.data.crops import Box, cut_out
from apro_mm.data.patches import MaskPatch
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.ops.refinement import Refined, Refinement
from apro_mm.ops.resolution import follows_edges, outline_points
from apro_mm.ops.winners import enlarged_labels

CONTEXT, LEAST_CONTEXT = 1.5, 16  # an object's crop, over its box, and in pixels more than it


def refined_objects(
    refinement: Refinement, rgb: np.ndarray, masks: Sequence[MaskPatch], device: torch.device
) -> list[MaskPatch]:
    """Each in a crop of the image [H, W, 3]. One that does not change is the same object."""
    crops = [_Crop(refinement, rgb, mask, device) if mask.pixels.size else None for mask in masks]
    # One small object says little about whether its model is coarse.
    votes = [crop.follows_edges() for crop in crops if crop]
    if 2 * sum(votes) >= len(votes):
        return list(masks)
    return [crop.refined() if crop else mask for crop, mask in zip(crops, masks, strict=True)]


class _Crop:
    def __init__(
        self, refinement: Refinement, rgb: np.ndarray, mask: MaskPatch, device: torch.device
    ) -> None:
        self.refinement, self.rgb, self.mask, self.device = refinement, rgb, mask, device
        box = Box(*mask.box)
        self.window = box.window([CONTEXT * side + LEAST_CONTEXT for side in box.size], rgb.shape)

    def _read(self) -> tuple[Tensor, Tensor]:
        """The guide [3, h, w] and the object's share of each pixel [h, w]."""
        size = self.refinement.working_size(*self.window.size)
        pixels = np.zeros(self.window.size, np.uint8)
        pixels[Box(*self.mask.box).slices_in(self.window)] = 255 * self.mask.pixels
        shares = np.array(Image.fromarray(pixels).resize(size[::-1], Image.Resampling.BOX)) / 255
        guide = guide_from_rgb(cut_out(self.rgb, self.window, size)[None])[0].contiguous()
        return guide.to(self.device), torch.from_numpy(shares).float().to(self.device)

    def follows_edges(self) -> bool:
        guide, shares = self._read()
        return follows_edges(outline_points(shares > 0.5), guide)

    def refined(self) -> MaskPatch:
        guide, shares = self._read()
        both = Refined(torch.arange(2), torch.stack([1 - shares, shares]))
        if (
            refined := self.refinement.refined(both, guide, shares.shape == self.window.size)
        ) is None:
            return self.mask
        pixels = enlarged_labels(refined.scores, self.window.size).cpu().numpy() > 0
        return MaskPatch(pixels, *self.window[:2]).trimmed() if pixels.any() else self.mask
