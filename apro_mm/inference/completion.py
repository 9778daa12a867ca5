"""Completing a model's guess at the object in a box, by propagating it along the image."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from apro_mm.losses.projection import dice_distance, project
from apro_mm.ops import build_tree, global_propagate, local_propagate
from apro_mm.ops.guides import guide_from_rgb, resample

# Our choices; docs/results.md says how they were made.
SIDE = 128  # of the crop while propagating, so that reach is relative to the object's size
ROUNDS = 2
GLOBAL_ZETA = 0.04
LOCAL_ITERS = 10
TRUST_POWER = 3


def complete(guess: Tensor, rgb: Tensor, box: Tensor) -> Tensor:
    """Probabilities [H, W] that follow the image's edges, span the box, and are 0 outside it.

    A guess that does not fit its box is blended with the box's inscribed ellipse, as objects lie
    nearer the middle of their boxes than the corners. Propagation then fades whatever goes on
    outside the box, such as a neighbour or the background.

    Args:
        guess: [H, W] probabilities, in a crop round the box.
        rgb: [3, H, W] that crop, from 0 to 255.
        box: [H, W] true in the box, which is not empty.
    """
    trust = fit_to_box(guess, box) ** TRUST_POWER
    start = trust * _spanning(guess, box) + (1 - trust) * _ellipse_in(box)
    size = [max(round(side * SIDE / max(box.shape)), 1) for side in box.shape]
    guide, inside = guide_from_rgb(_scaled(rgb, size)), _scaled(box, size)
    tree, spread = build_tree(guide), _scaled(start, size)
    for _ in range(ROUNDS):
        spread = global_propagate(spread.minimum(inside), guide, GLOBAL_ZETA, tree=tree)
        spread = local_propagate(spread, guide, num_iters=LOCAL_ITERS)
    return _spanning(_scaled(spread, box.shape)[0, 0], box)


def fit_to_box(probabilities: Tensor, box: Tensor) -> Tensor:
    """[H, W] twice -> from 0 to 1: how well their extents agree, as the projection loss has it."""
    pairs = zip(project(probabilities), project(box.float()), strict=True)
    return 1 - torch.stack([dice_distance(*pair, eps=1e-5) for pair in pairs]).mean()


def _spanning(probabilities: Tensor, box: Tensor) -> Tensor:
    """The object meets every row and column of its box, so their typical peak is scaled to 1."""
    columns, rows = project(probabilities * box)
    peak = torch.cat([columns[box.any(0)], rows[box.any(1)]]).median()
    return (probabilities / peak.clamp(min=1e-6)).clamp(max=1) * box


def _ellipse_in(box: Tensor) -> Tensor:
    y, x = ((2 * line.cumsum(0) - 1) / line.sum() - 1 for line in (box.any(1), box.any(0)))
    return box & (y[:, None].square() + x.square() < 1)


def _scaled(maps: Tensor, size: Sequence[int]) -> Tensor:
    """[H, W] or [C, H, W] -> [1, C, *size]"""
    return resample(maps.float().reshape(1, -1, *maps.shape[-2:]), size)
