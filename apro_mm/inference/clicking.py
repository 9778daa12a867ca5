"""Correcting a mask by a user's clicks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.crops import Box, resample_to_box
from apro_mm.data.decisions import Click
from apro_mm.teachers.box_logits import LOOSE_GAP, SUREST_LOGIT, gap, spanning_box
from apro_mm.teachers.promptable import BoxTeacher

REACH = 0.12  # of a click that the teacher overlooks, as a share of the box's side
FAR = 0.3  # of that side. Beyond it from every click, the earlier mask has a say


def box_with(box: Box, clicks: Sequence[Click]) -> Box:
    """Grown to hold the clicks that are in the object."""
    inside = [(int(x), int(y), int(x) + 1, int(y) + 1) for x, y, is_inside in clicks if is_inside]
    x0, y0, x1, y1 = zip(*inside, *([] if box.is_empty and inside else [box]), strict=True)
    return Box(min(x0), min(y0), max(x1), max(y1))


def clicked_logits(
    teacher: BoxTeacher, rgb: np.ndarray, box: Box, mask: Tensor, clicks: Sequence[Click]
) -> Tensor:
    """[h, w] over the box, like its `mask`, in an image [H, W, 3]. Every click in it holds."""
    logits = resample_to_box(teacher.corrected(rgb, box, mask, clicks)[None], box, box, box.size)[0]
    logits = logits.clamp(-SUREST_LOGIT, SUREST_LOGIT)
    if gap(mask) <= LOOSE_GAP:
        logits = spanning_box(logits)
    side = math.sqrt(logits.numel())
    rows, columns = torch.arange(box.y0, box.y1)[:, None], torch.arange(box.x0, box.x1)
    within = [
        (int(y), int(x), 1 if is_inside else -1)
        for x, y, is_inside in clicks
        if box.x0 <= x < box.x1 and box.y0 <= y < box.y1
    ]

    def nearness(row: int, column: int, reach: float) -> Tensor:
        return (-((rows - row) ** 2 + (columns - column) ** 2) / (2 * max(reach, 0.1) ** 2)).exp()

    farness = torch.ones_like(logits)
    for row, column, _ in within:
        farness = farness.minimum(1 - nearness(row, column, FAR * side))
    logits = logits + farness * (2 * mask.float() - 1)
    for row, column, sign in within:
        to_opposites = [math.dist((row, column), other[:2]) for other in within if other[2] != sign]
        reach = min([REACH * side, *(each / 4 for each in to_opposites)])
        shortfall = (1 - sign * logits[row - box.y0, column - box.x0]).clamp(min=0)
        logits = logits + sign * shortfall * nearness(row, column, reach)
    return logits
