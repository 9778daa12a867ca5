"""Affinity Propagation as a loss."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import torch
from torch import Tensor

from apro_mm.losses.bundles import Bundles, batches_of
from apro_mm.losses.group import Group, checked_group
from apro_mm.losses.guide import Guide
from apro_mm.losses.pairwise import PairwiseLoss, Ratio
from apro_mm.losses.registry import registered
from apro_mm.ops import global_propagate, local_propagate
from apro_mm.ops.checks import check_positive, check_window
from apro_mm.ops.guides import resize
from apro_mm.ops.routing import pays_for_launches

DEFAULTS: Mapping[str, Any] = MappingProxyType({})
ORDERS = ("parallel", "global_local", "local_global")


@dataclass
class GlobalTerm:
    """Settings of global propagation.

    Attributes:
        refine_zeta: The second pass's zeta, or None for one pass.
        refine_with: What gives the second pass its costs: "self" or the guide's "feature".
        size: Propagates at this height and width, instead of the prediction's.
    """

    zeta: float = 0.01
    refine_zeta: float | None = 0.07
    refine_with: str = "self"
    size: Sequence[int] | None = None
    weight: float = 2.0

    def __post_init__(self) -> None:
        check_positive("zeta", self.zeta)
        if self.refine_zeta is not None:
            check_positive("refine_zeta", self.refine_zeta)
        if self.refine_with not in ("self", "feature"):
            raise ValueError(f"refine_with must be 'self' or 'feature', got {self.refine_with!r}")

    def shrink(self, pred: Tensor) -> Tensor:
        return resize(pred, self.size or pred.shape[2:])

    def propagate(self, shrunk: Tensor, guide: Guide) -> Tensor:
        guide, feature = guide.at(shrunk.shape[2:]), None
        if self.refine_zeta is not None and self.refine_with == "feature":
            feature = resize(guide.required_feature().detach().float(), shrunk.shape[2:])
        return global_propagate(
            shrunk, guide.image, self.zeta, self.refine_zeta, feature, guide.tree
        )


@dataclass
class LocalTerm:
    """Settings of local propagation."""

    zeta: float = 0.15
    kernel_size: int = 5
    num_iters: int = 20
    weight: float = 1.0

    def __post_init__(self) -> None:
        check_positive("zeta", self.zeta)
        check_window(self.kernel_size, self.num_iters)

    def propagate(self, pred: Tensor, guide: Guide, mask: Tensor | None) -> Tensor:
        return local_propagate(pred, guide.image, self.zeta, self.kernel_size, self.num_iters, mask)


@registered
class APro(PairwiseLoss):
    """The L1 distance between predictions and their propagated selves.

    Args:
        global_term: Fields of `GlobalTerm`, or None to leave the term out.
        local_term: Fields of `LocalTerm`, or None to leave the term out.
        order: "parallel" gives `loss_global` and `loss_local`. "global_local" and "local_global"
            feed one into the other, and give `loss_cascade`, with the sum of their weights.
        label_weight: If positive, labelled pixels take their true class before propagation, and
            each counts as this many pixels.
        min_contrast: The zetas are absolute, so they overlook faint edges. This first stretches
            each image of the guide whose standard deviation is less; a photograph's is about 1.
        options: Those of `PairwiseLoss`.
    """

    def __init__(
        self,
        global_term: Mapping[str, Any] | None = DEFAULTS,
        local_term: Mapping[str, Any] | None = DEFAULTS,
        order: str = "parallel",
        label_weight: float = 0.0,
        min_contrast: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if order not in ORDERS:
            raise ValueError(f"order must be one of {ORDERS}, got {order!r}")
        if order != "parallel" and (global_term is None or local_term is None):
            raise ValueError(f"order={order!r} needs both the global and the local term")
        self.global_term = None if global_term is None else GlobalTerm(**global_term)
        self.local_term = None if local_term is None else LocalTerm(**local_term)
        self.order = order
        self.label_weight = label_weight
        if min_contrast is not None:
            check_positive("min_contrast", min_contrast)
        self.min_contrast = min_contrast

    def pseudo_labels(
        self, pred: Tensor, guide: Guide, mask: Tensor | None = None, known: Tensor | None = None
    ) -> dict[str, Tensor]:
        """Soft labels by name: "global" and "local", or "cascade".

        Args:
            pred: [B, K, H, W] probabilities.
            mask: [B, K, H, W] confines local propagation.
            known: [B, K, H, W] as in `Group`.

        Returns:
            [B, K, H, W] each, except that "global" has the global term's `size` if that is set.
        """
        pred, guide = pred.detach(), self._as_seen(guide).at(pred.shape[2:])
        if known is None or not self.label_weight:
            return self._propagate(pred, guide, mask)
        weighted = pred * (1 - known.sum(1, keepdim=True)) + self.label_weight * known
        labels = self._propagate(weighted, guide, mask)
        return {name: label / label.sum(1, keepdim=True) for name, label in labels.items()}

    def _as_seen(self, guide: Guide) -> Guide:
        return guide if self.min_contrast is None else guide.with_contrast(self.min_contrast)

    def _propagate(self, pred: Tensor, guide: Guide, mask: Tensor | None) -> dict[str, Tensor]:
        size, far, near = pred.shape[2:], self.global_term, self.local_term
        if far and near and self.order == "global_local":
            spread = resize(far.propagate(far.shrink(pred), guide), size)
            return {"cascade": near.propagate(spread, guide, mask)}
        if far and near and self.order == "local_global":
            smoothed = near.propagate(pred, guide, mask)
            return {"cascade": resize(far.propagate(far.shrink(smoothed), guide), size)}
        labels = {}
        if far:
            labels["global"] = far.propagate(far.shrink(pred), guide)
        if near:
            labels["local"] = near.propagate(pred, guide, mask)
        return labels

    def prepared(self, groups: Sequence[Group]) -> list[Group]:
        """On a GPU, where a call is hundreds of launches, one call serves all groups of a size."""
        if not (groups and self.use_sigmoid and pays_for_launches(groups[0].logits.device)):
            return list(groups)
        groups = [checked_group(group) for group in groups]
        with torch.no_grad(), torch.autocast(groups[0].logits.device.type, enabled=False):
            for batch in list(batches_of(groups)):
                labelled = self._labelled_together([groups[index] for index in batch])
                for index, group in zip(batch, labelled, strict=True):
                    groups[index] = group
        return groups

    def _labelled_together(self, groups: list[Group]) -> list[Group]:
        bundles = Bundles([group._replace(guide=self._as_seen(group.guide)) for group in groups])
        pred = self.probabilities(bundles.pack([group.logits for group in groups]))
        mask = bundles.pack([group.region.expand_as(group.logits) for group in groups])
        uses_feature = self.global_term is not None and self.global_term.refine_with == "feature"
        packed = self._propagate(pred.detach(), bundles.guide(uses_feature), mask)
        labels = {name: bundles.unpack(label) for name, label in packed.items()}
        labelled = []
        for index, group in enumerate(groups):
            own = {name: each[index] for name, each in labels.items()}
            labelled.append(group.told(prepared={**group.context.prepared, self: own}))
        return labelled

    def terms(self, group: Group) -> dict[str, Ratio]:
        pred = self.probabilities(group.logits)
        labels = group.context.prepared.get(self)
        if labels is None:
            mask = group.region.expand_as(pred) if self.use_sigmoid else None
            labels = self.pseudo_labels(pred, group.guide, mask, group.known)
        weights = {
            "global": self.global_term.weight if self.global_term else 0,
            "local": self.local_term.weight if self.local_term else 0,
        }
        weights["cascade"] = sum(weights.values())
        terms = {}
        for name, label in labels.items():
            # A smaller label is compared with an equally blurred prediction.
            error = resize(resize(pred, label.shape[2:]) - label, pred.shape[2:]).abs()
            terms[f"loss_{name}"] = self.mean_over(group.region, error, weights[name])
        return terms
