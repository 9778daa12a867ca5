"""The stock RTMDet-Ins, trained from boxes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch.nn.functional as F
from mmdet.models.dense_heads import RTMDetInsSepBNHead
from mmdet.models.detectors import RTMDet
from mmdet.models.task_modules import SamplingResult
from mmdet.registry import MODELS
from mmengine.structures import InstanceData
from torch import Tensor

from apro_mm.det.boxes import target_boxes
from apro_mm.det.filled_boxes import FilledBoxes
from apro_mm.det.supervision import BoxMaskLoss, BoxSupervised, guide_image_of, touching
from apro_mm.ops.guides import resize


@MODELS.register_module()
class BoxRTMDetInsHead(RTMDetInsSepBNHead):
    """Takes the arguments of `RTMDetInsSepBNHead`, and those of `BoxMaskLoss`."""

    def __init__(
        self, *, loss_projection: dict, loss_pairwise: dict | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.box_loss = BoxMaskLoss(loss_projection, loss_pairwise)

    def loss_by_feat(
        self,
        cls_scores: Sequence[Tensor],
        bbox_preds: Sequence[Tensor],
        kernel_preds: Sequence[Tensor],
        mask_feat: Tensor,
        batch_gt_instances: Sequence[InstanceData],
        *others: Any,
    ) -> dict[str, Any]:
        """The first three have a [B, C, H, W] map for each level; mask_feat is one."""
        for instances in batch_gt_instances:  # the assigner looks for each mask's centre
            size = guide_image_of(instances).shape[2:]
            instances.masks = FilledBoxes(target_boxes(instances, size).cpu().numpy(), *size)
        scores, boxes = ([level.float() for level in each] for each in (cls_scores, bbox_preds))
        losses = super().loss_by_feat(
            scores, boxes, kernel_preds, mask_feat, batch_gt_instances, *others
        )
        mask_losses = losses.pop("loss_mask")
        return {**losses, **mask_losses}

    def loss_mask_by_feat(
        self,
        mask_feats: Tensor,
        flatten_kernels: Tensor,
        sampling_results_list: Sequence[SamplingResult],
        batch_gt_instances: Sequence[InstanceData],
    ) -> dict[str, Tensor]:
        """mask_feats [B, C, H, W] and flatten_kernels [B, priors, parameters]"""
        scale = self.prior_generator.strides[0][0] // self.mask_loss_stride
        size, logits = [side * scale for side in mask_feats.shape[2:]], []
        for feature, kernels, sampled in zip(
            mask_feats, flatten_kernels, sampling_results_list, strict=True
        ):
            own_kernels = kernels[sampled.pos_inds]
            masks = self._mask_predict_by_feat_single(feature, own_kernels, sampled.pos_priors)
            logits.append(resize(masks[None], size)[0])
        owners = [sampled.pos_assigned_gt_inds for sampled in sampling_results_list]
        losses = self.box_loss(logits, owners, batch_gt_instances, mask_feats)
        losses["loss_projection"] += touching(mask_feats, flatten_kernels)
        return losses

    def _bbox_mask_post_process(self, *args: Any, **options: Any) -> InstanceData:
        results = super()._bbox_mask_post_process(*args, **options)
        if options.get("rescale"):
            # The stock head mixes up the two scale factors, so its masks can be a pixel short.
            # pycocotools gives such a mask no overlap with anything.
            height, width = options["img_meta"]["ori_shape"][:2]
            short = 0, width - results.masks.shape[2], 0, height - results.masks.shape[1]
            results.masks = F.pad(results.masks, short)
        return results


@MODELS.register_module()
class BoxRTMDet(BoxSupervised, RTMDet):
    """RTMDet, which also shows its head the image."""

    @property
    def num_classes(self) -> int:
        return self.bbox_head.num_classes
