"""A mask as polygons with few enough corners for a person to edit."""

from __future__ import annotations

from collections import defaultdict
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


def inset_outlines(mask: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """[H, W] -> [N, 2] for each part, a quarter of a pixel within the pixels' edges.

    Such a polygon is right by COCO's rule, and by Ultralytics', which scales it, cuts the
    fractions off, and fills the outline too.
    """
    return _outlines(mask, tolerance, _draw_as_coco, 0.75, 0.5, _draw_with_outline)


def rings_of(mask: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """[H, W] -> [N, 2] for each part and each hole, along the pixels' edges."""
    parts = _contours(np.pad(mask, 1), level=0.5)
    return [_simplified(ring - 0.5, tolerance) for rings in parts for ring in rings]


def _outlines(
    mask: np.ndarray, tolerance: float, draw: Draw, level: float, shift: float, *more: Draw
) -> list[np.ndarray]:
    """No format has holes, so a cut of no width leads from each outline to its holes."""
    rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
    if not len(rows):
        return []
    patch = np.pad(mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], 1)
    parts = _contours(patch, level)
    while True:
        outlines = [joined([_simplified(r + shift, tolerance) for r in rings]) for rings in parts]
        drawings = (each(outlines, patch.shape) for each in (draw, *more))
        if not tolerance or all(
            (d & patch).sum() >= LEAST_IOU * (d | patch).sum() for d in drawings
        ):
            return [outline + np.array([columns[0] - 1, rows[0] - 1]) for outline in outlines]
        tolerance = 0.7 * tolerance if 0.7 * tolerance >= FINEST_TOLERANCE else 0


def _contours(mask: np.ndarray, level: float) -> list[list[np.ndarray]]:
    """For each part, its closed outline and then its holes', in quarters of a pixel."""
    generator = contour_generator(z=mask.astype(float), fill_type="OuterOffset")
    return [
        np.split(np.round(4 * points) / 4, ends[1:-1])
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
    """One path [N, 2] round all rings, which goes between them by the shortest ways, and back."""
    if len(rings) == 1:
        return rings[0]
    links, path, seen = _shortest_links(rings), [], {0}
    waiting: list[np.ndarray | tuple[int, int]] = [(0, 0)]  # points, or a ring and its entrance
    while waiting:
        if isinstance(step := waiting.pop(), np.ndarray):
            path.append(step)
            continue
        ring, entrance = step
        points, done = np.roll(rings[ring], -entrance, 0), 0
        steps: list[np.ndarray | tuple[int, int]] = []
        for own, other in sorted(((own - entrance) % len(points), to) for own, to in links[ring]):
            if other[0] not in seen:
                seen.add(other[0])
                steps += [points[done : own + 1], other]
                done = own
        waiting += reversed([*steps, points[done:], *([points[:1]] if ring else [])])
    return np.concatenate(path)


def _shortest_links(rings: Sequence[np.ndarray]) -> dict[int, list[tuple[int, tuple[int, int]]]]:
    """For each ring: a corner of it, and the ring and corner that a spanning tree joins it to."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import
    from scipy.spatial import Delaunay

    points = np.concatenate(rings)
    corners = [(ring, corner) for ring, own in enumerate(rings) for corner in range(len(own))]
    triangles = Delaunay(points, qhull_options="QJ").simplices  # which have all shortest links
    edges = np.stack([triangles, np.roll(triangles, 1, 1)], 2).reshape(-1, 2)
    lengths = np.square(points[edges[:, 0]] - points[edges[:, 1]]).sum(1)
    groups, links = DisjointSet(range(len(rings))), defaultdict(list)
    for first, second in (
        (corners[a], corners[b]) for a, b in edges[lengths.argsort(kind="stable")]
    ):
        if first[0] != second[0] and groups.merge(first[0], second[0]):
            links[first[0]].append((first[1], second))
            links[second[0]].append((second[1], first))
    return links


def united(masks: list[dict]) -> dict:
    """Of pycocotools' run lengths, in halves, as it would go through all so far for each one."""
    if len(masks) > 8:
        masks = [united(masks[: len(masks) // 2]), united(masks[len(masks) // 2 :])]
    return mask_utils.merge(masks)


def _draw_as_coco(outlines: Sequence[np.ndarray], size: tuple[int, ...]) -> np.ndarray:
    parts = mask_utils.frPyObjects([outline.ravel().tolist() for outline in outlines], *size)
    return mask_utils.decode(united(parts)).astype(bool)


def _draw_with_outline(outlines: Sequence[np.ndarray], size: tuple[int, ...]) -> np.ndarray:
    canvas = Image.new("1", (size[1], size[0]))
    for outline in outlines:
        ImageDraw.Draw(canvas).polygon(outline.ravel().tolist(), fill=1, outline=1)
    return np.array(canvas)
