"""The mean-field CRF loss of Mask Auto-Labeler (Lan et al., CVPR 2023), a baseline."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from apro_mm.losses.group import Group
from apro_mm.losses.pairwise import PairwiseLoss, Ratio, mean_of
from apro_mm.losses.projection import dice_distance
from apro_mm.losses.registry import registered
from apro_mm.losses.windows import neighbours
from apro_mm.ops import local_propagate
from apro_mm.ops.checks import check_positive, check_window


@registered
class MeanFieldLoss(PairwiseLoss):
    """A dice loss towards the mask that mean-field iterations make of the prediction.

    For instances only. The original also averages in a teacher network, which this leaves out.
    """

    def __init__(
        self,
        zeta: float = 0.1,
        kernel_size: int = 3,
        num_iters: int = 100,
        loss_weight: float = 0.5,
        warmup_iters: int = 4000,
    ) -> None:
        super().__init__(loss_weight=loss_weight, warmup_iters=warmup_iters)
        check_positive("zeta", zeta)
        check_window(kernel_size, num_iters)
        self.zeta = zeta
        self.kernel_size = kernel_size
        self.num_iters = num_iters

    def terms(self, group: Group) -> dict[str, Ratio]:
        pred = group.logits.sigmoid()
        target = self.pseudo_labels(
            pred.detach(), group.guide.at(pred.shape[2:]).image, group.region
        )
        distances = dice_distance(pred.flatten(2), target.flatten(2), eps=0.002)
        return {"loss_crf": mean_of(distances)}

    def pseudo_labels(self, pred: Tensor, image: Tensor, box_masks: Tensor) -> Tensor:
        """pred and box_masks [B, K, H, W], image [B, 3, H, W] -> [B, K, H, W] of 0 and 1"""
        # One local step is this kernel's weighted mean; its total weight makes that the sum.
        zeta, size = math.sqrt(2) * self.zeta, self.kernel_size
        total_weight = ones = torch.ones_like(image[:, :1])
        for other, exists in zip(neighbours(image, size), neighbours(ones, size), strict=True):
            cost = (image - other).square().sum(1, keepdim=True)
            total_weight = total_weight + exists * torch.exp(-cost / zeta**2)

        belief = (pred * box_masks).clamp(0.1, 0.9)
        for _ in range(self.num_iters):
            logs = torch.cat([belief, 1 - belief], 1).log_()
            votes = local_propagate(logs, image, zeta, size, 1).mul_(total_weight).exp_()
            inside, outside = votes[:, : pred.shape[1]] * box_masks, votes[:, pred.shape[1] :]
            belief = (inside / (inside + outside + 1e-6)).clamp_(0.1, 0.9)
        return (belief > 0.5).to(pred.dtype)
