"""The one form that boxes take in memory, whichever format they came in: COCO's, made regular."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from apro_mm.data.images import checked_size

Record = dict[str, Any]


def class_names(coco: Record) -> tuple[str, ...]:
    """In the order of their ids, which does not depend on how a file lists them."""
    return tuple(category["name"] for category in ordered_categories(coco))


def ordered_categories(coco: Record) -> list[Record]:
    return sorted(coco["categories"], key=lambda c: (isinstance(c["id"], str), c["id"]))


def add_image(
    coco: Record, folder: Path, path: Path, size: tuple[int, int] | None = None
) -> Record:
    """Checks an image of `folder`, against a width and height if given, and appends its record."""
    width, height = checked_size(path, size)
    name = path.relative_to(folder).as_posix()
    coco["images"].append(
        dict(id=len(coco["images"]) + 1, file_name=name, width=width, height=height)
    )
    return coco["images"][-1]


def annotations_by_image(annotations: Iterable[Record]) -> dict[int | str, list[Record]]:
    groups = defaultdict(list)
    for annotation in annotations:
        groups[annotation["image_id"]].append(annotation)
    return dict(groups)


def add_box(coco: Record, category_id: int | str, box: list[float], **fields: Any) -> None:
    """Appends a box, as x, y, width and height, to the last image."""
    ids = dict(id=len(coco["annotations"]) + 1, image_id=coco["images"][-1]["id"])
    shape = dict(bbox=box, area=box[2] * box[3], iscrowd=0)
    coco["annotations"].append(dict(ids, category_id=category_id, **shape, **fields))


def clipped_box(annotation: Record, image: Record) -> list[float] | None:
    """x0, y0, x1, y1 within the image, or None if a side of that is under a pixel."""
    x, y, width, height = annotation["bbox"]
    box = [max(x, 0), max(y, 0), min(x + width, image["width"]), min(y + height, image["height"])]
    return box if box[2] - box[0] >= 1 and box[3] - box[1] >= 1 else None


def is_ignored(annotation: Record) -> bool:
    return bool(annotation["iscrowd"] or annotation.get("ignore"))


def has_mask(annotation: Record) -> bool:
    segmentation = annotation.get("segmentation")
    if isinstance(segmentation, dict):
        return bool(segmentation.get("counts"))
    return isinstance(segmentation, list) and any(
        isinstance(polygon, list) and len(polygon) >= 6 for polygon in segmentation
    )


def box_pixels(bbox: Sequence[float], size: Sequence[int]) -> tuple[slice, slice]:
    """The rows and columns of a COCO box in an image of this height and width."""
    x, y, width, height = bbox
    return _pixels_between(y, y + height, size[0]), _pixels_between(x, x + width, size[1])


def _pixels_between(start: float, end: float, limit: int) -> slice:
    """Along one axis. A span that is too thin to round to a pixel gets the one at its middle."""
    first, last = (math.floor(_clamp(edge, 0, limit) + 0.5) for edge in (start, end))
    if first < last:
        return slice(first, last)
    visible_start, visible_end = max(start, min(end, 0)), min(end, max(start, limit))
    middle = math.floor(_clamp((visible_start + visible_end) / 2, -1, limit))
    return slice(max(middle, 0), min(middle + 1, limit))


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
