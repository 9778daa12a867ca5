"""Telling from its content what a coarse result holds."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from apro_mm.errors import AmbiguityError

MOST_CLASSES = 255
MOST_LABELS_IN_AN_IMAGE = 100
NO_FIT, SQUARE, NEAR, EXACT = range(4)


def classes_come_last(array: np.ndarray, size: tuple[int, int], path: Path) -> bool:
    """Whether three dimensions are [h, w, classes], for an image whose aspect `size` has."""
    first, middle, last = array.shape
    if max(first, last) > MOST_CLASSES:
        return first > MOST_CLASSES >= last
    fits = _fit((middle, last), size), _fit((first, middle), size)
    if min(fits) == NO_FIT < max(fits):
        return fits[1] > fits[0]
    if min(fits) < EXACT:
        sum_to_one = [
            np.allclose(array.sum(axis, dtype=np.float32), 1, atol=0.02) for axis in (0, 2)
        ]
        if sum(sum_to_one) == 1:
            return sum_to_one[1]
        if (first == middle) != (middle == last):  # more likely a square than a coincidence
            return first == middle
        if first < min(middle, last) and fits[0] >= fits[1]:
            return False
        if last < min(first, middle) and fits[1] >= fits[0] > NO_FIT:
            return True
    raise AmbiguityError(
        f"{path}: {list(array.shape)} could have its classes first or last; say which with "
        "--channels first or --channels last"
    )


def _fit(grid: tuple[int, int], size: tuple[int, int]) -> int:
    """Networks round a grid's sides to their stride, or take every image as a square."""
    scale = max(grid) / max(size)
    error = max(abs(cells - side * scale) for cells, side in zip(grid, size, strict=True))
    if error <= max(1, 0.05 * min(grid)):
        return EXACT if error <= 0.5 else NEAR
    return SQUARE if grid[0] == grid[1] else NO_FIT


def is_soft(grey: np.ndarray) -> bool:
    """Whether [H, W] from 0 to 255 is a probability, and not labels.

    Its greys are then a thin edge between dark and bright, or they come in order, as on a slope.
    """
    values = np.unique(grey)
    between = values[(values > 0) & (values < 255)]
    if len(between) > MOST_LABELS_IN_AN_IMAGE:
        return True
    if len(between) < 3 or (between.max() < 128 and len(between) < 16):
        return False
    grey = grey.astype(np.int16)
    is_extreme = (grey < 32) | (grey > 223)
    has_both_ends = grey.min() < 32 and grey.max() > 223 and is_extreme.mean() > 0.5
    if has_both_ends and between.max() >= 128 and _greys_are_thin(grey):
        return True
    return len(between) >= 6 and _steps_are_small(np.searchsorted(values, grey), len(values))


def _greys_are_thin(grey: np.ndarray) -> bool:
    """Few pixels that are neither black nor white are the corner of a flat 2×2 block."""
    corner = grey[:-1, :-1]
    is_flat = (corner == grey[1:, :-1]) & (corner == grey[:-1, 1:]) & (corner == grey[1:, 1:])
    is_grey = (corner >= 32) & (corner <= 223)
    return bool((is_flat & is_grey).sum() <= 0.25 * is_grey.sum())


def _steps_are_small(ranks: np.ndarray, count: int) -> bool:
    """Between labels, which have no order, the mean step is a third of their number."""
    steps = np.abs(np.concatenate([np.diff(ranks, axis=axis).ravel() for axis in (0, 1)]))
    return bool(steps[steps > 0].mean() < count / 6)


def white_is_a_class(values: np.ndarray) -> bool:
    """Whether sorted labels are spread evenly up to 255 for the eye, as 0 and 255 alone are."""
    evenly = np.linspace(0, 255, len(values))
    return len(values) == 1 or bool(np.abs(values - evenly).max() <= 1)


def lacks_background(array: np.ndarray) -> bool:
    """Whether [K, h, w] are masks of objects: some pixels are in none, and the others are sure."""
    step = max(max(array.shape[1:]) // 256, 1)
    sample = array[:, ::step, ::step].astype(np.float32)
    top = 255 if np.isin(sample, (0, 255)).all() and sample.max() == 255 else 1
    if len(array) < 2 or sample.min() < 0 or sample.max() > top * (1 + 1e-3):
        return False
    return bool(sample.max() > top / 2 and (sample.sum(0) < top / 10).mean() > 0.01)
