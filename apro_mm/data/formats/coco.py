"""Boxes in COCO JSON."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from apro_mm.data.annotations import Record
from apro_mm.data.files import blaming, number, read_json, whole_number
from apro_mm.data.images import checked_size
from apro_mm.data.names import clean_name
from apro_mm.errors import InputError


def holds(ann: Path, classes: Path | None) -> bool:
    return not ann.is_dir() and ann.suffix.lower() not in (".xml", ".txt")


def read(ann: Path, images: Path, classes: Path | None) -> Record:
    if classes is not None:
        raise InputError(f"{ann} names its own classes; {classes} is for VOC or YOLO labels")
    coco = read_coco(ann)
    for image in tqdm(coco["images"], "Checking images", delay=2):
        checked_size(images / image["file_name"], (image["width"], image["height"]))
    return coco


def read_coco(path: str | Path) -> Record:
    """A COCO file with its standard fields checked and made regular, and all others kept.

    Numbers are numbers, file names use forward slashes, and every annotation has `id`, `area`
    and `iscrowd`. `segmentation` is left as it is.
    """
    coco = read_json(path)
    if not isinstance(coco, dict):
        raise InputError(f"{path}: expected an object with images, annotations and categories")
    coco.setdefault("annotations", [])
    images = _read_section(path, coco, "images", _read_image)
    categories = _read_section(path, coco, "categories", _read_category)
    names = [category["name"] for category in coco["categories"]]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{path}: two categories are named {repeated!r}")

    def read_annotation(annotation: Record) -> None:
        for field, known in (("image_id", images), ("category_id", categories)):
            if (key := _identifier(annotation[field], field)) not in known:
                raise ValueError(f"{field} {key!r} is not listed in the file")
            annotation[field] = known[key]
        _read_box(annotation)

    used = _read_section(path, coco, "annotations", read_annotation, needs_id=False)
    next_id = max((known for known in used if isinstance(known, int)), default=0) + 1
    for annotation in coco["annotations"]:
        if annotation.get("id") is None:
            annotation["id"], next_id = next_id, next_id + 1
    return coco


def _read_section(
    path: str | Path, coco: Record, name: str, read: Callable[[Record], None], needs_id: bool = True
) -> dict[int | str, int | str]:
    """Reads a list of records in place, and returns their ids by the `_identifier` of each."""
    if not isinstance(coco.get(name), list):
        raise InputError(f"{path}: expected a list named {name!r}")
    ids: dict[int | str, int | str] = {}
    # Beside an id such as "007" or "cat", all ids that are text are names, and stay as they are.
    has_names = any(isinstance(r, dict) and _is_name(r.get("id")) for r in coco[name])
    for index, record in enumerate(coco[name]):
        with blaming(path, f"{name}[{index}]"):
            if not isinstance(record, dict):
                raise ValueError(f"expected an object, got {record!r}")
            if needs_id or record.get("id") is not None:
                if (key := _identifier(record["id"], "id")) in ids:
                    raise ValueError(f"id {key!r} is used twice")
                stays = has_names and isinstance(record["id"], str)
                record["id"] = ids[key] = record["id"] if stays else key
            read(record)
    return ids


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and not re.fullmatch(r"\s*(0|-?[1-9]\d*)\s*", value)


def _identifier(value: Any, name: str) -> int | str:
    """7 and "7" are the same id. Some tools use names as ids."""
    if isinstance(value, str) and not value.strip().removeprefix("-").isdecimal():
        return value
    return whole_number(value, name)


def _read_image(image: Record) -> None:
    if not isinstance(image["file_name"], str):
        raise ValueError(f"file_name must be text, got {image['file_name']!r}")
    image["file_name"] = image["file_name"].replace("\\", "/")
    for field in ("width", "height"):
        image[field] = whole_number(image[field], field)
        if image[field] <= 0:
            raise ValueError(f"{field} must be positive, got {image[field]}")


def _read_category(category: Record) -> None:
    category["name"] = clean_name(category["name"])


def _read_box(annotation: Record) -> None:
    box = annotation["bbox"]
    if not isinstance(box, list) or len(box) != 4:
        raise ValueError(f"bbox must be [x, y, width, height], got {box!r}")
    annotation["bbox"] = box = [v if type(v) is int else number(v, "bbox") for v in box]
    area = annotation.get("area")
    if type(area) is not int:
        annotation["area"] = box[2] * box[3] if area in (None, "") else number(area, "area")
    annotation["iscrowd"] = _flag(annotation.get("iscrowd"), "iscrowd")
    if "ignore" in annotation:
        annotation["ignore"] = _flag(annotation["ignore"], "ignore")


def _flag(value: Any, name: str) -> int:
    words = {"none": 0, "": 0, "false": 0, "true": 1}
    word = str(value).strip().lower()
    return words[word] if word in words else int(whole_number(value, name) != 0)
