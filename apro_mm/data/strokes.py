"""Clicks and strokes: their one form in memory, and drawing them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from apro_mm.data.files import number, whole_number

UNLABELLED = 255
PADDING = 254
# ScribbleSup's names for VOC's classes.
ALIASES = {
    "plane": "aeroplane",
    "bike": "bicycle",
    "table": "diningtable",
    "plant": "pottedplant",
    "monitor": "tvmonitor",
}


class Mark(NamedTuple):
    """A click, or an open stroke through several points, as (x, y) in the image's pixels."""

    label: int
    points: list[tuple[float, float]]


class Drawing(NamedTuple):
    marks: list[Mark]
    size: tuple[int, int] | None  # the width and height that they were drawn on, if it is stated


def draw_marks(labels: np.ndarray, marks: Sequence[Mark]) -> np.ndarray:
    """[H, W] of uint8 with the marks drawn over it in order, 3 pixels wide."""
    canvas = Image.fromarray(labels)
    pen = ImageDraw.Draw(canvas)
    for label, points in marks:
        if len(points) > 1:
            pen.line(points, label, width=3, joint="curve")
        for x, y in points:
            pen.ellipse((x - 1.5, y - 1.5, x + 1.5, y + 1.5), label)
    return np.array(canvas)


def checked_point(x: Any, y: Any) -> tuple[float, float]:
    point = number(x, "x"), number(y, "y")
    if max(map(abs, point)) > 10**6:  # outside the image is fine, but this overflows the pen
        raise ValueError(f"the point {point} is over a million pixels away")
    return point


def checked_canvas(width: Any, height: Any) -> tuple[int, int]:
    return whole_number(width, "width"), whole_number(height, "height")
