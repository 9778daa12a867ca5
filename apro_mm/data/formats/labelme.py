"""LabelMe's JSON, a file an image."""

from __future__ import annotations

import base64
import hashlib
import io
import json
import math
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from apro_mm.data.annotations import Record
from apro_mm.data.files import blaming, cache_folder, new_folder, read_json, replacing
from apro_mm.data.images import copy_as_shown
from apro_mm.data.marks.strokes import (
    IGNORE,
    Drawing,
    Mark,
    Painting,
    area_in,
    checked_canvas,
    checked_points,
    label_of,
)
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import placed_mask_fields
from apro_mm.data.outlines import pixel_outlines
from apro_mm.data.patches import MaskPatch
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.objects import ImageObjects
from apro_mm.data.reading.shapes import (
    box_round,
    corners_of,
    ellipse_fields,
    flat_points,
    polygon_fields,
)
from apro_mm.data.reading.source import Source
from apro_mm.errors import InputError

MARKS = ("point", "points", "line", "linestrip")
RECTANGLES = ("rectangle", "oriented_rectangle", "rotation")
POLYGONS = ("polygon", "quadrilateral")
BACKGROUNDS = ("_background_", "__background__")
VERSION = "5.4.1"  # of LabelMe, whose files these are like


def recognises(start: str) -> bool:
    return start.startswith("{") and bool(re.search(r'"(shapes|imagePath|imageData)"\s*:', start))


def read(source: Source) -> Record:
    boxes = Collector(source)
    for key, path in source.each_file():
        with boxes.image_record(path):
            content = _read_file(path)
            stated = str(content.get("imagePath") or "").replace("\\", "/")
            size = content.get("imageWidth"), content.get("imageHeight")
            # Its own name comes first, as files are often renamed and imagePath is not.
            names = key + os.path.splitext(stated)[1], key, stated
            embedded = partial(_unpacked, content, path) if content.get("imageData") else None
            image = boxes.add_image(*names, size=size, embedded=embedded)
            _add_shapes(boxes, content["shapes"], image)
    return boxes.finish()


def _read_file(path: str | Path) -> Record:
    content = read_json(path)
    if not isinstance(content, dict) or not isinstance(content.get("shapes"), list):
        raise InputError(f"{path}: not a LabelMe file, which has a list named 'shapes'")
    return content


def _kind(shape: Record) -> str:
    return str(shape.get("shape_type") or "polygon").strip().lower()


def _unpacked(content: Record, path: Path) -> Path:
    """Its `imageData`, as a file in the cache."""
    data = base64.b64decode(content["imageData"])
    digest = hashlib.sha256(os.fsencode(path.resolve().parent)).hexdigest()[:16]
    suffix = ".jpg" if data.startswith(b"\xff\xd8") else ".png"
    copy = cache_folder() / f"embedded-1-{digest}" / (path.stem + suffix)
    with replacing(copy, durable=False) as unfinished:
        unfinished.write_bytes(data)
    return copy


def _add_shapes(boxes: Collector, shapes: list, image: Record) -> None:
    objects = ImageObjects(boxes, image)
    for index, shape in enumerate(shapes):
        with boxes.box_record(f"shapes[{index}]"):
            if (kind := _kind(shape)) in MARKS:
                boxes.leave_out(kind)
            else:
                fields = _fields(kind, shape, image)
                outline = flat_points(shape["points"]) if kind in POLYGONS else None
                add_drawn(
                    objects,
                    shape["label"],
                    shape.get("group_id"),
                    fields,
                    outline,
                    shape.get("difficult") is True,
                )
    objects.finish()


