"""LabelMe's JSON, a file an image."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from apro_mm.data.files import blaming, read_json
from apro_mm.data.names import class_index
from apro_mm.data.strokes import ALIASES, Drawing, Mark, checked_canvas, checked_point
from apro_mm.errors import InputError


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
            points = [checked_point(*pair) for pair in shape["points"]]
            strokes = [points] if kind.startswith("line") else [[point] for point in points]
            marks += [Mark(label, stroke) for stroke in strokes]
    with blaming(path, "imageWidth and imageHeight"):
        stated = content.get("imageWidth"), content.get("imageHeight")
        return Drawing(marks, checked_canvas(*stated) if all(stated) else None)
