"""Functions of `workflows.labelling` that became methods, or whose arguments have new names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from apro_mm.data.crops import Box
from apro_mm.inference import overlaps
from apro_mm.teachers import box_logits
from apro_mm.teachers.promptable import BoxTeacher
from apro_mm.teachers.views import View


def ask(teacher: BoxTeacher, rgb: np.ndarray, box: Box, fast: bool = False) -> box_logits.BoxLogits:
    return teacher.box_logits(rgb, box, fast)


def look(teacher: BoxTeacher, rgb: np.ndarray, box: Box, view: View) -> box_logits.Proposals:
    return teacher.look(rgb, box, view)


def confidence(belief: box_logits.BoxLogits, mask: Tensor) -> float:
    return box_logits.confidence(belief, mask)


def settle(claims: Sequence[overlaps.MaskCandidate]) -> None:
    overlaps.resolve_overlaps(claims)


def fill_with_what_is_free(
    claim: overlaps.MaskCandidate, claims: Sequence[overlaps.MaskCandidate]
) -> None:
    overlaps.fill_with_what_is_free(claim, claims)
