"""The two losses of BBTP (Hsu et al., NeurIPS 2019), which use no colours."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.losses.group import Group
from apro_mm.losses.pairwise import PairwiseLoss, Ratio, mean_of
from apro_mm.losses.projection import project
from apro_mm.losses.registry import registered
from apro_mm.losses.windows import neighbours


@registered
class BagLoss(nn.Module):
    """Each row and column must hold some of the object if it crosses the box, and else none.

    It takes the place of `BoxProjectionLoss`.
    """

    def __init__(self, loss_weight: float = 1.0) -> None:
        super().__init__()
        self.loss_weight = loss_weight

    def forward(self, logits: Tensor, box_masks: Tensor, avg_factor: float | None = None) -> Tensor:
        """The sum over instances, divided by `avg_factor` or else by their number.

        Args:
            logits: [..., H, W]
            box_masks: [..., H, W]
        """
        if logits.shape != box_masks.shape:
            raise ValueError(f"logits are {list(logits.shape)}, box_masks {list(box_masks.shape)}")
        bags, crosses_box = (torch.cat(project(each), -1) for each in (logits, box_masks))
        errors = F.binary_cross_entropy_with_logits(bags, crosses_box, reduction="none").mean(-1)
        count = max(errors.numel(), 1) if avg_factor is None else avg_factor
        return self.loss_weight * errors.sum() / count


@registered
class SmoothnessLoss(PairwiseLoss):
    """The mean squared step to a pixel's 8 neighbours, over the whole mask, with zeros round it."""

    def __init__(self, loss_weight: float = 0.05, warmup_iters: int = 0) -> None:
        super().__init__(loss_weight=loss_weight, warmup_iters=warmup_iters)

    def terms(self, group: Group) -> dict[str, Ratio]:
        pred = group.logits.sigmoid()
        steps = [(pred - other).square().mean((2, 3)) for other in neighbours(pred, 3)]
        return {"loss_smoothness": mean_of(torch.stack(steps).mean(0))}
