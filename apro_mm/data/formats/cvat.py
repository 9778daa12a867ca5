"""CVAT's XML, for images or for video."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from apro_mm.data.annotations import Record
from apro_mm.data.collector import Collector
from apro_mm.data.files import blaming, number, whole_number
from apro_mm.data.masks import placed_mask_fields
from apro_mm.data.shapes import (
    box_round,
    ellipse_fields,
    flat_points,
    numbers,
    polygon_fields,
    turned_box,
)
from apro_mm.data.source import Source
from apro_mm.data.xml import read_xml
from apro_mm.errors import InputError


def recognises(start: str) -> bool:
    root = re.search(r"<(\w+:)?(annotations?)[\s>]", start, re.I)
    return start.startswith("<") and root is not None and root[2].lower() == "annotations"


def read(source: Source) -> Record:
    boxes = Collector(source)
    for path in source.files.values():
        root = read_xml(path)
        if root.tag != "annotations":
            raise InputError(f"{path}: not CVAT's <annotations>")
        with blaming(path, "meta"):
            labels = root.iterfind("meta//labels/label")
            boxes.declare(each.findtext("name") for each in labels if each.find("parent") is None)
        for index, element in enumerate([*root.iterfind("image"), *_frames(root, path)], 1):
            with boxes.image_record(path, f"image {index}"):
                _read_image(boxes, element, f"image {index}")
    return boxes.finish()


def _frames(root: Element, path: Path) -> list[Element]:
    """The shapes of all tracks, regrouped as images with the names that CVAT gives frames."""
    shapes = defaultdict(list)
    for index, track in enumerate(root.iterfind("track"), 1):
        with blaming(path, f"track {index}"):
            for shape in track:
                if "frame" in shape.attrib and shape.get("outside", "0").strip() != "1":
                    shape.set("label", track.attrib["label"])
                    shapes[whole_number(shape.attrib["frame"], "frame")].append(shape)
    images = []
    for frame in sorted(shapes):
        images.append(Element("image", name=f"frame_{frame:06d}"))
        images[-1].extend(shapes[frame])
    return images


def _read_image(boxes: Collector, element: Element, place: str) -> None:
    name, subset = element.attrib["name"], element.get("subset")
    names = [f"{subset}/{name}", name] if subset else [name]  # a project has a folder a subset
    image = boxes.add_image(*names, size=(element.get("width"), element.get("height")))
    for index, shape in enumerate(element, 1):
        if shape.tag in ("box", "polygon", "ellipse", "mask"):
            with boxes.box_record(f"{place}, shape {index}"):
                boxes.add_box(shape.attrib["label"], **_fields(shape.tag, shape.attrib, image))
        else:
            boxes.leave_out(shape.tag)


def _fields(kind: str, shape: dict[str, str], image: Record) -> Record:
    degrees = number(shape.get("rotation") or 0, "rotation")
    if kind == "box":
        return dict(bbox=turned_box(box_round(numbers(shape, "xtl", "ytl", "xbr", "ybr")), degrees))
    if kind == "ellipse":
        return ellipse_fields(numbers(shape, "cx", "cy"), numbers(shape, "rx", "ry"), degrees)
    if kind == "polygon":
        return polygon_fields(flat_points(pair.split(",") for pair in shape["points"].split(";")))
    left, top, width, height = (
        whole_number(shape[name], name) for name in ("left", "top", "width", "height")
    )
    runs = [whole_number(run, "a run length") for run in shape["rle"].split(",")]
    if sum(runs) != width * height or sum(runs) > image["width"] * image["height"]:
        raise ValueError("the mask's run lengths do not add up to its box within the image")
    patch = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(height, width)
    return placed_mask_fields(patch, left, top, image)
