"""Marks or full labels as a picture: class indices, or strokes of one brush."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from apro_mm.data.images import open_image
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.errors import InputError

WHITE = 255


def read_label_map(path: str | Path, brush: int | None = None) -> np.ndarray:
    """[H, W] of uint8, in which 255 is unlabelled, as is whatever is transparent.

    Args:
        brush: The label of what is painted: white on black, or any colour on a clear layer.
    """
    values, is_opaque = _values_and_opacity(path, as_shown=brush is not None)
    if brush is not None:
        is_painted = is_opaque if not is_opaque.all() else values.max(2) > WHITE // 2
        if is_opaque.all() and values.any() and not is_painted.any():
            raise InputError(f"{path}: a brush is named, but this holds class indices, not white")
        return np.where(is_painted, brush, UNLABELLED).astype(np.uint8)
    first, *others = np.moveaxis(values, 2, 0)
    if any(((other != first) & is_opaque).any() for other in others):
        raise InputError(
            f"{path}: it holds colours; save labels as a grey or a palette PNG, or name the class "
            "of the brush"
        )
    if values.min() < 0 or values.max() > UNLABELLED:
        raise InputError(f"{path}: labels must be one channel of values from 0 to 255")
    if is_opaque.any() and not is_opaque.all() and (values[is_opaque] == WHITE).all():
        raise brush_error(path)
    return np.where(is_opaque, first.astype(np.uint8), np.uint8(UNLABELLED))


def _values_and_opacity(path: str | Path, as_shown: bool) -> tuple[np.ndarray, np.ndarray]:
    """[H, W, 1 or 3], and [H, W] of bool. `as_shown` gives a palette's colours for its indices."""
    with open_image(path) as image:
        is_opaque = np.ones((image.height, image.width), bool)
        if image.has_transparency_data:
            alpha = np.array(image.convert("RGBA"))[..., 3]
            is_opaque = alpha > alpha.max() // 2  # a whole layer may be faint
        if image.mode == "LA":
            return np.array(image)[..., :1], is_opaque
        if as_shown and image.mode in ("P", "1"):
            return np.array(image.convert("RGBA"))[..., :3], is_opaque
        return np.atleast_3d(np.array(image))[..., :3], is_opaque


def looks_brushed(labels: np.ndarray, num_classes: int) -> bool:
    """Whether a map [H, W] is white on black, perhaps with a soft edge."""
    counts = np.bincount(labels.ravel(), minlength=256)
    is_on_black = counts[0] > labels.size / 2 and counts[WHITE] > 0
    return bool(is_on_black and (not counts[1:WHITE].any() or counts[num_classes + 1 : 254].any()))


def are_strokes(labels: np.ndarray) -> bool:
    """Whether what is not 0 in a map [H, W] is little, and as thin as a brush."""
    area = np.count_nonzero(labels)
    outline = sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in (0, 1))
    width = 2 * area / max(outline, 1)
    return bool(0 < area < labels.size / 5 and width < max(5, max(labels.shape) / 60))


def is_full_map(labels: np.ndarray) -> bool:
    """Whether most of a map [H, W] has a class, and some of it a class other than 0."""
    known = labels[labels != UNLABELLED]
    return bool(known.size > labels.size / 2 and known.any())


def shows_255_as_white(path: str | Path) -> bool:
    with open_image(path) as image:
        return image.mode != "P" or (image.getpalette() or [])[3 * WHITE :] == [WHITE] * 3


class BrushError(InputError):
    pass


def brush_error(path: str | Path) -> BrushError:
    return BrushError(
        f"{path}: it seems painted with a white brush, but 255 means unlabelled and black class 0. "
        'Give the brush a class, with --brush NAME or, in a config, brush="NAME"'
    )
