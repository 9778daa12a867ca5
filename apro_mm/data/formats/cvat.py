"""CVAT's XML, for images or for video."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from apro_mm.data.annotations import Record
from apro_mm.data.files import blaming, number, whole_number
from apro_mm.data.folders import split_named
from apro_mm.data.images import MAX_IMAGE_PIXELS
from apro_mm.data.marks.strokes import (
    Drawing,
    Mark,
    Painting,
    area_in,
    checked_canvas,
    checked_points,
    label_of,
)
from apro_mm.data.masks import placed_mask_fields
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.objects import ImageObjects
from apro_mm.data.reading.shapes import (
    box_round,
    corners_of,
    ellipse_fields,
    flat_points,
    numbers,
    polygon_fields,
    turned_box,
)
from apro_mm.data.reading.source import Source
from apro_mm.data.reading.xml import read_xml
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
            labels = (e for e in labels if e.find("parent") is None and e.findtext("type") != "tag")
            boxes.declare(each.findtext("name") for each in labels)
        for index, element in enumerate([*root.iterfind("image"), *_frames(root, path)], 1):
            split = split_named(subset := element.get("subset", ""))
            if source.subset and split != source.subset:
                if split is None:
                    source.report.count(f"Images left out, as their subset {subset!r} is no split")
                continue
            with boxes.image_record(path, f"image {index}"):
                _read_image(boxes, element, f"image {index}")
    return boxes.finish()


def splits_in(path: Path) -> set[str]:
    """Those that the subsets of its images name."""
    subsets = {image.get("subset", "") for image in read_xml(path).iterfind("image")}
    return set(filter(None, map(split_named, subsets)))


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


def _names(image: Element) -> tuple[str, ...]:
    name, subset = image.attrib["name"], image.get("subset")
    return (f"{subset}/{name}", name) if subset else (name,)  # a project has a folder a subset


def _read_image(boxes: Collector, element: Element, place: str) -> None:
    image = boxes.add_image(*_names(element), size=(element.get("width"), element.get("height")))
    objects = ImageObjects(boxes, image)
    for index, shape in enumerate(element, 1):
        if shape.tag in ("box", "polygon", "ellipse", "mask"):
            with boxes.box_record(f"{place}, shape {index}"):
                fields, group = _fields(shape.tag, shape.attrib, image), shape.get("group_id")
                if attributes := {
                    a.attrib["name"]: a.text or "" for a in shape.iterfind("attribute")
                }:
                    fields["attributes"] = attributes
                objects.add(shape.attrib["label"], None if group == "0" else group, fields)
        else:
            boxes.leave_out(shape.tag)
    objects.finish()


def _fields(kind: str, shape: dict[str, str], image: Record) -> Record:
    degrees = number(shape.get("rotation") or 0, "rotation")
    if kind == "box":
        return dict(bbox=turned_box(box_round(numbers(shape, "xtl", "ytl", "xbr", "ybr")), degrees))
    if kind == "ellipse":
        return ellipse_fields(numbers(shape, "cx", "cy"), numbers(shape, "rx", "ry"), degrees)
    if kind == "polygon":
        return polygon_fields(_points(shape))
    return placed_mask_fields(*_patch(shape, image["width"] * image["height"]), image)


def _points(shape: dict[str, str]) -> list[float]:
    return flat_points(pair.split(",") for pair in shape["points"].split(";"))


def _patch(shape: dict[str, str], most_pixels: int) -> tuple[np.ndarray, int, int]:
    """A mask [h, w], and its left and top."""
    left, top, width, height = (
        whole_number(shape[name], name) for name in ("left", "top", "width", "height")
    )
    runs = [whole_number(run, "a run length") for run in shape["rle"].split(",")]
    if sum(runs) != width * height or sum(runs) > most_pixels:
        raise ValueError("the mask's run lengths do not add up to its box within the image")
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(height, width), left, top


def read_cvat_marks(path: Path, classes: Sequence[str]) -> list[tuple[tuple[str, ...], Drawing]]:
    """For each image, the names that it may have, and its shapes as marks."""
    root, drawings = read_xml(path), []
    if not any(child.tag in ("meta", "image", "track") for child in root):
        raise InputError(f"{path}: its XML is neither ScribbleSup's nor CVAT's")
    for place, image in enumerate([*root.iterfind("image"), *_frames(root, path)], 1):
        with blaming(path, f"image {place}"):
            stated = image.get("width"), image.get("height")
            names, size = _names(image), checked_canvas(*stated) if all(stated) else None
            shapes = sorted(enumerate(image, 1), key=lambda pair: int(pair[1].get("z_order", 0)))
        marks = []
        for index, shape in shapes:
            with blaming(path, f"image {place}, shape {index}"):
                if shape.tag != "tag":  # which is about the whole image
                    label = label_of(shape.attrib["label"], classes)
                    marks += _marks(shape.tag, shape.attrib, label)
        drawings.append((names, Drawing(marks, size)))
    return drawings


def _marks(kind: str, shape: dict[str, str], label: int) -> list[Mark]:
    if kind == "polyline":
        return [Mark(label, checked_points(_points(shape)))]
    if kind == "points":
        return [Mark(label, [point]) for point in checked_points(_points(shape))]
    if kind == "mask":
        return [Painting.of(label, *_patch(shape, MAX_IMAGE_PIXELS))]
    if kind == "box":
        box = box_round(numbers(shape, "xtl", "ytl", "xbr", "ybr"))
        return [area_in(label, corners_of(box, number(shape.get("rotation") or 0, "rotation")))]
    if kind in ("polygon", "ellipse"):
        return [area_in(label, _fields(kind, shape, {})["segmentation"][0])]
    raise ValueError(f"a <{kind}> cannot be drawn as a mark")
