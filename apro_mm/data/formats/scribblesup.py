"""Strokes in ScribbleSup's XML (Lin et al., CVPR 2016), a file an image."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from apro_mm.data.files import blaming
from apro_mm.data.names import class_index
from apro_mm.data.strokes import ALIASES, Drawing, Mark, checked_canvas, checked_point
from apro_mm.data.xml import read_xml, text_of
from apro_mm.errors import InputError


def read_scribble_xml(path: str | Path, classes: Sequence[str]) -> Drawing:
    """A ScribbleSup file, whose "polygons" are open strokes."""
    root, marks, size = read_xml(path), [], None
    if root.find("object") is not None:
        raise InputError(f"{path}: it holds VOC boxes, not scribbles")
    for index, stroke in enumerate(root.iter("polygon"), 1):
        with blaming(path, f"polygon {index}"):
            points = [checked_point(text_of(p, "x"), text_of(p, "y")) for p in stroke.iter("point")]
            marks.append(Mark(class_index(text_of(stroke, "tag"), classes, ALIASES), points))
    if root.find("size") is not None:
        with blaming(path, "size"):
            size = checked_canvas(text_of(root, "size/width"), text_of(root, "size/height"))
    return Drawing(marks, size)
