"""The full masks that a model from marks is scored against."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from apro_mm.data.formats.label_map import BrushError
from apro_mm.data.marks.images import MarkedImage
from apro_mm.data.marks.marked_set import MarkedSet, load_marks
from apro_mm.data.marks.strokes import UNLABELLED, draw_marks
from apro_mm.errors import InputError


def read_full_masks(
    masks: Path, images: Path | None, classes: Sequence[str], without: Sequence[Path]
) -> MarkedSet:
    """In masks of black and white, white is the one class that is not the background."""
    try:
        return load_marks([masks], images, classes, without=without)
    except BrushError:
        if len(classes) > 2:
            raise InputError(f"{masks}: masks in black and white hold only two classes") from None
    painted = load_marks([masks], images, classes, classes[1], without)
    return (
        load_marks([masks], images, classes, classes[0], without)
        if painted.background == 1
        else painted
    )


def label_maps(found: MarkedSet, are_full: bool) -> Iterator[tuple[MarkedImage, np.ndarray]]:
    """[H, W] for each image that has labels.

    In a full mask that is made of shapes, or painted, the rest is the background.
    """
    for image, present in zip(found.images, found.marked, strict=True):
        is_painted = image.label_map is not None and image.brush is not None
        if not present and not (are_full and is_painted):
            continue
        labels = image.labels()
        if are_full and is_painted:
            labels[labels == UNLABELLED] = image.brush == 0
        elif are_full and image.label_map is None and found.background is not None:
            labels = draw_marks(np.full_like(labels, found.background), image.marks)
        yield image, labels
