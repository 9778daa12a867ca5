"""Fitting the student to a set's boxes, with the teacher's masks, projection and APro."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.data.crops import Box
from apro_mm.losses import APro, Guide
from apro_mm.losses.projection import dice_distance, project
from apro_mm.models.student import (
    INSIDE,
    MARGIN,
    SIDE,
    Student,
    by_contrast,
    crop_round,
)
from apro_mm.ops.guides import resample
from apro_mm.progress import progress_bar
from apro_mm.teachers.box_logits import middle
from apro_mm.weights.tensor_files import load_tensors, save_tensors

MOST_EXAMPLES = 512  # of each kind, so that time and memory do not grow with the set
BATCH = 8
LEARNING_RATE = 1e-2
WARMUP = 0.2  # of the run: the rate rises until then, and APro starts
CHECKPOINT_SECONDS = 10
TARGET_SIZE = (SIDE - 2 * MARGIN,) * 2


class Example(NamedTuple):
    """A crop [3, SIDE, SIDE], and the probabilities [1, h, w] to learn in its box."""

    crop: Tensor
    target: Tensor
    is_users: bool

    @classmethod
    def of(
        cls, rgb: np.ndarray, box: Box, probabilities: Tensor, is_users: bool = False
    ) -> Example:
        """From an image [H, W, 3], and probabilities of any size that cover the box."""
        target = resample(probabilities[None, None].float(), TARGET_SIZE)[0]
        return cls(crop_round(rgb, box), target.clamp(0, 1).half(), is_users)

    def turned(self, turn: int) -> Example:
        """In one of a square's eight positions."""
        crop, target = (
            (maps.flip(2) if turn >= 4 else maps).rot90(turn % 4, (1, 2))
            for maps in (self.crop, self.target)
        )
        return Example(crop, target, self.is_users)


class Fitting:
    """One run, which goes on from its checkpoint if there is one.

    Args:
        minutes: The schedule is compressed to end by then.
        with_apro: For the ablation.
    """

    def __init__(
        self,
        examples: Sequence[Example],
        minutes: float = math.inf,
        checkpoint: Path | None = None,
        device: str | torch.device = "cpu",
        with_apro: bool = True,
    ) -> None:
        self.groups = [
            [each for each in examples if each.is_users == kind] for kind in (False, True)
        ]
        self.steps = min(20 * len(examples), 300) + 2 * len(examples)
        self.minutes, self.checkpoint, self.device = minutes, checkpoint, device
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            self.student = Student().to(device)
        self.optimizer = torch.optim.AdamW(self.student.parameters(), weight_decay=0.05)
        self.apro = (
            APro(global_term=dict(zeta=0.03, refine_zeta=None, weight=3)) if with_apro else None
        )
        self.step, self.seconds = 0, 0.0
        if checkpoint and checkpoint.exists():
            self._restore(load_tensors(checkpoint))

    @property
    def progress(self) -> float:
        return max(self.step / self.steps, self.seconds / (60 * self.minutes))

    def run(self) -> Student:
        saved_at = self.seconds
        layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
        with progress_bar(
            desc="Fitting", total=1, initial=min(self.progress, 1), bar_format=layout
        ) as bar:
            while self.progress < 1:
                start = time.monotonic()
                self._take_step()
                self.step, self.seconds = self.step + 1, self.seconds + time.monotonic() - start
                bar.update(min(self.progress, 1) - bar.n)
                if self.checkpoint and self.seconds - saved_at > CHECKPOINT_SECONDS:
                    save_tensors(self.checkpoint, self._state())
                    saved_at = self.seconds
        return self.student.eval()

    def _take_step(self) -> None:
        for group in self.optimizer.param_groups:
            group["lr"] = LEARNING_RATE * _rate_at(self.progress)
        batch = self._batch()
        crops = torch.stack([each.crop for each in batch]).to(self.device).float()
        targets = torch.stack([each.target for each in batch]).to(self.device).float()
        logits = self.student(crops)
        loss = 2 * F.binary_cross_entropy_with_logits(logits, targets)
        # Where the user gave a mask, nothing else is to be guessed from the box or the image.
        if guessed := [index for index, each in enumerate(batch) if not each.is_users]:
            loss = loss + self._box_loss(logits[guessed], crops[guessed]) * len(guessed) / BATCH
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()

    def _batch(self) -> list[Example]:
        """The user's masks are half of it, however few they are."""
        draw = np.random.default_rng(self.step)  # so that a resumed run sees the same
        groups = [group for group in self.groups if group]
        return [
            group[draw.integers(len(group))].turned(int(draw.integers(8)))
            for group in islice(cycle(groups), BATCH)
        ]

    def _box_loss(self, logits: Tensor, crops: Tensor) -> Tensor:
        """Projection and APro, for logits [B, 1, h, w] over the boxes of crops [B, 3, S, S]."""
        spans = (middle(peaks).sigmoid() for peaks in project(logits))
        terms = [dice_distance(span, torch.ones_like(span), 1e-5).mean() for span in spans]
        if self.apro is not None and self.progress > WARMUP:
            # ζ is a distance between colours, so a faint crop would be one region as it is.
            guide = Guide(by_contrast(crops[..., INSIDE, INSIDE], crops))
            terms += self.apro(logits, guide, torch.ones_like(logits)).values()
        return torch.stack(terms).sum()

    def _state(self) -> dict:
        parts = dict(student=self.student.state_dict(), optimizer=self.optimizer.state_dict())
        return dict(parts, step=self.step, seconds=self.seconds)

    def _restore(self, state: dict) -> None:
        self.student.load_state_dict(state["student"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.step, self.seconds = state["step"], state["seconds"]


def _rate_at(progress: float) -> float:
    if progress < WARMUP:
        return max(progress / WARMUP, 0.04)
    return (1 + math.cos(math.pi * (progress - WARMUP) / (1 - WARMUP))) / 2
