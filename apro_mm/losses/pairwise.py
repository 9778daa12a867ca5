"""The one interface between heads and pairwise losses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from apro_mm.losses.group import Group, checked_group
from apro_mm.losses.guide import Guide
from apro_mm.losses.registry import registered, running_iteration

WHERE_IT_GOES = (
    "A pairwise loss needs the image, so it goes in `loss_pairwise` of a model that shows it one: "
    "BoxCondInst with BoxCondInstMaskHead (also for BoxInst), BoxRTMDet with BoxRTMDetInsHead, "
    "BoxMaskRCNN with BoxFCNMaskHead, BoxSOLOv2 with BoxSOLOv2Head, BoxMask2Former with "
    "BoxMask2FormerHead, or SparseEncoderDecoder with any decode head. docs/heads.md has examples, "
    "also for a head of your own"
)


class Ratio(NamedTuple):
    """A mean that is not yet divided, so that groups can be pooled."""

    total: Tensor
    divisor: Tensor


def mean_of(values: Tensor) -> Ratio:
    """Of one value for each instance, or for each image."""
    return Ratio(values.sum(), values.new_full((), values.numel()))


class PairwiseLoss(nn.Module, ABC):
    """A loss that makes predictions agree with the image. Subclasses implement `terms`.

    Args:
        use_sigmoid: Whether channels are instances, or else classes under a softmax.
        average: "instance" divides each instance by its own region, then takes their mean.
            "pixel" divides the batch's sum by the batch's regions.
        loss_weight: Scales every term.
        warmup_iters: Ramps the loss in linearly, by the running MMEngine iteration. The factor is
            logged as `pairwise_warmup`.
    """

    def __init__(
        self,
        use_sigmoid: bool = True,
        average: str = "instance",
        loss_weight: float = 1.0,
        warmup_iters: int = 0,
    ) -> None:
        super().__init__()
        if average not in ("instance", "pixel"):
            raise ValueError(f"average must be 'instance' or 'pixel', got {average!r}")
        self.use_sigmoid = use_sigmoid
        self.average = average
        self.loss_weight = loss_weight
        self.warmup_iters = warmup_iters

    @abstractmethod
    def terms(self, group: Group) -> dict[str, Ratio]:
        """The named terms for one group, whose tensors are fp32 or fp64. K may be 0."""

    def forward(
        self, logits: Tensor, guide: Guide | Tensor, region: Tensor | None = None, **stock: object
    ) -> dict[str, Tensor]:
        """The named losses.

        Args:
            logits: [B, K, H, W]
            guide: A Guide, or its image [B, 3, H', W'] of any size.
            region: [B, K, H, W] box masks for instances, or [B, 1, H, W].
        """
        if region is None or stock:  # as a stock head calls its `loss_mask`
            raise TypeError(
                f"{type(self).__name__} takes logits, guide and region. {WHERE_IT_GOES}"
            )
        guide = guide if isinstance(guide, Guide) else Guide(guide)
        return self.pooled([Group(logits, guide, region)])

    def prepared(self, groups: Sequence[Group]) -> list[Group]:
        """The groups, ready for `pooled`. Optional: it lets a loss do their shared work at once.

        A head calls this on all the groups of a step, even if it pools them in several parts.
        """
        return list(groups)

    def pooled(self, groups: Sequence[Group]) -> dict[str, Tensor]:
        """The named losses over one or more groups, which may differ in every size."""
        device = groups[0].logits.device
        with torch.autocast(device.type, enabled=False):
            parts = [self.terms(checked_group(group)) for group in groups]
        warmup = self._warmup()
        losses = {}
        for name in parts[0]:
            total, divisor = torch.stack([torch.stack(part[name]) for part in parts]).sum(0)
            losses[name] = self.loss_weight * warmup * total / divisor.clamp(min=1)
        if self.warmup_iters:
            losses["pairwise_warmup"] = torch.full((), warmup, device=device)
        return losses

    def probabilities(self, logits: Tensor) -> Tensor:
        return logits.sigmoid() if self.use_sigmoid else logits.softmax(1)

    def mean_over(self, region: Tensor, error: Tensor, weight: float = 1.0) -> Ratio:
        """The mean of `error` [B, K, H, W] over `region`. Channels that share a region add up."""
        totals, areas = (error * region).sum((2, 3)), region.sum((2, 3))
        if self.average == "pixel":
            return Ratio(weight * totals.sum(), areas.sum())
        return Ratio(weight * (totals / areas.clamp(min=1)).sum(), torch.ones_like(areas).sum())

    def _warmup(self) -> float:
        if not self.warmup_iters:
            return 1.0
        iteration = running_iteration()
        return 1.0 if iteration is None else min((iteration + 1) / self.warmup_iters, 1.0)


@registered
class PairwiseSum(PairwiseLoss):
    """Several pairwise losses at once. Their terms must have different names."""

    def __init__(self, losses: Sequence[dict]) -> None:
        super().__init__()
        from mmengine.registry import MODELS

        self.losses: Sequence[PairwiseLoss] = nn.ModuleList(map(MODELS.build, losses))  # type: ignore[assignment]
        self.use_sigmoid = any(loss.use_sigmoid for loss in self.losses)

    def terms(self, group: Group) -> dict[str, Ratio]:
        one = group.logits.new_ones(())
        return {name: Ratio(value, one) for name, value in self.pooled([group]).items()}

    def prepared(self, groups: Sequence[Group]) -> list[Group]:
        for loss in self.losses:
            groups = loss.prepared(groups)
        return list(groups)

    def pooled(self, groups: Sequence[Group]) -> dict[str, Tensor]:
        losses: dict[str, Tensor] = {}
        for loss in self.losses:
            part = loss.pooled(groups)
            if repeated := [name for name in part if name in losses and "loss" in name]:
                raise ValueError(f"PairwiseSum got the terms {repeated} twice")
            losses.update(part)
        return losses
