"""A copy of a network that follows it slowly."""

from __future__ import annotations

from mmengine.model import ExponentialMovingAverage
from torch import nn

from apro_mm.losses.registry import running_iteration


class MeanTeacher(ExponentialMovingAverage):
    """It is in the checkpoint, so that a run can resume, and has no part in predicting.

    Args:
        start: The MMEngine iteration at which it is copied from the student.
        momentum: The share of itself that it keeps at each step.
    """

    def __init__(self, student: nn.Module, start: int = 13000, momentum: float = 0.999) -> None:
        super().__init__(student, momentum=1 - momentum)
        self.start = start

    def follow(self, student: nn.Module) -> bool:
        """Takes this iteration's step, and says whether it has started."""
        has_started = (running_iteration() or 0) >= self.start
        if has_started:
            self.avg_parameters = dict(self.module.named_parameters())  # moving may replace them
            self.update_parameters(student)
        return has_started
