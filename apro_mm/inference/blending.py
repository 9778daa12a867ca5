"""How a student amends its teacher's logits."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.crops import Box
from apro_mm.models.student import Student
from apro_mm.teachers.box_logits import BoxLogits, certainty, fitted_to_box, iou, spanning_box

STUDENT_WEIGHT = 15


def blended(teacher: Tensor, student: Tensor, least_share: float = 0) -> Tensor:
    """Logits [h, w] twice. The student counts where the teacher is unsure, if they are alike."""
    weight = STUDENT_WEIGHT * (1 - certainty(teacher)) * iou(teacher > 0, student > 0) ** 3
    return torch.lerp(teacher, student, max(weight / (1 + weight), least_share))


def final_logits(
    rgb: np.ndarray, box: Box, belief: BoxLogits, student: Student | None, is_loose: bool = False
) -> Tensor:
    """[h, w] over a box in an image [H, W, 3]."""
    logits = belief.logits
    if student is not None:
        learnt = student.logits_in(rgb, box, logits.shape)
        logits = blended(logits, learnt, float(student.least_share))
    return fitted_to_box(logits if is_loose else spanning_box(logits), is_loose)
