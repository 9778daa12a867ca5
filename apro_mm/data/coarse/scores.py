"""A model's coarse result for one image: an array or a picture, of scores or of labels."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image, ImageOps
from torch import Tensor

from apro_mm.data.coarse.guesses import (
    classes_come_last,
    is_soft,
    lacks_background,
    white_is_a_class,
)
from apro_mm.data.images import open_image, read_label_png
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.data.pictures import palette
from apro_mm.data.plurals import counted
from apro_mm.errors import InputError

IGNORED_IN_ARRAYS = (-1, -100)
MOST_LABELS_UNDER_ALPHA = 32  # with more greys than this, it is a photograph that was cut out
MOST_IN_FULL_PRECISION = 2**26  # more scores than this are held in fp16
PART = 2**24  # scores that are converted at a time


class Reading(NamedTuple):
    """What the user has said of the files. What is None, the content tells.

    Attributes:
        channels: "first" or "last": where an array has its classes.
        kind: "labels", "soft" for a foreground's probability, or "objects" for a plane each.
    """

    logits: bool = False
    channels: str | None = None
    kind: str | None = None


class Coarse(NamedTuple):
    """`probabilities` [K, h, w] are all 0 where there is no label, and `values` [K] are written.

    They are fp32, or fp16 where that would be too large. `labels` [H, W] are a label map's own
    values, at its own size.
    """

    probabilities: Tensor
    values: np.ndarray
    palette: list[int]
    description: str
    has_gaps: bool = False
    labels: np.ndarray | None = None


def read_coarse(path: Path, size: tuple[int, int], reading: Reading) -> Coarse:
    """`size` has the image's aspect. Planes of labels are made no larger than it."""
    if path.suffix.lower() == ".npy":
        return _from_array(path, size, reading)
    with open_image(path) as file:
        image, is_lossy = ImageOps.exif_transpose(file), file.format in ("JPEG", "MPO")
    if image.mode in ("P", "1") and not _has_grey_ramp(image):
        colours = image.getpalette() or [0, 0, 0, 255, 255, 255]
        return _from_labels(np.array(image).astype(np.uint8), size, colours)
    if (alpha := _telling_alpha(image)) is not None:
        return _from_foreground(alpha / 255, "a foreground in the alpha channel")
    grey = _grey(image, path, is_lossy)
    if grey.dtype.kind == "f":
        return _from_scores(grey[None], path, reading.logits)
    if grey.max() > 255 and reading.kind != "labels" and is_soft(grey >> 8):
        return _from_foreground(grey / 65535, "a soft foreground")
    return _from_whole_numbers(grey, path, size, "soft" if is_lossy else reading.kind, colours=[])


def _has_grey_ramp(image: Image.Image) -> bool:
    return image.getpalette() == np.arange(256).repeat(3).tolist()


def _telling_alpha(image: Image.Image) -> np.ndarray | None:
    """[H, W], if it is the alpha channel that holds the mask."""
    if image.mode not in ("RGBA", "LA"):
        return None
    pixels = np.array(image)
    alpha, seen = pixels[..., -1], pixels[pixels[..., -1] > 0][:, :-1]
    if alpha.min() == alpha.max():
        return None
    is_grey = (seen == seen[:, :1]).all()
    return None if is_grey and 1 < len(np.unique(seen)) <= MOST_LABELS_UNDER_ALPHA else alpha


def _grey(image: Image.Image, path: Path, is_lossy: bool) -> np.ndarray:
    if image.mode not in ("RGB", "RGBA", "LA", "CMYK", "P"):
        return np.array(image)
    rgb = np.array(image.convert("RGB"))
    if np.ptp(rgb, axis=2).max() > (32 if is_lossy else 0):
        raise InputError(f"{path}: it holds colours; save labels as a grey or a palette PNG")
    return rgb[..., 1]


def _from_array(path: Path, size: tuple[int, int], reading: Reading) -> Coarse:
    array = _load(path)
    if array.ndim == 3 and 1 in (array.shape[0], array.shape[2]) and not reading.channels:
        array = array[0] if len(array) == 1 else array[..., 0]
    if array.ndim == 2:
        array = array[None]
    elif reading.channels == "last" or (
        not reading.channels and classes_come_last(array, size, path)
    ):
        array = array.transpose(2, 0, 1)
    if reading.kind == "objects" or (not reading.logits and lacks_background(array)):
        return _from_objects(array, path, reading.logits)
    if len(array) == 1 and not reading.logits and _are_whole_labels(array):
        labels = np.where(array[0] < 0, UNLABELLED, array[0]).astype(np.int64)
        kind = "labels" if (array < 0).any() else reading.kind
        return _from_whole_numbers(labels, path, size, kind, palette())
    return _from_scores(array, path, reading.logits)


