"""Clicks, strokes and areas: their one form in memory, and drawing them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from apro_mm.data.files import number, whole_number
from apro_mm.data.names import class_index, clean_name

UNLABELLED = 255
PADDING = 254
IGNORE = "__ignore__"  # LabelMe's name for what has no class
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


class Area(Mark):
    """A filled polygon."""


class Painting(Mark):
    """Pixels. The points are the first and the last of each run along a row, in turn."""

    @classmethod
    def of(cls, label: int, patch: np.ndarray, left: int, top: int) -> Painting:
        """A boolean patch [h, w], with its top left corner there in the image."""
        rows, changes = np.nonzero(np.diff(patch, axis=1, prepend=False, append=False))
        changes[1::2] -= 1
        return cls(label, list(zip((changes + left).tolist(), (rows + top).tolist(), strict=True)))


class OpenClasses(list):
    """Class names that grow by each new name that a reader meets."""


class Drawing(NamedTuple):
    marks: list[Mark]
    size: tuple[int, int] | None  # the width and height that they were drawn on, if it is stated


def draw_marks(labels: np.ndarray, marks: Sequence[Mark]) -> np.ndarray:
    """[H, W] of uint8 with the marks drawn over it in order. Strokes are 3 pixels wide."""
    canvas = Image.fromarray(labels)
    pen = ImageDraw.Draw(canvas)
    for mark in marks:
        label, points = mark
        if isinstance(mark, Area):
            pen.polygon(points, label)
        elif isinstance(mark, Painting):
            for run in zip(points[::2], points[1::2], strict=True):
                pen.line(run, label)
        else:
            if len(points) > 1:
                pen.line(points, label, width=3, joint="curve")
            for x, y in points:
                pen.ellipse((x - 1.5, y - 1.5, x + 1.5, y + 1.5), label)
    return np.array(canvas)


def label_of(name: Any, classes: Sequence[str]) -> int:
    if name not in classes and str(name).strip().lower() == IGNORE:
        return UNLABELLED
    try:
        return class_index(name, classes, ALIASES)
    except ValueError:
        if not isinstance(classes, OpenClasses):
            raise
    classes.append(clean_name(name))
    return len(classes) - 1


def checked_points(flat: Sequence[float]) -> list[tuple[float, float]]:
    """x, y, x, y and so on -> pairs"""
    return [checked_point(x, y) for x, y in zip(flat[::2], flat[1::2], strict=True)]


def area_in(label: int, outline: Sequence[float]) -> Area:
    """`outline` is x, y, x, y and so on."""
    if len(outline) < 6:
        raise ValueError(f"a polygon needs three points at least, got {len(outline) // 2}")
    return Area(label, checked_points(outline))


def checked_point(x: Any, y: Any) -> tuple[float, float]:
    point = number(x, "x"), number(y, "y")
    if max(map(abs, point)) > 10**6:  # outside the image is fine, but this overflows the pen
        raise ValueError(f"the point {point} is over a million pixels away")
    return point


def checked_canvas(width: Any, height: Any) -> tuple[int, int]:
    return whole_number(width, "width"), whole_number(height, "height")
