"""A mask head that learnt from the boxes alone, and how far it may amend the teacher."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.crops import Box
from apro_mm.errors import InputError
from apro_mm.losses.projection import project
from apro_mm.models.frozen_rcnn.encoder import FrozenEncoder
from apro_mm.models.frozen_rcnn.outliner import Crop, Outliner
from apro_mm.teachers.box_logits import SUREST_LOGIT, BoxLogits, certainty, fitted_to_box, iou
from apro_mm.weights.tensor_files import load_tensors, save_tensors
from apro_mm.workflows.labelling.outlining import STEPS, fitted_outliner

FORMAT = 1
# Our choices; docs/results.md says how they were made.
FEWEST_BOXES, MOST_BOXES = 32, 160
MOST_SHARE = 0.5
TRUSTED, DOUBTED = 1.4, 2.0  # the head's difference from the teacher, over the teacher's doubt
LEAST_IOU = 0.5  # with less, the two outline different things


def deserved_share(pairs: Sequence[tuple[Tensor, Tensor]]) -> float:
    """The head's share of the logits, from the teacher's [h, w] and its own for some objects.

    The two err independently. If they differ by little more than the teacher doubts itself,
    the difference is the teacher's error.
    """
    difference = sum(1 - iou(teacher > 0, head > 0) for teacher, head in pairs)
    doubt = sum(1 - certainty(teacher) for teacher, _ in pairs)
    return float(np.interp(difference / max(doubt, 1e-6), (TRUSTED, DOUBTED), (MOST_SHARE, 0)))


@dataclass
class SecondOpinion:
    """With `is_loose`, an object's box is taken from the teacher's mask."""

    encoder: FrozenEncoder
    outliner: Outliner
    share: float
    is_loose: bool

    @classmethod
    def fitted(
        cls,
        objects: Iterable[tuple[np.ndarray, Box, BoxLogits]],
        encoder: FrozenEncoder,
        is_loose: bool,
        steps: int = STEPS,
    ) -> SecondOpinion:
        """Each object has its image [H, W, 3], its box, and the teacher's belief."""
        crops, teachers = [], []
        for rgb, box, belief in objects:
            tight, cells = _tight_part(box, belief.logits, is_loose)
            crops.append(Crop.of(rgb, tight, encoder))
            teachers.append(belief.logits[cells])
        outliner = fitted_outliner(crops, steps)
        pairs = [
            (logits, outliner.logits_in(crop, logits.shape))
            for crop, logits in zip(crops, teachers, strict=True)
        ]
        return cls(encoder, outliner, deserved_share(pairs), is_loose)

    def amended(self, rgb: np.ndarray, box: Box, belief: BoxLogits) -> BoxLogits:
        """For a box in an image [H, W, 3]."""
        if not self.share:
            return belief
        tight, cells = _tight_part(box, belief.logits, self.is_loose)
        logits = belief.logits.clone()
        own = self.outliner.logits_in(Crop.of(rgb, tight, self.encoder), logits[cells].shape)
        if iou(logits[cells] > 0, own > 0) >= LEAST_IOU:
            logits[cells].lerp_(own.clamp(-SUREST_LOGIT, SUREST_LOGIT), self.share)
        return BoxLogits(logits, belief.quality).with_others(belief.others)

    def save(self, path: Path) -> None:
        save_tensors(path, dict(format=FORMAT, share=self.share, head=self.outliner.state_dict()))

    @classmethod
    def load(cls, path: Path, encoder: FrozenEncoder, is_loose: bool) -> SecondOpinion | None:
        """None, unless the file is whole and of this format."""
        outliner = Outliner(encoder.channels).to(next(encoder.parameters()).device)
        try:
            stored = load_tensors(path)
            outliner.load_state_dict(stored["head"])
        except (InputError, KeyError):
            return None
        if stored.get("format") != FORMAT:
            return None
        return cls(encoder, outliner.eval(), stored["share"], is_loose)


def _tight_part(box: Box, logits: Tensor, is_loose: bool) -> tuple[Box, tuple[slice, slice]]:
    """The box that the object fills, and the part of logits [h, w] over `box` that lies in it."""
    whole = box, (slice(None), slice(None))
    if not is_loose:
        return whole
    columns, rows = (peaks.gt(0).nonzero()[:, 0] for peaks in project(fitted_to_box(logits, True)))
    if not len(rows):
        return whole
    cells = Box(int(columns[0]), int(rows[0]), int(columns[-1]) + 1, int(rows[-1]) + 1)
    scale = torch.tensor(box.size[::-1]) / torch.tensor(logits.shape[::-1])
    corners = (torch.tensor(cells).view(2, 2) * scale).round().int() + torch.tensor(box[:2])
    return Box(*corners.flatten().tolist()), (slice(cells.y0, cells.y1), slice(cells.x0, cells.x1))
