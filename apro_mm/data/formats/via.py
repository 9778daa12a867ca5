"""The VGG Image Annotator's JSON, versions 1 and 2."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from apro_mm.data.annotations import Record
from apro_mm.data.files import number, read_json
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.shapes import (
    ellipse_fields,
    flat_points,
    numbers,
    polygon_fields,
    turned_box,
)
from apro_mm.data.reading.source import Source
from apro_mm.errors import AmbiguityError, InputError

CLASS_ATTRIBUTES = ("class", "label", "category", "name", "type")  # the likeliest first
NO_CLASS = "object"


def recognises(start: str) -> bool:
    keys = r'"(shape_attributes|file_attributes|_via_\w+|vid_list)"\s*:'
    return start.startswith(("{", "[")) and bool(re.search(keys, start))


def read(source: Source) -> Record:
    boxes = Collector(source)
    for path in source.files.values():
        entries, options = _entries(path), _options(path)
        attribute = _class_attribute(entries, path, source, options)
        for index, entry in enumerate(entries, 1):
            with boxes.image_record(path, f"image {index}"):
                boxes.add_image(entry["filename"])
                for count, region in enumerate(_listed(entry["regions"]), 1):
                    with boxes.box_record(f"image {index}, region {count}"):
                        _add_region(boxes, region, attribute, options.get(attribute, {}))
    return boxes.finish()


def _entries(path: Path) -> list:
    content = read_json(path)
    if isinstance(content, dict) and "vid_list" in str(content.get("project")):
        raise InputError(f"{path}: VIA 3 is not read; use the export of VIA 2")
    if isinstance(content, dict):
        content = content.get("_via_img_metadata", content)
    if not isinstance(content, dict | list):
        raise InputError(f"{path}: not VIA's regions")
    return _listed(content)


def _options(path: Path) -> dict[str | None, dict]:
    """For each attribute of a project that is chosen from a list: the descriptions by their ids."""
    with suppress(KeyError, TypeError, AttributeError):
        attributes = read_json(path)["_via_attributes"]["region"].items()
        return {name: dict(each["options"]) for name, each in attributes if each.get("options")}
    return {}


def _listed(records: Any) -> list:
    return list(records.values() if isinstance(records, dict) else records)


def _class_attribute(entries: list, path: Path, source: Source, options: dict) -> str | None:
    used: dict[str, None] = {}
    for entry in entries:
        try:
            for region in _listed(entry["regions"]):
                filled = (key for key, value in region["region_attributes"].items() if value != "")
                used.update(dict.fromkeys(filled))
        except (KeyError, TypeError, AttributeError):
            continue  # reading that entry names its fault
    if len(used) < 2:
        return next(iter(used), None)
    listed = [key for key in used if key in options]
    by_word = {key.strip().lower(): key for key in used}
    likely = [by_word[word] for word in CLASS_ATTRIBUTES if word in by_word]
    likely.sort(key=lambda key: key not in listed)  # free text is seldom the class
    if not (likely := likely or (listed if len(listed) == 1 else [])):
        raise AmbiguityError(
            f"{path}: which of the attributes {', '.join(used)} is the class? Name it 'class'"
        )
    source.report.notes.append(f"Of the attributes {', '.join(used)}, {likely[0]} is the class.")
    return likely[0]


def _add_region(boxes: Collector, region: Record, attribute: str | None, options: dict) -> None:
    shape = region["shape_attributes"]
    kind = shape["name"].strip().lower()
    if kind == "rect":
        fields = dict(bbox=turned_box(numbers(shape, "x", "y", "width", "height"), 0))
    elif kind == "polygon":
        points = zip(shape["all_points_x"], shape["all_points_y"], strict=True)
        fields = polygon_fields(flat_points(points))
    elif kind in ("circle", "ellipse"):
        radii = numbers(shape, "r", "r") if kind == "circle" else numbers(shape, "rx", "ry")
        degrees = math.degrees(number(shape.get("theta") or 0, "theta"))
        fields = ellipse_fields(numbers(shape, "cx", "cy"), radii, degrees)
    else:
        return boxes.leave_out(kind)
    name = NO_CLASS if attribute is None else _one_name(region["region_attributes"][attribute])
    is_number = str(name).strip().isdecimal()
    boxes.add_box((is_number and options.get(str(name))) or name, **fields)


def _one_name(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ticked = [name for name, is_ticked in value.items() if is_ticked]
    if len(ticked) != 1:
        raise ValueError(f"one class must be ticked, got {ticked}")
    return ticked[0]
