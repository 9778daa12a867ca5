"""Touching objects do not claim the same pixels, unless one's box lies within the other's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.crops import Box, resample_to_box

ROUNDS = 3


@dataclass
class MaskCandidate:
    """An object's mask [H, W] over its box, and the logits [h, w] that it came from.

    A mask that the user gave has no logits, and never yields.
    """

    box: Box
    mask: Tensor
    logits: Tensor | None = None

    @classmethod
    def of(cls, box: Box, logits: Tensor) -> MaskCandidate:
        return cls(box, resample_to_box(logits[None], box, box, box.size)[0] >= 0, logits)

    def mask_in(self, part: Box) -> Tensor:
        return self.mask[part.slices_in(self.box)]

    def strength_in(self, part: Box) -> Tensor:
        if self.logits is None:
            return torch.full(part.size, torch.inf)
        # The smaller of two objects tends to be the one in front.
        handicap = math.log(math.prod(self.box.size))
        return resample_to_box(self.logits[None], self.box, part, part.size)[0] - handicap


def resolve_overlaps(candidates: Sequence[MaskCandidate]) -> None:
    """Gives each disputed pixel to the stronger candidate, in place."""
    if len(candidates) < 2:
        return
    boxes = np.array([candidate.box for candidate in candidates])
    whole = Box(*boxes[:, :2].min(0).tolist(), *boxes[:, 2:].max(0).tolist())
    windows = [candidate.box.slices_in(whole) for candidate in candidates]
    strengths = [each.strength_in(each.box).numpy() for each in candidates]
    # A winner takes the pixel from all that are not nested with it. Those that are go on disputing.
    disputing = {place: each.mask.numpy().copy() for place, each in enumerate(candidates)}
    for _ in range(ROUNDS):
        # Pages of zeros that no box touches take no memory. Winners count from 1.
        best, winners = np.zeros(whole.size, np.float32), np.zeros(whole.size, np.int32)
        for place, own in disputing.items():
            window, strength = windows[place], strengths[place]
            wins = own & ((winners[window] == 0) | (strength > best[window]))
            best[window][wins], winners[window][wins] = strength[wins], place + 1
        for place, own in disputing.items():
            own &= winners[windows[place]] != place + 1
            if candidates[place].logits is not None:
                rivals, which = np.unique(winners[windows[place]][own] - 1, return_inverse=True)
                lost = np.zeros_like(own)
                lost[own] = ~_are_nested(boxes[place], boxes[rivals])[which]
                candidates[place].mask.numpy()[lost] = False
                own &= ~lost
        if not (disputing := {place: own for place, own in disputing.items() if own.any()}):
            return


def _are_nested(box: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """[4] and [N, 4] -> [N]: whether either lies within the other"""
    margins = (boxes - box) * [1, 1, -1, -1]
    return (margins >= 0).all(1) | (margins <= 0).all(1)


def fill_with_what_is_free(candidate: MaskCandidate, candidates: Sequence[MaskCandidate]) -> None:
    """For a candidate that is empty. A box holds something, so it takes what no rival has."""
    candidate.mask.fill_(True)
    for other in candidates:
        shared = candidate.box.shared_with(other.box)
        if not shared.is_empty and shared not in (candidate.box, other.box):
            candidate.mask_in(shared)[other.mask_in(shared)] = False
