"""The losses of DiscoBox (Lan et al., ICCV 2021), beside its projection loss."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.losses.correspondence import ObjectBank, objects_in, priors_in_box, transfer
from apro_mm.losses.group import Group, Instances
from apro_mm.losses.pairwise import PairwiseLoss, Ratio, mean_of
from apro_mm.losses.projection import BoxProjectionLoss, dice_distance
from apro_mm.losses.registry import registered
from apro_mm.losses.windows import neighbours

DICE_EPS = 0.002
SURE = 0.9  # a pixel's belief in the side that it is on
PRIOR_WEIGHT = 0.01
PRIOR_GRADIENT = 0.01


def window_weights(image: Tensor) -> list[Tensor]:
    """[B, 3, H, W] -> the kernel's weight [B, 1, H, W] for each of `neighbours` in a 3×3."""
    distances = [y * y + x * x for y, x in product((-1, 0, 1), repeat=2) if y or x]
    others, exists = neighbours(image, 3), neighbours(torch.ones_like(image[:, :1]), 3)
    weights = []
    for other, is_inside, distance in zip(others, exists, distances, strict=True):
        step = (image - other).square().sum(1, keepdim=True)
        weights.append(2 * is_inside * torch.exp(-step / (2 * 0.5**2) - distance / (2 * 30**2)))
    return weights


def mean_field(
    pred: Tensor, weights: list[Tensor], box_masks: Tensor, priors: Tensor | None = None
) -> Tensor:
    """Ten rounds of hard mean-field votes: [B, K, H, W] of 0 and 1.

    Args:
        pred: [B, K, H, W] probabilities.
        weights: The image's `window_weights`.
        box_masks: [B, K, H, W]
        priors: [2, B, K, H, W] for the object and for the background.
    """
    total = 2 + sum(weights)  # the centre weighs 2
    is_object = (pred * box_masks > 0.5).to(pred.dtype)
    for _ in range(10):
        ayes = 2 * is_object
        for weight, other in zip(weights, neighbours(is_object, 3), strict=True):
            ayes.addcmul_(weight, other)
        noes = total - ayes
        inside = torch.exp(ayes * math.log(SURE) + noes * math.log(1 - SURE))
        outside = torch.exp(noes * math.log(SURE) + ayes * math.log(1 - SURE))
        if priors is not None:
            inside, outside = inside + PRIOR_WEIGHT * priors[0], outside + PRIOR_WEIGHT * priors[1]
        is_object = (inside * box_masks > outside).to(pred.dtype)
    return is_object


@registered
class DiscoBoxLoss(PairwiseLoss):
    """Mean-field labels from student and teacher, and correspondence with like objects.

    It needs a head that tells its groups their instances. Without a teacher in their context, the
    student is its own. Correspondence uses the guide's feature.

    Args:
        gates: The running mean of the projection loss under which the mean-field term starts, and
            that under which the correspondence terms do. It is logged as `projection_mean`.
        smallest_stored: Objects are kept for later matches if both sides are longer, in pixels.
    """

    projection_mean: Tensor

    def __init__(
        self,
        gates: Sequence[float] = (0.3, 0.2),
        smallest_stored: float = 128,
        loss_weight: float = 1.0,
    ) -> None:
        super().__init__(loss_weight=loss_weight)
        self.mean_field_gate, self.correspondence_gate = gates
        self.projection = BoxProjectionLoss(loss_weight=1.0, eps=DICE_EPS)
        self.bank = ObjectBank(smallest_stored)
        self.register_buffer("projection_mean", torch.tensor(2.0))

    def pooled(self, groups: Sequence[Group]) -> dict[str, Tensor]:
        if count := sum(group.logits.shape[:2].numel() for group in groups):
            with torch.no_grad():
                shares = [self.projection(group.logits, group.region, count) for group in groups]
                now = torch.stack(shares).sum()
                # A step that overflowed in fp16 must not shut the gates for good.
                now = torch.where(now.isfinite(), now, self.projection_mean)
                self.projection_mean.lerp_(now.to(self.projection_mean), 0.1)
        return {**super().pooled(groups), "projection_mean": self.projection_mean.clone()}

    def terms(self, group: Group) -> dict[str, Ratio]:
        instances = group.context.instances
        if instances is None or len(group.logits) != 1:
            raise ValueError("DiscoBoxLoss needs a group for each image, told its `instances`")
        pred, level = group.logits.sigmoid(), float(self.projection_mean)
        nothing = mean_of(pred.sum((2, 3))[:, :0])
        terms = dict(loss_mean_field=nothing, loss_correspondence=nothing, loss_transferred=nothing)
        if not pred.numel():
            return terms
        if level < self.mean_field_gate:
            terms["loss_mean_field"] = self._towards_mean_field(group, pred, slice(None))
        if level < self.correspondence_gate:
            chosen = _best_of_each_object(instances)
            errors, priors = self._correspond(group, instances, chosen)
            damped = pred.detach().lerp(pred, PRIOR_GRADIENT)
            terms["loss_transferred"] = self._towards_mean_field(group, damped, chosen, priors)
            terms["loss_correspondence"] = mean_of(torch.stack(errors)) if errors else nothing
        return terms

    def _towards_mean_field(
        self, group: Group, pred: Tensor, chosen: Tensor | slice, priors: Tensor | None = None
    ) -> Ratio:
        guide, size = group.guide, pred.shape[2:]
        pred, box_masks = pred[:, chosen], group.region[:, chosen]
        with torch.no_grad():
            weights = guide.derived((self, size), lambda: _weights_at(guide.image, size))
            taught = (group.context.teacher or group).logits[:, chosen].to(pred.dtype).sigmoid()
            label = mean_field((pred + taught) / 2, weights, box_masks, priors)
        near_box = F.max_pool2d(box_masks, 3, 1, 1)
        return mean_of(dice_distance((pred * near_box).flatten(2), label.flatten(2), DICE_EPS))

    def _correspond(
        self, group: Group, instances: Instances, chosen: Tensor
    ) -> tuple[list[Tensor], Tensor]:
        """The loss of each chosen object that has matches, and the priors [2, 1, chosen, H, W]."""
        size, image_size = group.logits.shape[2:], group.guide.image.shape[2:]
        queries = objects_in(group, instances, chosen)
        with torch.no_grad():
            taught = objects_in(group.context.teacher or group, instances, chosen)
        errors, priors = [], group.logits.new_zeros(2, 1, len(queries), *size)
        for index, (query, kept) in enumerate(zip(queries, taught, strict=True)):
            if matches := self.bank.matches(query):
                error, transferred = transfer(query, matches)
                errors.append(error)
                priors[:, 0, index] = priors_in_box(transferred, query.box, image_size, size)
            self.bank.add(kept)
        return errors, priors


def _weights_at(image: Tensor, size: Sequence[int]) -> list[Tensor]:
    return window_weights(F.interpolate(image, tuple(size), mode="bilinear", align_corners=True))


def _best_of_each_object(instances: Instances) -> Tensor:
    """The indices of one prediction for each object."""
    order = instances.misfits.argsort(stable=True)
    owners = instances.owners[order]
    has_better = (owners[:, None] == owners).tril(-1).any(1)
    return order[~has_better].sort().values
