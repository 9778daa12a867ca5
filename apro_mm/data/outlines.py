"""A mask as polygons with few enough corners for a person to edit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import shapely
from contourpy import contour_generator
from PIL import Image, ImageDraw
from pycocotools import mask as mask_utils

LEAST_IOU = 0.975  # the tolerance is lowered until the polygons fill the mask this well
FINEST_TOLERANCE = 0.4  # below this, nothing but the exact outline is better

Draw = Callable[[Sequence[np.ndarray], tuple[int, ...]], np.ndarray]


def edge_outlines(mask: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """[H, W] -> [N, 2] for each part, along the pixels' edges, as COCO has it."""
    return _outlines(mask, tolerance, _draw_as_coco, level=0.5, shift=0.5)


def pixel_outlines(mask: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """[H, W] -> [N, 2] for each part, through the outermost pixels, for tools that fill those."""
    return _outlines(mask, tolerance, _draw_with_outline, level=0.99, shift=0)


def rings_of(mask: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """[H, W] -> [N, 2] for each part and each hole, along the pixels' edges."""
    parts = _contours(np.pad(mask, 1), level=0.5)
    return [_simplified(ring - 0.5, tolerance) for rings in parts for ring in rings]


def _outlines(
    mask: np.ndarray, tolerance: float, draw: Draw, level: float, shift: float
) -> list[np.ndarray]:
    """No format has holes, so a cut of no width leads from each outline to its holes."""
    rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
    if not len(rows):
        return []
    patch = np.pad(mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], 1)
    parts = _contours(patch, level)
    while True:
        outlines = [joined([_simplified(r + shift, tolerance) for r in rings]) for rings in parts]
        drawn = draw(outlines, patch.shape)
        if not tolerance or (drawn & patch).sum() >= LEAST_IOU * (drawn | patch).sum():
            return [outline + np.array([columns[0] - 1, rows[0] - 1]) for outline in outlines]
        tolerance = 0.7 * tolerance if 0.7 * tolerance >= FINEST_TOLERANCE else 0


def _contours(mask: np.ndarray, level: float) -> list[list[np.ndarray]]:
    """For each part, its closed outline and then its holes', in half pixels."""
    generator = contour_generator(z=mask.astype(float), fill_type="OuterOffset")
    return [
        np.split(np.round(2 * points) / 2, ends[1:-1])
        for points, ends in zip(*generator.filled(level, 2), strict=True)
    ]


def _simplified(ring: np.ndarray, tolerance: float) -> np.ndarray:
    """[N, 2] whose last point repeats the first -> three points or more, without the repeat."""
    for each in (tolerance, 0):
        line = shapely.simplify(shapely.linestrings(ring), each, preserve_topology=False)
        if len(points := shapely.get_coordinates(line)) > 3:
            return points[:-1]
    return ring[:-1]


def joined(rings: Sequence[np.ndarray]) -> np.ndarray:
    """One path [N, 2] round all rings, which goes to each from its nearest corner, and back."""
    path, *others = sorted(rings, key=len, reverse=True)
    for ring in others:
        tree = shapely.STRtree(shapely.points(ring))
        pairs, distances = tree.query_nearest(shapely.points(path), return_distance=True)
        leave, enter = pairs[:, distances.argmin()]
        path = np.concatenate([path[: leave + 1], ring[enter:], ring[: enter + 1], path[leave:]])
    return path


def _draw_as_coco(outlines: Sequence[np.ndarray], size: tuple[int, ...]) -> np.ndarray:
    parts = mask_utils.frPyObjects([outline.ravel().tolist() for outline in outlines], *size)
    return mask_utils.decode(mask_utils.merge(parts)).astype(bool)


def _draw_with_outline(outlines: Sequence[np.ndarray], size: tuple[int, ...]) -> np.ndarray:
    canvas = Image.new("1", (size[1], size[0]))
    for outline in outlines:
        ImageDraw.Draw(canvas).polygon(outline.ravel().tolist(), fill=1, outline=1)
    return np.array(canvas)
