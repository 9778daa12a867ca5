"""How coarse a label map really is, whatever the size at which it was saved."""

from __future__ import annotations

import torch
from torch import Tensor

from apro_mm.ops.winners import best_classes

MOST_POINTS, MOST_BENDS = 600, 200
# Our choices; docs/results.md says how they were made.
SIDESTEP = 3  # pixels
# The image's gradient on a fine or a refined outline, over that a sidestep away.
FINE_OUTLINE, SHARP_OUTLINE = 1.1, 1.15
RADIUS_IN_CELLS = 1.4  # of an enlarged outline's usual bend
BLURS = 2.0, 4.0
FEWEST_CELLS, COARSE_GRID = 24, 64  # along the image's longer side
SMALLEST_CELL, COARSE_CELL = 3, 8  # pixels


def coarse_cell(scores: Tensor, guide: Tensor) -> float | None:
    """The side of a real cell of scores [K, h, w], in the pixels of their image [3, H, W].

    None, if they are not coarse.
    """
    size = guide.shape[1], guide.shape[2]
    cell = (size[0] * size[1] / scores[0].numel()) ** 0.5
    if max(scores.shape[1:]) > COARSE_GRID or cell < SMALLEST_CELL:  # they may have been enlarged
        labels = best_classes(scores, size)
        points = outline_points(labels)
        if not len(points) or (cell < COARSE_CELL and follows_edges(points, guide, FINE_OUTLINE)):
            return None
        cell = max(cell, min(cell_size(points, labels), max(size) / FEWEST_CELLS))
    return cell if cell >= SMALLEST_CELL else None


def are_labels(scores: Tensor) -> bool:
    """Whether probabilities [K, h, w] have doubt only on outlines, where shrinking leaves some."""
    sample = scores[:, ::7, ::7]
    return bool(((sample == 0) | (sample == 1)).float().mean() > 0.9)


def outline_points(labels: Tensor) -> Tensor:
    """[H, W] -> rows and columns [N, 2] of some pixels beside another label, on both sides."""
    on_outline = torch.zeros_like(labels, dtype=torch.bool)
    down, across = labels[1:] != labels[:-1], labels[:, 1:] != labels[:, :-1]
    for side in (slice(1, None), slice(-1)):
        on_outline[side] |= down
        on_outline[:, side] |= across
    points = on_outline.nonzero()
    return points[:: len(points) // MOST_POINTS + 1]


def outline_shift(before: Tensor, after: Tensor) -> float:
    """How many pixels the outlines of labels [H, W] have moved, on average."""
    down, across = before[1:] != before[:-1], before[:, 1:] != before[:, :-1]
    length = int(down.count_nonzero() + across.count_nonzero())
    return int((before != after).count_nonzero()) / max(length, 1)


def follows_edges(points: Tensor, guide: Tensor, least: float = SHARP_OUTLINE) -> bool:
    """Whether `outline_points` already lie on the edges of the image [3, H, W]."""
    steps = points.new_tensor([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]]) * SIDESTEP
    rows, columns = (points + steps[:, None]).unbind(2)
    down = _at(guide, rows + 1, columns) - _at(guide, rows - 1, columns)
    across = _at(guide, rows, columns + 1) - _at(guide, rows, columns - 1)
    gradients = (down.square() + across.square()).sum(0).sqrt()
    return bool(gradients[0].mean() > least * gradients[1:].mean())  # not if there are none


def cell_size(points: Tensor, labels: Tensor) -> float:
    """The side, in pixels, of the cells from which labels [H, W] were enlarged.

    A network's outline bends at the scale of its cells. Blurring by σ moves an outline inwards by
    its curvature times σ² / 2, so two blurs give the curvature.
    """
    points, reach = points[:: len(points) // MOST_BENDS + 1], round(3 * BLURS[1])
    offsets = torch.arange(-reach, reach + 1, device=labels.device)
    rows, columns = points[:, :1] + offsets, points[:, 1:] + offsets
    around = _at(labels, rows[:, :, None], columns[:, None])
    is_own = (around == around[:, reach, reach, None, None]).float()
    depths = []
    for blur in BLURS:
        weights = (-offsets.square() / (2 * blur**2)).softmax(0)
        depths.append(blur * (2 * (is_own @ weights @ weights).clamp(0.02, 0.98) - 1).erfinv())
    curvatures = 2**1.5 * (depths[1] - depths[0]).abs() / (BLURS[1] ** 2 - BLURS[0] ** 2)
    return 1 / max(RADIUS_IN_CELLS * float(curvatures.median()), 1e-3)


def _at(maps: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """[..., H, W] at these places. Its edges repeat."""
    height, width = maps.shape[-2:]
    places = rows.clamp(0, height - 1) * width + columns.clamp(0, width - 1)
    flat = maps.flatten(-2)
    found = flat.gather(-1, places.flatten().expand(*flat.shape[:-1], -1))
    return found.unflatten(-1, places.shape)
