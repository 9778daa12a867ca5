"""Scoring an image window by window."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import torch.nn.functional as F
from torch import Tensor

from apro_mm.ops.guides import resize

Score = Callable[[Tensor], Tensor]  # images [B, 3, H, W] -> [B, K, h, w]


def over_windows(score: Score, images: Tensor, window: int | None, stride: int) -> Tensor:
    """[B, 3, H, W] -> [B, K, H, W], the mean over the windows. None is the whole image."""
    total, counts = None, images.new_zeros(images.shape[2:])
    for rows, columns in product(*(_spans(side, window, stride) for side in images.shape[2:])):
        part = images[..., rows, columns]
        scores = resize(score(part), part.shape[2:])
        if total is None:
            total = scores.new_zeros(*scores.shape[:2], *images.shape[2:])
        total[..., rows, columns] += scores
        counts[rows, columns] += 1
    assert total is not None
    return total.div_(counts)


def _spans(length: int, window: int | None, stride: int) -> list[slice]:
    """The last one moves back, to end at the border."""
    if window is None or window >= length:
        return [slice(0, length)]
    starts = [*range(0, length - window, stride), length - window]
    return [slice(start, start + window) for start in starts]


def with_padding(score: Score, images: Tensor, multiple: int) -> Tensor:
    """[B, 3, H, W] -> [B, K, H, W], scored with zeros on both sides up to a multiple."""
    height, width = images.shape[2:]
    extra_rows, extra_columns = -height % multiple, -width % multiple
    top, left = extra_rows // 2, extra_columns // 2
    padded = F.pad(images, [left, extra_columns - left, top, extra_rows - top])
    return resize(score(padded), padded.shape[2:])[..., top : top + height, left : left + width]
