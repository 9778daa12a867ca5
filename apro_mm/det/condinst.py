"""The stock CondInst, which is also BoxInst's network, trained from boxes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from mmdet.models.dense_heads import CondInstMaskHead
from mmdet.models.detectors import CondInst
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from mmengine.structures import InstanceData
from torch import Tensor

from apro_mm.det.supervision import BoxMaskLoss, BoxSupervised, touching


@MODELS.register_module()
class BoxCondInstMaskHead(CondInstMaskHead):
    """Takes the stock head's arguments, and those of `BoxMaskLoss`."""

    def __init__(
        self, *, loss_projection: dict, loss_pairwise: dict | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.box_loss = BoxMaskLoss(loss_projection, loss_pairwise)

    def loss(
        self,
        x: Sequence[Tensor],
        batch_data_samples: SampleList,
        positive_infos: Sequence[InstanceData],
    ) -> dict[str, Tensor]:
        """x: a [B, C, H, W] feature map for each level"""
        features = self.mask_feature_head(x)
        positives = [self._chosen(each) for each in positive_infos]
        # With no positives, the stock head gives its empty masks a channel.
        logits = [
            self.forward_single(feature, chosen)[0].flatten(0, -3)
            for feature, chosen in zip(features, positives, strict=True)
        ]
        owners = [each.pos_assigned_gt_inds for each in positives]
        losses = self.box_loss(
            logits, owners, [s.gt_instances for s in batch_data_samples], features
        )
        losses["loss_projection"] += touching(features, positive_infos[0].param_preds)
        return losses

    def _chosen(self, positives: InstanceData) -> InstanceData:
        """By the stock head's two limits, but before the masks are made."""
        owners = positives.pos_assigned_gt_inds
        if 0 <= self.max_masks_to_train < len(positives):
            shuffled = torch.randperm(len(positives), device=owners.device)
            return positives[shuffled[: self.max_masks_to_train]]
        if self.topk_masks_per_img < 0 or not len(positives):
            return positives
        scores = positives.scores.sigmoid().amax(1) * positives.centernesses.sigmoid()[:, 0]
        order = scores.argsort(descending=True)
        better_of_its_box = (owners[order, None] == owners[order]).tril(-1).sum(1)
        each = max(self.topk_masks_per_img // len(owners.unique()), 1)
        return positives[order[better_of_its_box < each]]


@MODELS.register_module()
class BoxCondInst(BoxSupervised, CondInst):
    """CondInst, which also shows its mask head the image."""

    @property
    def num_classes(self) -> int:
        return self.bbox_head.num_classes
