"""COCO's masks: run lengths and polygons."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pycocotools import mask as mask_utils

from apro_mm.data.annotations import Record, has_mask
from apro_mm.data.files import blaming, number, whole_number
from apro_mm.data.outlines import edge_outlines, united

LONGEST_OUTLINE = 2_000_000  # pixels round one object. pycocotools takes 60 bytes for each


def check_masks(coco: Record, path: str | Path) -> None:
    """Makes each mask of `read_coco`'s result regular, in place, or says what is wrong with it."""
    sizes = {image["id"]: [image["height"], image["width"]] for image in coco["images"]}
    for index, annotation in enumerate(coco["annotations"]):
        if not has_mask(annotation):
            continue
        mask, size = annotation["segmentation"], sizes[annotation["image_id"]]
        with blaming(path, f"annotations[{index}]"):
            if isinstance(mask, dict):
                check_run_lengths(mask, size)
            else:
                mask[:] = [_checked_polygon(each, size) for each in mask if len(each) >= 6]
                check_outline_length(mask)


def check_outline_length(polygons: Sequence[Sequence[float]]) -> None:
    """Each is x, y, x, y and so on."""
    steps = (np.abs(np.diff(np.reshape(each, (-1, 2)), axis=0)).max(1).sum() for each in polygons)
    if (length := sum(steps)) > LONGEST_OUTLINE:
        raise ValueError(
            f"its outline has {length:,.0f} pixels, over the limit of {LONGEST_OUTLINE:,}"
        )


def check_run_lengths(mask: Record, size: list[int]) -> None:
    mask["size"] = [whole_number(side, "the mask's size") for side in mask["size"]]
    if mask["size"] != size:
        raise ValueError(f"the mask's height and width are {mask['size']}, the image's {size}")
    if isinstance(mask["counts"], str):
        runs = _runs_in(mask["counts"])
    else:
        runs = mask["counts"] = [whole_number(run, "a run length") for run in mask["counts"]]
    if sum(runs) != size[0] * size[1] or min(runs) < 0:
        raise ValueError("the mask's run lengths do not add up to the image")


def _runs_in(text: str) -> list[int]:
    """pycocotools trusts this text, and reads past its buffers if it is damaged."""
    runs: list[int] = []
    value = shift = 0
    for letter in text:
        code = ord(letter) - 48
        if not 0 <= code < 64 or shift > 30:
            raise ValueError("the mask's counts are damaged")
        value, shift = value | (code & 31) << shift, shift + 5
        if code < 32:  # the last five bits of a signed difference
            value -= (code >> 4) << shift
            runs.append(value + runs[-2] if len(runs) > 2 else value)
            value = shift = 0
    if shift:
        raise ValueError("the mask's counts are cut short")
    return runs


def _checked_polygon(polygon: list, size: list[int]) -> list[float]:
    if len(polygon) % 2:
        raise ValueError(f"a polygon has {len(polygon)} coordinates, which are not pairs")
    values = [v if type(v) is int else number(v, "a polygon's coordinate") for v in polygon]
    if max(map(abs, values)) > 10 * max(size):  # pycocotools would walk all the way there
        raise ValueError(f"a polygon reaches {max(values, key=abs):g}, far outside the image")
    return values


def run_lengths(mask: np.ndarray) -> Record:
    """A boolean [H, W] mask as a `segmentation`."""
    counts = mask_utils.encode(np.asfortranarray(mask, dtype=np.uint8))["counts"]
    return {"size": list(mask.shape), "counts": counts.decode()}


def mask_fields(mask: np.ndarray) -> Record:
    """A boolean [H, W] mask as an annotation's `segmentation`, `bbox` and `area`."""
    segmentation = run_lengths(mask)
    bbox = mask_utils.toBbox(segmentation).tolist()
    return dict(segmentation=segmentation, bbox=bbox, area=int(mask.sum()))


def placed_mask_fields(patch: np.ndarray, left: int, top: int, image: Record) -> Record:
    """`mask_fields` of a boolean patch [h, w], with its top left corner there in the image."""
    size = image["height"], image["width"]
    rows, columns = (
        slice(max(-top, 0), max(size[0] - top, 0)),
        slice(max(-left, 0), max(size[1] - left, 0)),
    )
    within = patch[rows, columns]
    segmentation = window_run_lengths(within, max(left, 0), max(top, 0), size)
    return dict(segmentation=segmentation, bbox=box_of(segmentation, size), area=int(within.sum()))


def box_of(segmentation: Record | list, size: Sequence[int]) -> list[float]:
    """x, y, width and height, for a `segmentation` that `check_masks` has passed."""
    return mask_utils.toBbox(encoded(segmentation, size)).tolist()


def decoded_in_box(segmentation: Record | list, size: Sequence[int]) -> tuple[np.ndarray, int, int]:
    """As `decoded`, but [h, w] over its own box, with that box's left and top."""
    lengths = encoded(segmentation, size)
    left, top, width, height = map(int, mask_utils.toBbox(lengths))
    counts = lengths["counts"]
    ends = np.cumsum(_runs_in(counts if isinstance(counts, str) else counts.decode()))
    starts, stops = ends[:-1:2], ends[1::2]
    starts, stops = starts[stops > starts], stops[stops > starts]
    changes = np.zeros(width * height + 1, np.int8)
    for places, step in ((starts, 1), (stops - 1, -1)):
        within = (places // size[0] - left) * height + places % size[0] - top
        np.add.at(changes, within + (step < 0), step)
    return (changes[:-1].cumsum(dtype=np.int8) > 0).reshape(width, height).T, left, top


def decoded(segmentation: Record | list, size: Sequence[int]) -> np.ndarray:
    """A `segmentation` that `check_masks` has passed, in an image of this size: [H, W] of bool."""
    return mask_utils.decode(encoded(segmentation, size)).view(bool)


def polygons(mask: np.ndarray, tolerance: float = 0) -> list[list[float]]:
    """A boolean [H, W] mask as a `segmentation`, within `tolerance` pixels of its outline."""
    return [outline.ravel().tolist() for outline in edge_outlines(mask, tolerance)]


def window_run_lengths(patch: np.ndarray, left: int, top: int, size: Sequence[int]) -> Record:
    """A boolean patch [h, w] within an image of this height and width, as a `segmentation`.

    Its cost follows the patch, not the image.
    """
    columns, rows = np.nonzero(np.diff(np.pad(patch.T, ((0, 0), (1, 1))), axis=1))
    places, times = np.unique((columns + left) * size[0] + rows + top, return_counts=True)
    # Where a run ends with its column and the next begins at once, they are one.
    changes = places[(times == 1) & (places < size[0] * size[1])]
    counts = np.diff(changes, prepend=0, append=size[0] * size[1]).tolist()
    packed = mask_utils.frPyObjects(dict(size=list(size), counts=counts), *size)
    return {"size": list(size), "counts": packed["counts"].decode()}


def encoded(segmentation: Record | list, size: Sequence[int]) -> Record:
    """A `segmentation` that `check_masks` has passed, as pycocotools' run lengths."""
    if isinstance(segmentation, list):
        return united(mask_utils.frPyObjects(segmentation, *size))
    if isinstance(segmentation["counts"], list):
        return mask_utils.frPyObjects(segmentation, *size)
    return segmentation
