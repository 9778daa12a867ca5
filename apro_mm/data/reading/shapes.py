"""The upright box, as x, y, width and height, round each shape that labelling tools draw."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from apro_mm.data.annotations import Record
from apro_mm.data.files import number

ELLIPSE_CORNERS = 48


def numbers(record: Any, *names: str) -> list[float]:
    return [number(record[name], name) for name in names]


def flat_points(pairs: Iterable[Sequence[Any]]) -> list[float]:
    """Pairs of x and y -> x, y, x, y and so on."""
    flat = []
    for pair in pairs:
        if isinstance(pair, str) or len(pair) != 2:
            raise ValueError(f"a point must be a pair of x and y, got {pair!r}")
        flat += [number(value, "a coordinate") for value in pair]
    return flat


def box_round(points: Sequence[float]) -> list[float]:
    """`points` are x, y, x, y and so on: a polygon, or two opposite corners in any order."""
    xs, ys = points[::2], points[1::2]
    if len(ys) < 2:
        raise ValueError(f"a shape needs two points at least, got {len(ys)}")
    return rounded([min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys)])


def rounded(values: Iterable[float]) -> list[float]:
    return [round(value, 2) + 0.0 for value in values]  # adding 0 turns -0 into 0


def turned_box(box: Sequence[float], degrees: float, about_corner: bool = False) -> list[float]:
    """A box turned clockwise about its centre, or about its top left corner."""
    return box_round(corners_of(box, degrees, about_corner))


def corners_of(box: Sequence[float], degrees: float = 0, about_corner: bool = False) -> list[float]:
    x, y, width, height = box
    corners = [x, y, x + width, y, x + width, y + height, x, y + height]
    pivot = (x, y) if about_corner else (x + width / 2, y + height / 2)
    return turned(corners, degrees, pivot) if degrees else corners


def turned(points: Sequence[float], degrees: float, pivot: Sequence[float]) -> list[float]:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    result = []
    for x, y in zip(points[::2], points[1::2], strict=True):
        right, down = x - pivot[0], y - pivot[1]
        result += [pivot[0] + cos * right - sin * down, pivot[1] + sin * right + cos * down]
    return result


def polygon_fields(points: Sequence[float]) -> Record:
    """An annotation's `bbox` and `segmentation`."""
    if len(points) < 6:
        raise ValueError(f"a polygon needs three points at least, got {len(points) // 2}")
    return dict(bbox=box_round(points), segmentation=[rounded(points)])


def ellipse_fields(centre: Sequence[float], radii: Sequence[float], degrees: float = 0) -> Record:
    points = []
    for corner in range(ELLIPSE_CORNERS):
        angle = math.tau * corner / ELLIPSE_CORNERS
        points += [centre[0] + radii[0] * math.cos(angle), centre[1] + radii[1] * math.sin(angle)]
    return polygon_fields(turned(points, degrees, centre))


def overhang(box: Sequence[float], width: float, height: float) -> float:
    """How far a box reaches beyond an image, as a share of the image's side."""
    x, y = box[0] / width, box[1] / height
    return max(-x, -y, x + box[2] / width - 1, y + box[3] / height - 1, 0)


def fits(box: Sequence[float], width: float, height: float) -> bool:
    return min(box[2:]) >= 0 and overhang(box, width, height) < 0.01


def from_corners(values: Sequence[float]) -> list[float]:
    x0, y0, x1, y1 = values
    return [x0, y0, x1 - x0, y1 - y0]


def from_centre(values: Sequence[float]) -> list[float]:
    x, y, width, height = values
    return [x - width / 2, y - height / 2, width, height]


def scaled(values: Iterable[float], width: float, height: float) -> list[float]:
    """A box or points, in fractions of an image -> in its pixels."""
    return [value * (width, height)[index % 2] for index, value in enumerate(values)]
