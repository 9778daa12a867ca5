"""A mask that is stored cropped to its box, so that its cost follows the object."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from pycocotools import mask as mask_utils

from apro_mm.data.annotations import Record
from apro_mm.data.masks import check_outline_length, decoded_in_box, window_run_lengths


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
        return cls(*decoded_in_box(segmentation, size))

    @classmethod
    def filled(cls, points: Sequence[float], size: Sequence[int]) -> MaskPatch:
        """A polygon and the pixels that its outline passes through, as LabelMe draws it."""
        check_outline_length([points])
        corners = np.reshape(points, (-1, 2))
        left, top = np.floor(corners.min(0)).clip(0, size[::-1]).astype(int).tolist()
        right, bottom = (corners.max(0) + 2).clip(0, size[::-1]).astype(int).tolist()
        canvas = Image.new("1", (max(right - left, 0), max(bottom - top, 0)))
        ImageDraw.Draw(canvas).polygon((corners - (left, top)).ravel().tolist(), 1, 1)
        return cls(np.array(canvas, bool).reshape(canvas.size[::-1]), left, top).trimmed()

    @classmethod
    def union(cls, patches: Sequence[MaskPatch]) -> MaskPatch:
        if not (patches := [patch for patch in patches if patch.pixels.size]):
            return cls(np.zeros((0, 0), bool))
        boxes = np.array([patch.box for patch in patches])
        (left, top), (right, bottom) = boxes[:, :2].min(0).tolist(), boxes[:, 2:].max(0).tolist()
        pixels = np.zeros((bottom - top, right - left), bool)
        for patch in patches:
            pixels[cls(patch.pixels, patch.left - left, patch.top - top).window] |= patch.pixels
        return cls(pixels, left, top)

    def over(self, box: Sequence[int]) -> np.ndarray:
        """[h, w] over x0, y0, x1, y1"""
        pixels = np.zeros((max(box[3] - box[1], 0), max(box[2] - box[0], 0)), bool)
        x0, y0 = max(box[0], self.left), max(box[1], self.top)
        x1, y1 = min(box[2], self.box[2]), min(box[3], self.box[3])
        if x0 < x1 and y0 < y1:
            own = self.pixels[y0 - self.top : y1 - self.top, x0 - self.left : x1 - self.left]
            pixels[y0 - box[1] : y1 - box[1], x0 - box[0] : x1 - box[0]] = own
        return pixels

    def without(self, other: MaskPatch) -> MaskPatch:
        return self._replace(pixels=self.pixels & ~other.over(self.box)).trimmed()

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
