"""The box projection loss of BoxInst."""

from __future__ import annotations

from torch import Tensor, nn

from apro_mm.losses.registry import registered
from apro_mm.ops.checks import at_least_fp32


def project(maps: Tensor) -> tuple[Tensor, Tensor]:
    """[..., H, W] -> the maxima of its columns [..., W] and of its rows [..., H], in fp32."""
    if not maps.requires_grad:  # much faster, but its gradient would be slower
        return at_least_fp32(maps.amax(-2)), at_least_fp32(maps.amax(-1))
    return at_least_fp32(maps.max(-2).values), at_least_fp32(maps.max(-1).values)


def dice_distance(pred: Tensor, target: Tensor, eps: float) -> Tensor:
    """[..., L] twice -> [...]"""
    return 1 - 2 * (pred * target).sum(-1) / (pred.square().sum(-1) + target.square().sum(-1) + eps)


@registered
class BoxProjectionLoss(nn.Module):
    """Makes a mask's extent along each axis equal its box's, by a dice loss."""

    def __init__(self, loss_weight: float = 3.0, eps: float = 1e-5) -> None:
        super().__init__()
        self.loss_weight = loss_weight
        self.eps = eps

    def forward(self, logits: Tensor, box_masks: Tensor, avg_factor: float | None = None) -> Tensor:
        """The sum over instances, divided by `avg_factor` or else by their number.

        Args:
            logits: [..., H, W]
            box_masks: [..., H, W]
        """
        if logits.shape != box_masks.shape:
            raise ValueError(f"logits are {list(logits.shape)}, box_masks {list(box_masks.shape)}")
        columns, rows = (
            dice_distance(peaks.sigmoid(), target, self.eps)
            for peaks, target in zip(project(logits), project(box_masks), strict=True)
        )
        count = max(rows.numel(), 1) if avg_factor is None else avg_factor
        return self.loss_weight * (columns + rows).sum() / count
