"""The stock Mask R-CNN, trained from boxes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from mmdet.models import FCNMaskHead, MaskRCNN
from mmdet.models.task_modules import SamplingResult
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from mmengine.config import ConfigDict
from mmengine.structures import InstanceData
from torch import Tensor
from torchvision.ops import roi_align

from apro_mm.det.boxes import box_losses, box_masks, guide_for
from apro_mm.losses import Group, Guide


@MODELS.register_module()
class BoxFCNMaskHead(FCNMaskHead):
    """Takes the stock head's arguments, and these. To the losses, each RoI is an image.

    Args:
        loss_projection: Ties each mask to its box.
        loss_pairwise: Any `PairwiseLoss` that needs no feature map, or None.
    """

    def __init__(
        self, *, loss_projection: dict, loss_pairwise: dict | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.loss_projection = MODELS.build(loss_projection)
        self.loss_pairwise = MODELS.build(loss_pairwise) if loss_pairwise else None

    def loss_and_target(
        self,
        mask_preds: Tensor,
        sampling_results: Sequence[SamplingResult],
        batch_gt_instances: Sequence[InstanceData],
        rcnn_train_cfg: ConfigDict,
    ) -> dict:
        """mask_preds: [N, classes, H, W] logits of the positive RoIs"""
        count, _, *size = mask_preds.shape
        if count:
            rois = [each.pos_priors.float() for each in sampling_results]
            labels = torch.cat([each.pos_gt_labels for each in sampling_results])
            boxes = torch.cat([each.pos_gt_bboxes for each in sampling_results])
            images = torch.cat([each.guide_image for each in batch_gt_instances])
            logits = mask_preds[torch.arange(count), 0 if self.class_agnostic else labels, None]
            region = _boxes_in_rois(boxes, torch.cat(rois), size)[:, None]
            group = Group(logits, Guide(roi_align(images, rois, size, aligned=True)), region)
        else:  # one image with no instances, which still gives every parameter a gradient
            logits = mask_preds[None, :, 0]
            group = Group(logits, Guide(logits.new_zeros(1, 3, *size)), torch.zeros_like(logits))
        losses = box_losses([group], max(count, 1), self.loss_projection, self.loss_pairwise)
        return dict(loss_mask=losses, mask_targets=group.region)


def _boxes_in_rois(boxes: Tensor, rois: Tensor, size: Sequence[int]) -> Tensor:
    """boxes and rois [N, 4] -> [N, *size] of 0 and 1"""
    corners, sides = rois[:, :2].repeat(1, 2), (rois[:, 2:] - rois[:, :2]).repeat(1, 2)
    within = (boxes - corners) / sides.clamp(min=1e-6) * rois.new_tensor([size[1], size[0]] * 2)
    return box_masks(within.round(), size, size)


@MODELS.register_module()
class BoxMaskRCNN(MaskRCNN):
    """Mask R-CNN, which also shows its mask head the image. The box head sets the class count."""

    def __init__(self, *, roi_head: ConfigDict, **kwargs: Any) -> None:
        roi_head = roi_head.deepcopy()
        roi_head.mask_head.num_classes = roi_head.bbox_head.num_classes
        super().__init__(roi_head=roi_head, **kwargs)

    @property
    def num_classes(self) -> int:
        return self.roi_head.bbox_head.num_classes

    def loss(self, batch_inputs: Tensor, batch_data_samples: SampleList) -> dict:
        """batch_inputs: [B, 3, H, W]"""
        images = guide_for(batch_inputs, batch_data_samples, self.data_preprocessor).image
        for sample, image in zip(batch_data_samples, images.split(1), strict=True):
            boxes = sample.gt_instances.bboxes  # one with no area would have infinite targets
            sample.gt_instances = sample.gt_instances[(boxes[:, 2:] > boxes[:, :2]).all(1)]
            # The stock RoI head passes on nothing else.
            sample.gt_instances.set_field(image, "guide_image", field_type="metainfo")
        return super().loss(batch_inputs, batch_data_samples)
