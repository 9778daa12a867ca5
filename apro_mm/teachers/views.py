"""Crops round a box, in which a teacher is asked about it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.data.crops import Box, cut_out
from apro_mm.ops.guides import IMAGENET_MEAN

TILE = 224  # multiples of it fill TinyViT's windows, so nothing is spent on padding
SMALLEST_WINDOW = 48
LONGEST_SIDE = 512  # of the logits kept for a box, which is more than any view resolves


class View(NamedTuple):
    """One way of showing a box to the teacher.

    Attributes:
        side: Of the picture that the teacher sees.
        context: The window's size over the box's.
        stretch: How far a long window may be stretched towards a square.
        boost: Whether a faint window's contrast is raised.
        weight: Of its candidates, beside those of other views.
    """

    side: int
    context: float
    stretch: float = 1.0
    flip: bool = False
    boost: bool = False
    weight: float = 1.0


# Our choices; docs/results.md says how they were made.
SMALL, FAINT = View(224, 1.6), View(224, 1.8, stretch=3, boost=True)
MEDIUM, LARGE = View(448, 1.6, weight=2), View(672, 1.5, weight=2)
WIDE = View(448, 2.6, flip=True)


class Frame(NamedTuple):
    """A padded `picture` [3, H, W], whose top left `size` shows `window`, and the `box` in it."""

    picture: Tensor
    box: Tensor
    window: Box
    size: tuple[int, int]


def views_for(box: Box, fast: bool) -> list[View]:
    """A small object gains nothing from a large picture."""
    side = max(box.size)
    if fast:
        return [SMALL if side < 64 else MEDIUM]
    if side < 56:
        return [SMALL, FAINT]
    return [MEDIUM if side < 100 else LARGE, WIDE]


def framed(rgb: np.ndarray, box: Box, view: View) -> Frame:
    """A view of a box in an image [H, W, 3]."""
    window, (height, width) = window_for(box, rgb.shape, view)
    picture = cut_out(rgb, window, (height, width))
    if view.boost:
        picture = _boosted(picture)
    scale = torch.tensor([width / window.size[1], height / window.size[0]])
    corners = (torch.tensor(box).view(2, 2) - torch.tensor(window[:2])) * scale
    if view.flip:
        picture = picture.flip(2)
        corners[:, 0] = width - corners[:, 0].flip(0)
    return Frame(_padded(picture), corners.flatten(), window, (height, width))


def window_for(
    box: Box, image_size: tuple[int, ...], view: View, multiple: int = 16
) -> tuple[Box, list[int]]:
    """The window to cut out, and the height and width to bring it to."""
    wanted = np.maximum(np.multiply(box.size, view.context), SMALLEST_WINDOW)
    wanted = np.maximum(wanted, wanted.max() / view.stretch)
    window = box.window(wanted.tolist(), image_size)
    shares = np.divide(window.size, wanted)  # under 1 where the image ends
    size = view.side * shares / shares.max()
    return window, [max(round(side / multiple), 1) * multiple for side in size]


def _boosted(picture: Tensor) -> Tensor:
    """[3, H, W] about a middle grey, with the contrast of an ordinary photograph."""
    centred = picture - picture.mean()
    gain = (58 / centred.std().clamp(min=1)).clamp(1, 6)
    return (centred * gain + 116).clamp(0, 255)


def _padded(picture: Tensor) -> Tensor:
    """[3, H, W] to whole tiles, with the colour that SAM was padded with."""
    mean = picture.new_tensor(IMAGENET_MEAN).view(3, 1, 1)
    height, width = picture.shape[1:]
    return F.pad(picture - mean, (0, -width % TILE, 0, -height % TILE)) + mean
