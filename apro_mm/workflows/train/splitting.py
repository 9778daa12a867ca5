"""Finding images to score a model on, if the user names none."""

from __future__ import annotations

from typing import NamedTuple

from apro_mm.data.masks import check_masks
from apro_mm.data.plurals import counted
from apro_mm.data.reading.boxes import BoxSet, splits_of
from apro_mm.errors import InputError
from apro_mm.log import logger
from apro_mm.workflows.train.boxes import (
    images_to_hold_out,
    read_validation,
    with_images,
    without_masks,
)
from apro_mm.workflows.train.choices import HOLD_OUT
from apro_mm.workflows.train.options import TrainOptions


class Splits(NamedTuple):
    """`held_out` has the ids of the images that `train` lost, and `title` says what `val` is."""

    train: BoxSet
    val: BoxSet | None
    held_out: list[int | str]
    title: str


def split_boxes(
    options: TrainOptions, boxes: BoxSet, held_before: list[int | str] | None
) -> Splits:
    """A resumed run holds out the images that it did before, as it must not have seen them."""
    val, title = _given_validation(options, boxes)
    held = held_before or []
    if held_before is None and val is None:
        is_chosen = options.hold_out is not None
        held = images_to_hold_out(
            boxes.coco, options.hold_out or HOLD_OUT * (not is_chosen), is_chosen
        )
    if held:
        logger.info(f"Holding out {counted(len(held), 'image')}; --hold-out 0 trains on all.")
    if val is None:
        boxes = _with_sound_masks(boxes)
    if val is None and held:
        val, title = with_images(boxes, set(held)), "held out from training"
    others = {image["id"] for image in boxes.coco["images"]} - set(held)
    return Splits(with_images(boxes, others), val, held, title)


def _given_validation(options: TrainOptions, boxes: BoxSet) -> tuple[BoxSet | None, str]:
    categories, root = boxes.coco["categories"], options.ann
    if options.val_ann:
        return read_validation(options, options.val_ann, categories), f"of {options.val_ann}"
    if root is None or options.hold_out is not None or options.split not in (None, "train"):
        return None, ""
    if "val" in splits_of(root, options.images, options.classes, options.format):
        try:
            return read_validation(options, root, categories), "of the val split"
        except InputError as error:
            logger.warning(f"The val split is not used: {error}")
    return None, ""


def _with_sound_masks(boxes: BoxSet) -> BoxSet:
    """Masks that training ignores must not stop it."""
    try:
        check_masks(boxes.coco, boxes.label_files[0])
    except InputError as error:
        logger.warning(f"Only boxes will be scored: {error}")
        return without_masks(boxes)
    return boxes
