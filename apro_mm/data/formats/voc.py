"""Boxes in VOC's XML, a file an image."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

from apro_mm.data.annotations import Record
from apro_mm.data.files import number
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.data.reading.shapes import (
    box_round,
    flat_points,
    from_centre,
    from_corners,
    turned_box,
)
from apro_mm.data.reading.source import Source
from apro_mm.data.reading.xml import read_xml, text_of


def recognises(start: str) -> bool:
    return start.startswith("<") and bool(re.search(r"<(\w+:)?annotation[\s>/]", start, re.I))


def read(source: Source, names: Mapping[int, str] | None = None) -> Record:
    boxes = Collector(source, names)
    for key, path in source.each_file():
        with boxes.image_record(path):
            root = read_xml(path)
            if root.tag != "annotation" or root.find("polygon") is not None:
                raise ValueError("not a VOC <annotation> of objects with boxes")
            stated = PureWindowsPath(root.findtext("filename", "").strip())
            # Its own name comes first, as files are often renamed and <filename> is not.
            candidates = key + stated.suffix, key, stated.name
            boxes.add_image(
                *candidates, size=(root.findtext("size/width"), root.findtext("size/height"))
            )
            is_label_studios = root.findtext("owner/name", "").split() == ["Label", "Studio"]
            from_0 = (
                is_label_studios or root.find("object/attributes/attribute") is not None
            )  # CVAT
            for index, element in enumerate(root.iter("object"), 1):
                with boxes.box_record(f"object {index}"):
                    boxes.add_box(
                        text_of(element, "name"), _box(element, from_0), **_other_fields(element)
                    )
    return boxes.finish()


def read_voc_boxes(
    files: Mapping[str, Path], folder: Path, names: Mapping[int, str] | None
) -> Record:
    """Categories count from 1, in the order of `names` or else of the alphabet.

    Args:
        files: As `files_under` gives them.
        folder: Holds an image for each file, of the file's name or else of its <filename>.
    """
    source = Source(files, folder, ImageFolder(folder))
    return source.settled(read(source, names))


def _box(element: Element, from_0: bool) -> list[float]:
    if element.find("robndbox") is not None:  # roLabelImg's
        *box, radians = _numbers(element, "robndbox", "cx", "cy", "w", "h", "angle")
        return turned_box(from_centre(box), math.degrees(radians))
    if element.find("bndbox") is None and (polygon := element.find("polygon")) is not None:
        return box_round(_points(polygon))
    x0, y0, x1, y1 = _numbers(element, "bndbox", "xmin", "ymin", "xmax", "ymax")
    if degrees := _rotation(element):  # CVAT's, which counts from 0
        return turned_box(from_corners([x0, y0, x1, y1]), degrees)
    # VOC numbers pixels from 1, and includes both ends. A box that was dragged from its far
    # corner has its ends swapped.
    shift = 0 if from_0 or (x0, y0) == (x1, y1) else 1  # a click leaves a box of no size
    left, top = (low - shift if low else 0.0 for low in (min(x0, x1), min(y0, y1)))
    if 0 < max(x0, y0, x1, y1) < 1:
        raise ValueError("the box is in fractions of the image, where VOC's are in pixels")
    return [left, top, max(x0, x1) - left, max(y0, y1) - top]


def _numbers(element: Element, parent: str, *tags: str) -> list[float]:
    return [number(text_of(element, f"{parent}/{tag}"), tag) for tag in tags]


def _points(polygon: Element) -> list[float]:
    """<x1>, <y1>, <x2> and so on, or a <pt> or <point> with <x> and <y> for each."""
    xs, ys = (
        [each.text for each in polygon.iter() if re.fullmatch(rf"{axis}\d*", each.tag)]
        for axis in "xy"
    )
    return flat_points(zip(xs, ys, strict=True))


def _rotation(element: Element) -> float:
    for attribute in element.iterfind("attributes/attribute"):
        if attribute.findtext("name", "").strip().lower() == "rotation":
            return number(text_of(attribute, "value") or 0, "rotation")
    return 0


def _other_fields(element: Element) -> Record:
    fields = {tag: element.findtext(tag) for tag in ("pose", "truncated", "occluded", "difficult")}
    texts = {tag: text.strip() for tag, text in fields.items() if text is not None}
    return {tag: int(text) if text.isdecimal() else text for tag, text in texts.items()}
