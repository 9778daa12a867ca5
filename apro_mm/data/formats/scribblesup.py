"""Strokes in ScribbleSup's XML (Lin et al., CVPR 2016), a file an image."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from apro_mm.data.files import blaming
from apro_mm.data.marks.strokes import Drawing, Mark, checked_canvas, checked_point, label_of
from apro_mm.data.reading.xml import read_xml, text_of
from apro_mm.errors import InputError

ABOUT_THE_IMAGE = {"folder", "filename", "path", "source", "owner", "size", "segmented"}


def read_scribble_xml(path: str | Path, classes: Sequence[str]) -> Drawing:
    """A ScribbleSup file, whose "polygons" are open strokes."""
    root, marks, size = read_xml(path), [], None
    if root.find("object") is not None:
        raise InputError(f"{path}: it holds VOC boxes, not scribbles")
    if root.find(".//polygon") is None and not _is_empty_annotation(root):
        raise InputError(f"{path}: its XML is neither ScribbleSup's nor CVAT's")
    for index, stroke in enumerate(root.iter("polygon"), 1):
        with blaming(path, f"polygon {index}"):
            points = [checked_point(text_of(p, "x"), text_of(p, "y")) for p in stroke.iter("point")]
            if not points:
                raise ValueError("it has no <point>")
            marks.append(Mark(label_of(text_of(stroke, "tag"), classes), points))
    if root.find("size") is not None:
        with blaming(path, "size"):
            size = checked_canvas(text_of(root, "size/width"), text_of(root, "size/height"))
    return Drawing(marks, size)


def _is_empty_annotation(root: Element) -> bool:
    return root.tag == "annotation" and all(child.tag in ABOUT_THE_IMAGE for child in root)
