"""Touching objects do not claim the same pixels, unless one's box lies within the other's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import torch
from torch import Tensor

from apro_mm.workflows.labelling.crops import Box, carry


@dataclass
class Claim:
    """An object's mask [H, W] over its box, and the logits [h, w] that it came from.

    A mask that the user gave has no logits, and never yields.
    """

    box: Box
    mask: Tensor
    logits: Tensor | None = None

    @classmethod
    def of(cls, box: Box, logits: Tensor) -> Claim:
        return cls(box, carry(logits[None], box, box, box.size)[0] >= 0, logits)

    def mask_in(self, part: Box) -> Tensor:
        return self.mask[part.slices_in(self.box)]

    def strength_in(self, part: Box) -> Tensor:
        if self.logits is None:
            return torch.full(part.size, torch.inf)
        # The smaller of two objects tends to be the one in front.
        handicap = math.log(math.prod(self.box.size))
        return carry(self.logits[None], self.box, part, part.size)[0] - handicap


def settle(claims: Sequence[Claim]) -> None:
    """Gives each disputed pixel to the stronger claim, in place."""
    for first, second in _rivals(claims):
        shared = first.box.shared_with(second.box)
        disputed = first.mask_in(shared) & second.mask_in(shared)
        if disputed.any():
            first_wins = first.strength_in(shared) >= second.strength_in(shared)
            first.mask_in(shared)[disputed & ~first_wins] = False
            second.mask_in(shared)[disputed & first_wins] = False


def fill_with_what_is_free(claim: Claim, claims: Sequence[Claim]) -> None:
    """For a claim that is empty. A box holds something, so it takes what no rival has."""
    claim.mask.fill_(True)
    for other in claims:
        shared = claim.box.shared_with(other.box)
        if not shared.is_empty and shared not in (claim.box, other.box):
            claim.mask_in(shared)[other.mask_in(shared)] = False


def _rivals(claims: Sequence[Claim]) -> Iterator[tuple[Claim, Claim]]:
    boxes = np.array([claim.box for claim in claims]).reshape(-1, 4)
    for index, first in enumerate(claims):
        starts = np.maximum(boxes[index, :2], boxes[:index, :2])
        ends = np.minimum(boxes[index, 2:], boxes[:index, 2:])
        for second in compress(claims, (starts < ends).all(1)):
            is_nested = first.box.shared_with(second.box) in (first.box, second.box)
            if not is_nested and (first.logits is not None or second.logits is not None):
                yield first, second
