"""COCO results: a list of found objects, whose ids mean something only beside a set."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from pycocotools import mask as mask_utils

from apro_mm.data.annotations import Record, has_mask
from apro_mm.data.files import blaming, number, read_json
from apro_mm.data.folders import file_key
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.masks import check_masks, encoded
from apro_mm.errors import InputError
from apro_mm.log import logger

LISTING = "images.json"  # which `predict` writes beside its results


def read_results(path: Path, truth: Record) -> tuple[list[Record], list[Record]]:
    """The results with the truth's image ids, and the categories that their category ids mean.

    If the file, or an images.json beside a results.json, lists images and categories, those are
    matched by name. Otherwise the ids must be the truth's own.
    """
    content, listing = read_json(path), None
    if isinstance(content, dict) and "images" in content:
        listing = read_coco(path)
        content = [
            {"score": each.get("mask_confidence", 1.0), **each} for each in listing["annotations"]
        ]
    elif path.name == "results.json" and path.with_name(LISTING).is_file():
        listing = read_coco(path.with_name(LISTING))
    if not isinstance(content, list):
        raise InputError(f"{path}: expected a list of COCO results")
    images = (
        _images_by_name(listing, truth, path) if listing else {i["id"]: i for i in truth["images"]}
    )
    categories = (listing or truth)["categories"]
    image_of = _by_id(images, "image_id")
    category_of = _by_id({each["id"]: each["id"] for each in categories}, "category_id")
    results = []
    for index, each in enumerate(content):
        with blaming(path, f"result {index}"):
            if (image := image_of(each["image_id"])) is not None:
                ids = dict(image_id=image["id"], category_id=category_of(each["category_id"]))
                results.append(ids | _shape_of(each, image, path) | dict(score=_score(each)))
    if left_out := len(content) - len(results):
        logger.warning(f"Results for images that the truth lacks are left out: {left_out:,}.")
    return results, categories


def _by_id(known: dict, field: str) -> Callable[[Any], Any]:
    """7, 7.0 and "7" are the same id."""
    as_text = {str(key): value for key, value in known.items()}

    def find(key: Any) -> Any:
        if not isinstance(key, bool) and (key in known or str(key) in as_text):
            return known[key] if key in known else as_text[str(key)]
        raise ValueError(
            f"{field} {key!r} is not listed. Were these results made for these labels?"
        )

    return find


def _images_by_name(listing: Record, truth: Record, path: Path) -> dict[int | str, Record | None]:
    def parts(image: Record) -> tuple[str, ...]:
        return PurePosixPath(file_key(image["file_name"])).parts

    named = defaultdict(list)
    for image in truth["images"]:
        named[parts(image)[-1]].append(image)
    matched: dict[int | str, Record | None] = {}
    for image in listing["images"]:
        own = parts(image)
        matches = named[own[-1]]
        if len(matches) > 1:  # their folders may tell them apart
            matches = [
                m
                for m in matches
                if all(a == b for a, b in zip(own[::-1], parts(m)[::-1], strict=False))
            ]
        if len(matches) > 1:
            raise InputError(f"{path}: {image['file_name']} could be several images of the truth")
        if matches and any(matches[0][side] != image[side] for side in ("width", "height")):
            raise InputError(f"{path}: {image['file_name']} has another size than in the truth")
        matched[image["id"]] = matches[0] if matches else None
    found = [image["id"] for image in matched.values() if image]
    if not found or len(set(found)) < len(found):
        raise InputError(f"{path}: its images do not match those of the truth, one to one by name")
    if missing := len(truth["images"]) - len(found):
        logger.warning(f"Images that were not predicted count as missed: {missing:,}.")
    return matched


def _score(result: Record) -> float:
    if not 0 <= (score := number(result["score"], "score")) <= 1:
        raise ValueError(f"score must be from 0 to 1, got {score:g}")
    return score


def _shape_of(result: Record, image: Record, path: Path) -> Record:
    """`bbox` and `area`, and any `segmentation` as run lengths."""
    shape: Record = {}
    if has_mask(result):
        check_masks(dict(images=[image], annotations=[dict(result, image_id=image["id"])]), path)
        lengths = encoded(result["segmentation"], (image["height"], image["width"]))
        box, area = mask_utils.toBbox(lengths).tolist(), int(mask_utils.area(lengths))
        shape = dict(segmentation=lengths, bbox=box, area=area)
    if result.get("bbox") or not shape:
        if not isinstance(result["bbox"], list) or len(result["bbox"]) != 4:
            raise ValueError(f"bbox must be x, y, width and height, got {result['bbox']!r}")
        shape["bbox"] = box = [number(value, "bbox") for value in result["bbox"]]
        if min(box[2:]) < 0:
            raise ValueError(f"bbox has a negative width or height: {box}")
        shape.setdefault("area", box[2] * box[3])
    return shape
