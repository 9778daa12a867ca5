"""The boxes to train on, and those to validate against."""

from __future__ import annotations

import hashlib
import json
import random
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from apro_mm.data.annotations import Record, annotations_by_image, clipped_box, has_mask, is_ignored
from apro_mm.data.files import blaming
from apro_mm.data.masks import check_masks
from apro_mm.data.names import class_index
from apro_mm.data.reading.boxes import BoxSet, load_boxes
from apro_mm.data.reading.discovery import OTHER_SPLITS
from apro_mm.errors import InputError
from apro_mm.workflows.train.options import TrainOptions

FEWEST_TO_SPLIT, MOST_HELD_OUT = 10, 50  # images


def read_training_boxes(options: TrainOptions) -> BoxSet:
    """With any masks that they have."""
    ann = options.ann
    assert ann is not None
    reading = options.classes, options.format, options.split, options.strict
    boxes = load_boxes(ann, options.images, *reading, decodes=True).logged()
    images = {image["id"]: image for image in boxes.coco["images"]}
    usable = [each for each in boxes.coco["annotations"] if not is_ignored(each)]
    if not any(clipped_box(each, images[each["image_id"]]) for each in usable):
        raise InputError(
            f"{ann}: there is no box to learn from, other than crowds and boxes under a "
            "pixel. A COCO bbox is x, y, width and height, in pixels"
        )
    if options.use_masks:
        if not any(map(has_mask, usable)):
            raise InputError(f"{ann}: --use-masks was given, but no object has a mask")
        check_masks(boxes.coco, ann)
    return boxes


def without_masks(boxes: BoxSet) -> BoxSet:
    annotations = [
        {name: value for name, value in each.items() if name != "segmentation"}
        for each in boxes.coco["annotations"]
    ]
    return boxes._replace(coco=dict(boxes.coco, annotations=annotations))


def read_validation(options: TrainOptions, ann: Path, categories: list[Record]) -> BoxSet:
    """With these categories, which are the training set's."""
    images = options.val_images or options.images
    val = load_boxes(
        ann, images, options.classes, options.format, None, options.strict, "val", decodes=True
    )
    notes = [note for note in val.warnings if not note.startswith(OTHER_SPLITS)]
    if not val._replace(warnings=notes).logged().coco["annotations"]:
        raise InputError(f"{ann}: there is no box to validate against")
    check_masks(val.coco, ann)
    return val._replace(coco=_with_categories(val.coco, categories, ann))


def images_to_hold_out(coco: Record, share: float, is_chosen: bool) -> list[int | str]:
    """The ids of images with boxes, at random. Each class keeps most of its boxes for training.

    Unless the user has chosen the share, a tiny set keeps all, and a large one gives few.
    """
    groups = annotations_by_image(each for each in coco["annotations"] if not is_ignored(each))
    wanted = round(share * len(groups))
    if not is_chosen:
        wanted = 0 if len(groups) < FEWEST_TO_SPLIT else min(max(wanted, 2), MOST_HELD_OUT)
    totals = Counter(each["category_id"] for group in groups.values() for each in group)
    taken: Counter[int | str] = Counter()
    chosen: list[int | str] = []
    for image_id in random.Random(0).sample(list(groups), len(groups)):
        after = taken + Counter(each["category_id"] for each in groups[image_id])
        if len(chosen) < wanted and all(after[key] <= totals[key] / 2 for key in after):
            taken, chosen = after, [*chosen, image_id]
    return chosen


def with_images(boxes: BoxSet, ids: Collection[int | str]) -> BoxSet:
    images = [image for image in boxes.coco["images"] if image["id"] in ids]
    annotations = [each for each in boxes.coco["annotations"] if each["image_id"] in ids]
    return boxes._replace(coco=dict(boxes.coco, images=images, annotations=annotations))


def _with_categories(coco: Record, categories: list[Record], path: Path) -> Record:
    """Two files may number the same classes differently, so they are matched by name."""
    names = [category["name"] for category in categories]
    used, ids = {each["category_id"] for each in coco["annotations"]}, {}
    for category in coco["categories"]:
        if category["id"] in used:
            with blaming(path, f"category {category['id']!r}"):
                ids[category["id"]] = categories[class_index(category["name"], names)]["id"]
    for annotation in coco["annotations"]:
        annotation["category_id"] = ids[annotation["category_id"]]
    return dict(coco, categories=categories)


def box_settings(coco: Record, use_masks: bool) -> Record:
    """What must stay the same for training to go on. The files may move."""
    digest = hashlib.sha256()
    for section, fields in (
        ("categories", ("id", "name")),
        ("images", ("id", "file_name")),
        ("annotations", ("image_id", "category_id", "bbox", "iscrowd", "segmentation")),
    ):
        for record in coco[section]:
            digest.update(json.dumps([record.get(field) for field in fields]).encode())
    return dict(use_masks=use_masks, boxes=digest.hexdigest())
