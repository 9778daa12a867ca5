"""Clicks and strokes: reading them from the formats that people have, and drawing them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from apro_mm.data.files import blaming, number, read_json, whole_number
from apro_mm.data.names import class_index
from apro_mm.data.xml import read_xml, text_of
from apro_mm.errors import InputError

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


def read_clicks(path: str | Path, num_classes: int) -> dict[str, list[Mark]]:
    """A What's-the-Point file: the clicks of many images, by the stem of each image's name."""
    content = read_json(path)
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected an object that maps image names to lists of points")
    clicks = {}
    for stem, records in content.items():
        with blaming(path, f"image {stem!r}"):
            if not isinstance(records, list) or not all(isinstance(r, dict) for r in records):
                raise ValueError("expected a list of points, each with x, y and cls")
            clicks[stem.strip()] = marks = [
                Mark(whole_number(r["cls"], "cls"), [_point(r["x"], r["y"])]) for r in records
            ]
            for mark in marks:
                if not 0 <= mark.label < num_classes:
                    raise ValueError(f"cls is {mark.label}, but there are {num_classes} classes")
    return clicks


def read_scribble_xml(path: str | Path, classes: Sequence[str]) -> Drawing:
    """A ScribbleSup file, whose "polygons" are open strokes."""
    root, marks, size = read_xml(path), [], None
    if root.find("object") is not None:
        raise InputError(f"{path}: it holds VOC boxes, not scribbles")
    for index, stroke in enumerate(root.iter("polygon"), 1):
        with blaming(path, f"polygon {index}"):
            points = [_point(text_of(p, "x"), text_of(p, "y")) for p in stroke.iter("point")]
            marks.append(Mark(class_index(text_of(stroke, "tag"), classes, ALIASES), points))
    if root.find("size") is not None:
        with blaming(path, "size"):
            size = _size(text_of(root, "size/width"), text_of(root, "size/height"))
    return Drawing(marks, size)


def read_labelme(path: str | Path, classes: Sequence[str]) -> Drawing:
    """A LabelMe file of points, lines and line strips."""
    content, marks = read_json(path), []
    if not isinstance(content, dict) or not isinstance(content.get("shapes"), list):
        raise InputError(f"{path}: not a LabelMe file, which has a list named 'shapes'")
    for index, shape in enumerate(content["shapes"]):
        with blaming(path, f"shapes[{index}]"):
            kind = str(shape.get("shape_type") or "polygon").strip().lower()
            if kind not in ("point", "points", "line", "linestrip"):
                raise ValueError(f"a {kind} is not a point, a line or a line strip")
            if not all(isinstance(pair, list) and len(pair) == 2 for pair in shape["points"]):
                raise ValueError(f"points must be pairs of x and y, got {shape['points']!r}")
            label = class_index(shape["label"], classes, ALIASES)
            points = [_point(*pair) for pair in shape["points"]]
            strokes = [points] if kind.startswith("line") else [[point] for point in points]
            marks += [Mark(label, stroke) for stroke in strokes]
    with blaming(path, "imageWidth and imageHeight"):
        stated = content.get("imageWidth"), content.get("imageHeight")
        return Drawing(marks, _size(*stated) if all(stated) else None)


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


def _point(x: Any, y: Any) -> tuple[float, float]:
    point = number(x, "x"), number(y, "y")
    if max(map(abs, point)) > 10**6:  # outside the image is fine, but this overflows the pen
        raise ValueError(f"the point {point} is over a million pixels away")
    return point


def _size(width: Any, height: Any) -> tuple[int, int]:
    return whole_number(width, "width"), whole_number(height, "height")
