"""Masks that stay as COCO stores them, until they have been cropped and resized."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from mmdet.structures.mask import BitmapMasks

from apro_mm.data.masks import decoded


class EncodedMasks:
    """It does what `RandomCrop` and then `Resize` ask of masks. Resizing gives `BitmapMasks`.

    Args:
        outlines: A `segmentation` or None for each, in an image of the height and width `size`.
        window: The part of that image that is left, as x0, y0, x1, y1.
    """

    def __init__(
        self, outlines: Sequence[Any], size: Sequence[int], window: Sequence[int] | None = None
    ) -> None:
        self.outlines, self.size, self.window = outlines, size, window or (0, 0, size[1], size[0])

    def __len__(self) -> int:
        return len(self.outlines)

    def __getitem__(self, indices: np.ndarray) -> EncodedMasks:
        chosen = np.arange(len(self))[indices]
        return EncodedMasks([self.outlines[index] for index in chosen], self.size, self.window)

    def crop(self, box: np.ndarray) -> EncodedMasks:
        start, end = np.tile(self.window[:2], 2), np.tile(self.window[2:], 2)
        return EncodedMasks(self.outlines, self.size, (start + box).clip(start, end).tolist())

    def rescale(self, scale: Any) -> BitmapMasks:
        x0, y0, x1, y1 = self.window
        nothing = BitmapMasks([], y1 - y0, x1 - x0).rescale(scale)
        masks = np.zeros((len(self), nothing.height, nothing.width), np.uint8)
        for mask, outline in zip(masks, self.outlines, strict=True):
            if outline:
                part = decoded(outline, self.size).view(np.uint8)[None, y0:y1, x0:x1]
                mask[:] = BitmapMasks(part, y1 - y0, x1 - x0).rescale(scale).masks[0]
        return BitmapMasks(masks, nothing.height, nothing.width)
