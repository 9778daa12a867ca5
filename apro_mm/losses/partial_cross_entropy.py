"""Cross-entropy for sparse labels."""

from __future__ import annotations

import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.losses.registry import registered
from apro_mm.ops.checks import at_least_fp32


@registered
class PartialCrossEntropy(nn.Module):
    """The mean over labelled pixels alone, and 0 if there is none. Fits a head's `loss_decode`."""

    loss_name = "loss_ce"

    def __init__(self, loss_weight: float = 1.0) -> None:
        super().__init__()
        self.loss_weight = loss_weight

    def forward(
        self, logits: Tensor, labels: Tensor, weight: Tensor | None = None, ignore_index: int = 255
    ) -> Tensor:
        """logits: [B, K, H, W]; labels and weight: [B, H, W]"""
        errors = F.cross_entropy(
            at_least_fp32(logits), labels, ignore_index=ignore_index, reduction="none"
        )
        total = errors.sum() if weight is None else (errors * weight).sum()
        return self.loss_weight * total / (labels != ignore_index).sum().clamp(min=1)
