"""Boxes in whole pixels, and moving maps between an image, a crop of it and a box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from torch import Tensor

from apro_mm.data.annotations import box_pixels


class Box(NamedTuple):
    """In whole pixels, with exclusive ends."""

    x0: int
    y0: int
    x1: int
    y1: int

    @classmethod
    def of(cls, bbox: Sequence[float], image_size: Sequence[int]) -> Box:
        """The part of a COCO box that lies in an image of this height and width."""
        rows, columns = box_pixels(bbox, image_size)
        return cls(columns.start, rows.start, columns.stop, rows.stop)

    @property
    def size(self) -> tuple[int, int]:
        return max(self.y1 - self.y0, 0), max(self.x1 - self.x0, 0)

    @property
    def is_empty(self) -> bool:
        return min(self.size) == 0

    def capped_size(self, longest: int) -> tuple[int, int]:
        """Its size, with neither side over `longest`."""
        return min(self.size[0], longest), min(self.size[1], longest)

    def shared_with(self, other: Box) -> Box:
        starts = max(self.x0, other.x0), max(self.y0, other.y0)
        return Box(*starts, min(self.x1, other.x1), min(self.y1, other.y1))

    def slices_in(self, outer: Box) -> tuple[slice, slice]:
        """Its rows and columns, in a map that covers `outer`."""
        rows = slice(self.y0 - outer.y0, self.y1 - outer.y0)
        return rows, slice(self.x0 - outer.x0, self.x1 - outer.x0)

    def window(self, size: Sequence[float], image_size: Sequence[int]) -> Box:
        """A box of this height and width round this one, moved and cut to fit the image."""
        y0, y1 = _span_round(self.y0, self.y1, size[0], image_size[0])
        x0, x1 = _span_round(self.x0, self.x1, size[1], image_size[1])
        return Box(x0, y0, x1, y1)


def _span_round(start: int, end: int, length: float, limit: int) -> tuple[int, int]:
    length = min(max(round(length), end - start), limit)
    first = min(max((start + end - length) // 2, 0), limit - length)
    return first, first + length


def cut_out(rgb: np.ndarray, window: Box, size: Sequence[int]) -> Tensor:
    """A window of an image [H, W, 3], resized: [3, *size] from 0 to 255."""
    crop = Image.fromarray(rgb[window.y0 : window.y1, window.x0 : window.x1])
    resized = crop.resize((size[1], size[0]), Image.Resampling.BILINEAR)
    return torch.from_numpy(np.array(resized)).permute(2, 0, 1).float()


def resample_to_box(maps: Tensor, source: Box, target: Box, size: Sequence[int]) -> Tensor:
    """Maps [C, h, w] that cover `source` -> [C, *size] that cover `target`. Edges repeat."""

    def places(start: int, end: int, origin: int, extent: int, count: int) -> Tensor:
        centres = start + (torch.arange(count, device=maps.device) + 0.5) * (end - start) / count
        return 2 * (centres - origin) / extent - 1

    y = places(target.y0, target.y1, source.y0, source.size[0], size[0])
    x = places(target.x0, target.x1, source.x0, source.size[1], size[1])
    grid = torch.stack(torch.meshgrid(x, y, indexing="xy"), -1)[None]
    return F.grid_sample(maps[None].float(), grid, padding_mode="border", align_corners=False)[0]