def add_drawn(
    objects: ImageObjects,
    name: Any,
    group: Any,
    fields: Record,
    outline: list[float] | None,
    may_be_hole: bool = False,
) -> None:
    """By LabelMe's rules: an `outline` is filled too, and the background cuts what is under it."""
    report, word = objects.boxes.report, str(name).strip().lower()
    if word == IGNORE:
        return report.count(f"Shapes left out, as they are labelled {IGNORE}")
    mask = fields.get("segmentation") or [corners_of(fields["bbox"])]
    if not (outline or word in BACKGROUNDS):
        return objects.add(name, group, fields)
    patch = (
        MaskPatch.filled(outline, objects.size)
        if outline
        else MaskPatch.from_coco(mask, objects.size)
    )
    if word in BACKGROUNDS:
        report.count("Shapes of the background, cut from the masks under them")
        objects.cut(patch)
    elif may_be_hole and objects.cut_if_within(name, group, patch):  # X-AnyLabeling's way
        report.count("Polygons read as holes, as they are marked difficult and lie within another")
    else:
        objects.add(name, group, dict(fields, segmentation=patch))


def _fields(kind: str, shape: Record, image: Record) -> Record:
    points = flat_points(shape["points"])
    if kind in RECTANGLES:
        return dict(bbox=box_round(points))
    if kind in POLYGONS:
        return polygon_fields(points)
    if kind == "circle":
        radius = math.dist(points[:2], points[2:])
        return ellipse_fields(points[:2], (radius, radius))
    if kind == "mask":
        return placed_mask_fields(
            _patch(shape["mask"], image["width"], image["height"]),
            int(points[0]),
            int(points[1]),
            image,
        )
    raise ValueError(f"the shape_type {kind!r} is not known")


def _patch(text: str, width: float, height: float) -> np.ndarray:
    try:
        with Image.open(io.BytesIO(base64.b64decode(text)), formats=["PNG"]) as patch:
            if patch.width > width + 1 or patch.height > height + 1:
                raise ValueError("its mask is larger than the image")
            return np.array(patch.convert("L")) > 0
    except (OSError, Image.DecompressionBombError):
        raise ValueError("its mask is not a whole PNG") from None


def write(masked: MaskedSet, out: Path) -> None:
    with new_folder(out) as folder:
        for stem, image, objects in masked.by_image():
            shapes = [
                dict(
                    label=masked.names[annotation["category_id"]],
                    points=outline.tolist(),
                    group_id=group,
                    shape_type="polygon",
                    flags={},
                )
                for group, annotation in enumerate(objects, 1)
                for outline in masked.outlines(annotation, image, pixel_outlines)
            ]
            copy = copy_as_shown(masked.folder / image["file_name"], folder, stem)
            size = dict(imageHeight=image["height"], imageWidth=image["width"])
            content = dict(version=VERSION, flags={}, shapes=shapes, imagePath=copy.name, **size)
            copy.with_suffix(".json").write_text(json.dumps(dict(content, imageData=None)))


def image_names(path: Path) -> list[str]:
    """The name of its image, if the file states one."""
    stated = str(_read_file(path).get("imagePath") or "").replace("\\", "/")
    return [stated.rpartition("../")[2]] if stated else []


def read_labelme(path: str | Path, classes: Sequence[str]) -> Drawing:
    """A LabelMe file as marks: points and lines are drawn, and closed shapes filled."""
    content, marks = _read_file(path), []
    with blaming(path, "imageWidth and imageHeight"):
        stated = content.get("imageWidth"), content.get("imageHeight")
        size = checked_canvas(*stated) if all(stated) else None
    for index, shape in enumerate(content["shapes"]):
        with blaming(path, f"shapes[{index}]"):
            marks += _marks(shape, label_of(shape["label"], classes), size)
    return Drawing(marks, size)


def _marks(shape: Record, label: int, size: tuple[int, int] | None) -> list[Mark]:
    kind, flat = _kind(shape), flat_points(shape["points"])
    points = checked_points(flat)
    if kind.startswith("line") and kind in MARKS:
        return [Mark(label, points)]
    if kind in MARKS:
        return [Mark(label, [point]) for point in points]
    if kind == "mask":
        patch = _patch(shape["mask"], *(size or (math.inf, math.inf)))
        return [Painting.of(label, patch, int(flat[0]), int(flat[1]))]
    if kind in RECTANGLES:
        is_upright = kind == "rectangle" or len(points) == 2
        return [area_in(label, corners_of(box_round(flat)) if is_upright else flat)]
    return [area_in(label, _fields(kind, shape, {})["segmentation"][0])]
