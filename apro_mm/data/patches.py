"""A mask that is stored cropped to its box, so that its cost follows the object."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pycocotools import mask as mask_utils

from apro_mm.data.annotations import Record
from apro_mm.data.masks import encoded, window_run_lengths


class MaskPatch(NamedTuple):
    """`pixels` [h, w] of bool, and where their top left corner lies in the image."""

    pixels: np.ndarray
    left: int = 0
    top: int = 0

    @classmethod
    def over_box(
        cls, probabilities: np.ndarray, box: Sequence[float], size: Sequence[int]
    ) -> MaskPatch:
        """From probabilities [S, S] over x0, y0, x1, y1, in an image of this height and width."""
        top, rows = _weights(box[1], box[3], size[0], probabilities.shape[0])
        left, columns = _weights(box[0], box[2], size[1], probabilities.shape[1])
        return cls(rows @ probabilities @ columns.T > 0.5, left, top).trimmed()

    @classmethod
    def from_coco(cls, segmentation: Record | list, size: Sequence[int]) -> MaskPatch:
        lengths = encoded(segmentation, size)
        x, y, width, height = map(int, mask_utils.toBbox(lengths))
        return cls(mask_utils.decode(lengths)[y : y + height, x : x + width].astype(bool), x, y)

    @property
    def window(self) -> tuple[slice, slice]:
        """Its rows and columns in the image."""
        height, width = self.pixels.shape
        return slice(self.top, self.top + height), slice(self.left, self.left + width)

    @property
    def box(self) -> tuple[int, int, int, int]:
        """x0, y0, x1, y1"""
        return self.left, self.top, self.window[1].stop, self.window[0].stop

    @property
    def area(self) -> int:
        return int(self.pixels.sum())

    @property
    def centroid(self) -> tuple[float, float]:
        """x and y, where the image's first pixel spans 0 to 1. It must not be empty."""
        columns, rows = self.pixels.sum(0), self.pixels.sum(1)
        x, y = (np.average(np.arange(len(line)), weights=line) for line in (columns, rows))
        return self.left + float(x) + 0.5, self.top + float(y) + 0.5

    def trimmed(self) -> MaskPatch:
        rows, columns = np.flatnonzero(self.pixels.any(1)), np.flatnonzero(self.pixels.any(0))
        if not len(rows):
            return MaskPatch(np.zeros((0, 0), bool))
        pixels = self.pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
        return MaskPatch(pixels, self.left + int(columns[0]), self.top + int(rows[0]))

    def to_coco(self, size: Sequence[int]) -> Record:
        """`segmentation`, `bbox` and `area`, in an image of this height and width."""
        lengths = window_run_lengths(self.pixels, self.left, self.top, size)
        return dict(segmentation=lengths, bbox=mask_utils.toBbox(lengths).tolist(), area=self.area)


def _weights(start: float, end: float, limit: int, cells: int) -> tuple[int, np.ndarray]:
    """The first pixel whose centre is in a span, and bilinear weights [pixels, cells] from it."""
    first, last = max(math.ceil(start - 0.5), 0), min(math.floor(end - 0.5) + 1, limit)
    centres = np.arange(first, last, dtype=np.float32) + 0.5
    places = ((centres - start) / max(end - start, 1e-6) * cells - 0.5).clip(0, cells - 1)
    return first, (1 - np.abs(places[:, None] - np.arange(cells, dtype=np.float32))).clip(0)
