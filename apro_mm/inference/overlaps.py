"""Touching objects do not claim the same pixels, unless one's box lies within the other's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.crops import Box, resample_to_box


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
    for first, second in _rivals(candidates):
        shared = first.box.shared_with(second.box)
        disputed = first.mask_in(shared) & second.mask_in(shared)
        if disputed.any():
            first_wins = first.strength_in(shared) >= second.strength_in(shared)
            first.mask_in(shared)[disputed & ~first_wins] = False
            second.mask_in(shared)[disputed & first_wins] = False


def fill_with_what_is_free(candidate: MaskCandidate, candidates: Sequence[MaskCandidate]) -> None:
    """For a candidate that is empty. A box holds something, so it takes what no rival has."""
    candidate.mask.fill_(True)
    for other in candidates:
        shared = candidate.box.shared_with(other.box)
        if not shared.is_empty and shared not in (candidate.box, other.box):
            candidate.mask_in(shared)[other.mask_in(shared)] = False


def _rivals(candidates: Sequence[MaskCandidate]) -> Iterator[tuple[MaskCandidate, MaskCandidate]]:
    boxes = np.array([candidate.box for candidate in candidates]).reshape(-1, 4)
    for index, first in enumerate(candidates):
        starts = np.maximum(boxes[index, :2], boxes[:index, :2])
        ends = np.minimum(boxes[index, 2:], boxes[:index, 2:])
        for second in compress(candidates, (starts < ends).all(1)):
            is_nested = first.box.shared_with(second.box) in (first.box, second.box)
            if not is_nested and (first.logits is not None or second.logits is not None):
                yield first, second
