"""The local consistency loss that Box2Mask (Li et al., TPAMI 2024) adds to the level-set loss."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from apro_mm.losses.group import Group
from apro_mm.losses.pairwise import PairwiseLoss, Ratio
from apro_mm.losses.registry import registered
from apro_mm.losses.windows import neighbours
from apro_mm.ops.guides import resize


@registered
class LocalConsistencyLoss(PairwiseLoss):
    """The L1 distance to the prediction after rounds of averaging over neighbours of like colour.

    Nothing is detached. For instances only.

    Args:
        size: The height and width at which it works, or None for the prediction's.
    """

    def __init__(
        self,
        size: Sequence[int] | None = (96, 96),
        dilation: int = 2,
        num_iters: int = 10,
        loss_weight: float = 0.2,
        warmup_iters: int = 0,
    ) -> None:
        super().__init__(average="pixel", loss_weight=loss_weight, warmup_iters=warmup_iters)
        self.size = size
        self.dilation = dilation
        self.num_iters = num_iters

    def terms(self, group: Group) -> dict[str, Ratio]:
        size = self.size or group.logits.shape[2:]
        guide = group.guide.at(size)
        affinities = guide.derived(self, lambda: self._affinities(guide.image))
        smoothed = pred = resize(group.logits.sigmoid(), size)
        for _ in range(self.num_iters):
            others, smoothed = self._neighbours(smoothed), torch.zeros_like(pred)
            for affinity, other in zip(affinities, others, strict=True):
                smoothed = smoothed.addcmul(affinity, other)
        error = (smoothed - pred).abs()
        return {"loss_consistency": self.mean_over(resize(group.region, size), error)}

    def _affinities(self, image: Tensor) -> Tensor:
        """[B, 3, H, W] -> [8, B, 1, H, W], which add up to 1"""
        others = torch.stack(self._neighbours(image))
        steps = (others - image).abs() / (0.3 * (others.std(0) + 1e-8))
        return (-steps.square().mean(2, keepdim=True)).softmax(0)

    def _neighbours(self, maps: Tensor) -> list[Tensor]:
        return neighbours(maps, 3, self.dilation, outside="replicate")
