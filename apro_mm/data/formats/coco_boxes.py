"""A COCO `bbox` as tools really write it: turned, dragged backwards, or in fractions."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from apro_mm.data.annotations import Record, has_mask
from apro_mm.data.files import number, whole_number
from apro_mm.data.masks import box_of, check_run_lengths
from apro_mm.data.reading.report import Report
from apro_mm.data.reading.shapes import (
    box_round,
    fits,
    flat_points,
    from_centre,
    from_corners,
    overhang,
    rounded,
    scaled,
    turned_box,
)
from apro_mm.errors import AmbiguityError

LARGEST_FRACTION = 1.5  # a box may overhang
CORNERS, SIZES = 0, 1  # Detectron2's `bbox_mode`


def read_box(annotation: Record, report: Report) -> None:
    """Makes `bbox`, `area`, `iscrowd` and `ignore` regular, in place."""
    _read_flat_polygon(annotation)
    box = annotation.get("bbox") or _box_round_mask(annotation, report) or annotation["bbox"]
    if not isinstance(box, list) or len(box) != 4:
        raise ValueError(f"bbox must be [x, y, width, height], got {box!r}")
    annotation["bbox"] = box = [
        v if type(v) is int and abs(v) < 2**53 else number(v, "bbox") for v in box
    ]
    area = annotation.get("area")
    if type(area) is not int:
        annotation["area"] = box[2] * box[3] if area in (None, "") else number(area, "area")
    annotation["iscrowd"] = _flag(annotation.get("iscrowd"), "iscrowd")
    if "ignore" in annotation:
        annotation["ignore"] = _flag(annotation["ignore"], "ignore")
    if annotation["iscrowd"] and _is_cvats_mask(annotation):
        report.count("CVAT's masks, read as objects though it flags them all as crowds")
        annotation["iscrowd"] = 0

    if annotation.get("bbox_mode") == CORNERS:
        annotation["bbox_mode"] = SIZES
        _replace_box(annotation, from_corners(box))
    x, y, width, height = annotation["bbox"]
    if width < 0 or height < 0:
        report.count("Boxes of negative size, whose ends were swapped")
        _replace_box(annotation, [min(x, x + width), min(y, y + height), abs(width), abs(height)])
    _make_upright(annotation, report)


def _read_flat_polygon(annotation: Record) -> None:
    """One polygon may lack the list round it, or be pairs of x and y."""
    mask = annotation.get("segmentation")
    if not isinstance(mask, list) or len(mask) < 3:
        return
    if all(isinstance(each, list) and len(each) == 2 for each in mask):
        mask = flat_points(mask)
    if not any(isinstance(each, list | dict) for each in mask):
        annotation["segmentation"] = [mask]


def _box_round_mask(annotation: Record, report: Report) -> list[float] | None:
    if not has_mask(annotation):
        return None
    report.count("Annotations without a bbox, given the box round their mask")
    if isinstance(mask := annotation["segmentation"], list):
        return box_round([number(value, "a coordinate") for part in mask for value in part])
    check_run_lengths(mask, [whole_number(side, "the mask's size") for side in mask["size"]])
    return box_of(mask, mask["size"])


def _is_cvats_mask(annotation: Record) -> bool:
    """There a true crowd has an attribute that says so."""
    attributes = annotation.get("attributes")
    if not (isinstance(attributes, dict) and "occluded" in attributes):
        return False
    said = [str(attributes.get(name)).lower() for name in ("is_crowd", "iscrowd", "crowd")]
    return isinstance(annotation.get("segmentation"), dict) and not {"true", "1"} & set(said)


def _make_upright(annotation: Record, report: Report) -> None:
    """CVAT's box is as it was before its turn. A mask, and the box round it, are already turned."""
    attributes = annotation.get("attributes")
    if not isinstance(attributes, dict) or has_mask(annotation):
        return
    if degrees := number(attributes.get("rotation") or 0, "rotation"):
        report.count("Turned boxes, read as the upright box round them")
        annotation["turned_bbox"] = [*annotation["bbox"], degrees]
        attributes["rotation"] = 0.0  # so that what we write is not turned again
        _replace_box(annotation, turned_box(annotation["bbox"], degrees))


def _replace_box(annotation: Record, box: list[float]) -> None:
    annotation["bbox"] = box
    if not has_mask(annotation):
        annotation["area"] = box[2] * box[3]


def _flag(value: Any, name: str) -> int:
    words = {"none": 0, "": 0, "false": 0, "true": 1}
    word = str(value).strip().lower()
    return words[word] if word in words else int(whole_number(value, name) != 0)


def settle_units(coco: Record, path: str | Path, report: Report) -> None:
    """Scales boxes that are all fractions, and refuses those that are not COCO's kind."""
    sizes = {image["id"]: (image["width"], image["height"]) for image in coco["images"]}
    annotations = coco["annotations"]
    if are_fractions([value for each in annotations for value in each["bbox"]]):
        report.notes.append("The boxes are fractions of their images, and were scaled to pixels.")
        for annotation in annotations:
            _scale(annotation, sizes[annotation["image_id"]])
    boxes = [(each["bbox"], sizes[each["image_id"]]) for each in annotations]
    overhanging = sum(overhang(box, *size) > 0.05 for box, size in boxes)
    if overhanging < max(2, len(boxes) / 4):
        return
    for reading, as_box in (("two corners", from_corners), ("a centre and a size", from_centre)):
        if all(fits(as_box(box), *size) for box, size in boxes):
            raise AmbiguityError(
                f"{path}: {overhanging:,} of {len(boxes):,} boxes overhang their images, and none "
                f"would as {reading}. A COCO bbox is the top left corner, the width and the height"
            )


def are_fractions(values: list[float]) -> bool:
    return any(value % 1 for value in values) and max(map(abs, values)) <= LARGEST_FRACTION


def _scale(annotation: Record, size: tuple[int, int]) -> None:
    annotation["bbox"] = rounded(scaled(annotation["bbox"], *size))
    if annotation["area"] <= LARGEST_FRACTION:
        annotation["area"] *= size[0] * size[1]
    if has_mask(annotation) and isinstance(parts := annotation["segmentation"], list):
        for part in parts:
            if all(isinstance(value, int | float) for value in part) and are_fractions(part):
                part[:] = rounded(scaled(part, *size))
