"""The stock Mask R-CNN, trained from boxes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmdet.models import FCNMaskHead, MaskRCNN
from mmdet.models.task_modules import SamplingResult
from mmdet.registry import MODELS
from mmengine.config import ConfigDict
from mmengine.structures import InstanceData
from torch import Tensor, nn
from torchvision.ops import roi_align

from apro_mm.det.boxes import box_losses, box_masks, boxes_round, built_for_instances
from apro_mm.det.supervision import BoxSupervised, guide_image_of
from apro_mm.losses import DiscoBoxLoss, Group, Guide, Instances
from apro_mm.ops.guides import resize

BACKGROUND = -20.0  # a logit


@MODELS.register_module()
class BoxFCNMaskHead(FCNMaskHead):
    """Takes the stock head's arguments, and these. To the losses, each RoI is an image.

    Args:
        loss_projection: Ties each mask to its box.
        loss_pairwise: Any `PairwiseLoss`, or None. Its feature map is the RoI's.
        loss_scale: Masks are enlarged by this for the losses, so that the guide keeps its edges.
        margin: A RoI hugs its object, and shows little background to propagate from. So the losses
            see this much more on each side, as a share of the RoI: background, outside the box.
    """

    def __init__(
        self,
        *,
        loss_projection: dict,
        loss_pairwise: dict | None = None,
        loss_scale: int = 1,
        margin: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if loss_scale < 1 or margin < 0:
            raise ValueError(
                f"loss_scale is 1 or more and margin 0 or more: {loss_scale}, {margin}"
            )
        self.loss_projection = MODELS.build(loss_projection)
        self.loss_pairwise = built_for_instances(loss_pairwise)
        self.loss_scale, self.margin = loss_scale, margin
        self._needs_instances = any(isinstance(each, DiscoBoxLoss) for each in self.modules())
        self._features: Tensor | None = None

    def forward(self, x: Tensor) -> Tensor:
        """[N, C, h, w] features of RoIs -> [N, classes, H, W]"""
        if self.training:  # the stock RoI head does not pass them to `loss_and_target`
            self._features = x
        return super().forward(x)

    def loss_and_target(
        self,
        mask_preds: Tensor,
        sampling_results: Sequence[SamplingResult],
        batch_gt_instances: Sequence[InstanceData],
        rcnn_train_cfg: ConfigDict,
    ) -> dict:
        """mask_preds: [N, classes, H, W] logits of the positive RoIs"""
        features, self._features = self._features, None
        if len(mask_preds):
            group = self._group(mask_preds, features, sampling_results, batch_gt_instances)
        else:  # one image with no instances, which still gives every parameter a gradient
            logits, size = mask_preds[None, :, 0], mask_preds.shape[2:]
            blank = Guide(
                logits.new_zeros(1, 3, *size), logits.new_zeros(1, self.in_channels, *size)
            )
            group = Group(logits, blank, torch.zeros_like(logits))
        count = max(len(mask_preds), 1)
        groups = _one_for_each_roi(group, sampling_results) if self._needs_instances else [group]
        losses = box_losses(groups, count, self.loss_projection, self.loss_pairwise)
        return dict(loss_mask=losses, mask_targets=group.region)

    def _group(
        self,
        mask_preds: Tensor,
        features: Tensor | None,
        samplings: Sequence[SamplingResult],
        instances: Sequence[InstanceData],
    ) -> Group:
        labels = torch.cat([each.pos_gt_labels for each in samplings])
        boxes = torch.cat([each.pos_gt_bboxes for each in samplings])
        logits = mask_preds[torch.arange(len(labels)), 0 if self.class_agnostic else labels, None]
        inner = logits.shape[2] * self.loss_scale
        border = round(self.margin * inner)
        size = [inner + 2 * border, logits.shape[3] * self.loss_scale + 2 * border]
        logits = resize(logits, [side - 2 * border for side in size])
        rois = [_widened(each.pos_priors.float(), border, logits.shape[2:]) for each in samplings]
        region = _boxes_in_rois(boxes, torch.cat(rois), size)[:, None]
        if border:
            beyond = F.pad(logits.new_zeros(logits.shape[2:]), [border] * 4, value=1).bool()
            logits = F.pad(logits.float(), [border] * 4, mode="replicate")
            logits = logits.masked_fill(beyond & (region == 0), BACKGROUND)
            if features is not None:
                cells = round(border * features.shape[2] / inner)
                features = F.pad(features.float(), [cells] * 4, mode="replicate")
        crops = [_crops(*image, size) for image in zip(instances, samplings, rois, strict=True)]
        return Group(logits, Guide(torch.cat(crops), features), region)


def _one_for_each_roi(group: Group, samplings: Sequence[SamplingResult]) -> list[Group]:
    """Each is told of its one object, in the pixels of its own crop."""
    labels = torch.cat([each.pos_gt_labels for each in samplings])
    groups = []
    for logits, guide, region, label in zip(
        group.logits, group.guide.split(), group.region, labels.split(1), strict=True
    ):
        first = torch.zeros_like(label)
        instances = Instances(first, label, boxes_round(region > 0), first.float())
        groups.append(Group(logits[None], guide, region[None]).told(instances=instances))
    return groups


def _widened(rois: Tensor, border: int, size: Sequence[int]) -> Tensor:
    """[N, 4] that have `size` cells -> the same with `border` more on each side"""
    growth = (rois[:, 2:] - rois[:, :2]) * rois.new_tensor([border / size[1], border / size[0]])
    return rois + torch.cat([-growth, growth], 1)


def _crops(
    instances: InstanceData, sampled: SamplingResult, rois: Tensor, size: Sequence[int]
) -> Tensor:
    """One image's rois [N, 4] -> [N, 3, *size]"""
    image = guide_image_of(instances)
    layers = rois.new_zeros(len(rois))
    if len(image) > 1:
        layers = instances.layers[sampled.pos_assigned_gt_inds].float()
    return roi_align(image, torch.cat([layers[:, None], rois], 1), size, aligned=True)


def _boxes_in_rois(boxes: Tensor, rois: Tensor, size: Sequence[int]) -> Tensor:
    """boxes and rois [N, 4] -> [N, *size] of 0 and 1"""
    corners, sides = rois[:, :2].repeat(1, 2), (rois[:, 2:] - rois[:, :2]).repeat(1, 2)
    within = (boxes - corners) / sides.clamp(min=1e-6) * rois.new_tensor([size[1], size[0]] * 2)
    return box_masks(within.round(), size, size)


def _without_bf16(module: nn.Module, inputs: Any, outputs: Any) -> Any:
    """mmcv's NMS and RoIAlign do not take it."""
    if isinstance(outputs, Tensor):
        return outputs.float() if outputs.dtype == torch.bfloat16 else outputs
    return tuple(_without_bf16(module, inputs, each) for each in outputs)


@MODELS.register_module()
class BoxMaskRCNN(BoxSupervised, MaskRCNN):
    """Mask R-CNN, which also shows its mask head the image. The box head sets the class count."""

    def __init__(self, *, roi_head: ConfigDict, **kwargs: Any) -> None:
        roi_head = roi_head.deepcopy()
        roi_head.mask_head.num_classes = roi_head.bbox_head.num_classes
        super().__init__(roi_head=roi_head, **kwargs)
        for part in (self.neck if self.with_neck else self.backbone, self.rpn_head):
            part.register_forward_hook(_without_bf16)

    @property
    def num_classes(self) -> int:
        return self.roi_head.bbox_head.num_classes