def _load(path: Path) -> np.ndarray:
    """Two or three dimensions of floats."""
    shape = _mapped(path).shape
    array = np.empty(shape, _precision(shape))
    largest, step = np.finfo(array.dtype).max, max(PART // array[0].size, 1)
    for start in range(0, len(array), step):
        # Mapped anew, as the pages of a map count as memory until it is closed.
        part = np.array(_mapped(path)[start : start + step], np.float32)
        if not np.isfinite(part).all():
            raise InputError(f"{path}: it holds NaN or Inf")
        torch.from_numpy(array[start : start + step]).copy_(
            torch.from_numpy(part).clamp_(-float(largest), float(largest))
        )
    return array


def _mapped(path: Path) -> np.ndarray:
    try:
        stored = np.load(path, mmap_mode="r")
        if not isinstance(stored, np.ndarray) or stored.dtype.kind not in "biuf":
            raise TypeError("it holds something else")
    except (OSError, ValueError, EOFError, TypeError) as error:
        raise InputError(f"{path}: not an array of numbers ({error})") from None
    array = stored[0] if stored.ndim == 4 and len(stored) == 1 else stored  # a batch of one
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(f"{path}: expected [classes, h, w] or [h, w], got {list(stored.shape)}")
    return array


def _precision(shape: tuple[int, ...]) -> type[np.floating]:
    return np.float16 if math.prod(shape) > MOST_IN_FULL_PRECISION else np.float32


def _are_whole_labels(array: np.ndarray) -> bool:
    negative = np.unique(array[array < 0])
    is_ignore_value = len(negative) == 1 and negative[0] in IGNORED_IN_ARRAYS and (array == 0).any()
    return bool((array == array.round()).all() and (not len(negative) or is_ignore_value))


def _from_whole_numbers(
    grey: np.ndarray, path: Path, size: tuple[int, int], kind: str | None, colours: list[int]
) -> Coarse:
    if grey.min() < 0 or grey.max() > 255:
        raise InputError(f"{path}: labels must be from 0 to 255, but it holds {grey.max()}")
    grey = grey.astype(np.uint8)
    if kind == "soft" or (kind is None and is_soft(grey)):
        return _from_foreground(grey / 255, "a soft foreground")
    return _from_labels(grey, size, colours)


def _from_labels(labels: np.ndarray, size: tuple[int, int], colours: list[int]) -> Coarse:
    scale = max(size) / max(labels.shape)  # which keeps their aspect, as they may be padded
    height, width = (max(round(side * scale), 1) for side in labels.shape)
    planes, values = _planes(labels, (height, width))
    if values[-1] != UNLABELLED or white_is_a_class(values):
        return Coarse(planes, values, colours, "labels", labels=labels)
    return Coarse(planes[:-1], values[:-1], colours, "labels in which 255 is ignored", True, labels)


def _from_foreground(probability: np.ndarray, description: str) -> Coarse:
    foreground = torch.from_numpy(probability).float()
    return Coarse(torch.stack([1 - foreground, foreground]), np.arange(2), palette(), description)


def _from_objects(array: np.ndarray, path: Path, logits: bool) -> Coarse:
    """A mask for each object. Label 0 is what none of them covers."""
    if len(array) >= UNLABELLED:
        raise InputError(
            f"{path}: a PNG cannot hold {len(array)} objects; give them as COCO results"
        )
    masks = torch.from_numpy(array)
    if masks.max() == 255 and masks.min() == 0 and not logits:
        masks /= 255
    elif logits or masks.min() < 0 or masks.max() > 1 + 1e-3:
        masks.sigmoid_()
    planes = torch.cat([1 - masks.amax(0, keepdim=True), masks])
    return Coarse(planes, np.arange(len(planes)), palette(), "masks from 1, on a background of 0")


def _from_scores(array: np.ndarray, path: Path, logits: bool) -> Coarse:
    probabilities = _probabilities(array, path, logits)
    count = len(probabilities)
    return Coarse(
        probabilities, np.arange(count), palette(), f"scores of {counted(count, 'class')}"
    )


def _probabilities(array: np.ndarray, path: Path, logits: bool) -> Tensor:
    if len(array) > UNLABELLED:
        raise InputError(
            f"{path}: expected [classes, h, w] with at most 255 classes, got {list(array.shape)}"
        )
    scores = torch.from_numpy(array)
    if len(scores) == 1:
        scores = scores.float()
    rows = scores.split(max(PART // scores[:, 0].numel(), 1), 1)
    if logits or any(part.min() < 0 or part.max() > 1 + 1e-3 for part in rows):
        for part in rows:
            part.copy_(part.sigmoid() if len(scores) == 1 else part.float().softmax(0))
    return torch.cat([1 - scores, scores]) if len(scores) == 1 else scores


def _planes(labels: np.ndarray, size: tuple[int, int]) -> tuple[Tensor, np.ndarray]:
    size = min(size[0], labels.shape[0]), min(size[1], labels.shape[1])
    step = max(min(labels.shape[0] // size[0], labels.shape[1] // size[1]) // 2, 1)
    values = np.unique(labels)
    labels = labels[step // 2 :: step, step // 2 :: step]  # four samples a cell are enough
    shape = len(values), *size
    planes = torch.from_numpy(np.empty(shape, _precision(shape)))
    for plane, value in zip(planes, values, strict=True):
        plane.copy_(F.adaptive_avg_pool2d(torch.from_numpy(labels == value)[None].float(), size)[0])
    return planes, values


def read_scores(path: Path, logits: bool) -> Tensor:
    """[K, h, w] probabilities. Scores outside [0, 1] are logits. One channel is a foreground."""
    array = _load(path)
    return (
        _probabilities(array[None] if array.ndim == 2 else array, path, logits).float().contiguous()
    )


def read_labels_as_scores(path: Path, size: tuple[int, int]) -> tuple[Tensor, np.ndarray]:
    """A plane, no larger than `size`, for each value in the file (255 too), and those values."""
    planes, values = _planes(read_label_png(path), size)
    return planes.float(), values
