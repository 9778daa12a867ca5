"""The stock Mask2Former network, trained from boxes."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from mmdet.models import Mask2Former, Mask2FormerHead, MaskFormerFusionHead
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from mmengine.config import ConfigDict
from mmengine.structures import InstanceData
from torch import Tensor

from apro_mm.det.boxes import (
    box_losses,
    box_masks,
    boxes_round,
    built_for_instances,
    checked_guide_feature,
    guide_for,
    pixel_boxes,
    shrunk_masks,
    target_boxes,
    true_masks,
)
from apro_mm.det.filled_boxes import FilledBoxes
from apro_mm.det.projection_cost import BoxProjectionCost
from apro_mm.losses import Group, Guide, Instances


class Matching(NamedTuple):
    """One decoder output's matches, and the losses that need no box.

    Attributes:
        groups: For each image, the matched queries that learn from a box.
        total: Of all matches, and at least 1.
    """

    groups: list[Group]
    total: int
    losses: dict[str, Tensor]


@MODELS.register_module()
class BoxMask2FormerHead(Mask2FormerHead):
    """Takes the stock head's arguments, and these. Each logged loss is a sum over decoder outputs.

    Args:
        num_things_classes: The class count, from which all others follow.
        loss_projection: Ties each mask to its box.
        loss_pairwise: Any `PairwiseLoss`, or None.
        use_masks: Instances that come with a mask are supervised by it, through `loss_mask` and
            `loss_dice`. They are still matched by their boxes.
        guide_feature: What the losses get as the guide's feature: the backbone's "finest" level,
            or the pixel decoder's "mask" features.
    """

    def __init__(
        self,
        *,
        num_things_classes: int,
        loss_cls: ConfigDict,
        loss_projection: dict,
        loss_pairwise: dict | None = None,
        no_object_weight: float = 0.1,
        use_masks: bool = False,
        guide_feature: str = "finest",
        num_stuff_classes: int = 0,
        strides: Sequence[int] = (4, 8, 16, 32),  # in the stock configs, though nothing reads it
        **kwargs: Any,
    ) -> None:
        if unknown := set(kwargs) - set(inspect.signature(Mask2FormerHead).parameters):
            raise TypeError(f"BoxMask2FormerHead has no options {sorted(unknown)}")
        if num_stuff_classes:
            raise ValueError(f"boxes cannot teach stuff, but num_stuff_classes={num_stuff_classes}")
        class_weight = [1.0] * num_things_classes + [no_object_weight]
        super().__init__(
            num_things_classes=num_things_classes,
            num_stuff_classes=0,
            loss_cls=ConfigDict({**loss_cls, "class_weight": class_weight}),
            **kwargs,
        )
        self.loss_projection = MODELS.build(loss_projection)
        self.loss_pairwise = built_for_instances(loss_pairwise)
        self.use_masks = use_masks
        self.guide_feature = checked_guide_feature(guide_feature)
        self.register_buffer("label_weights", torch.tensor(class_weight), persistent=False)

    def loss(
        self, x: Sequence[Tensor], batch_data_samples: SampleList, guide: Guide
    ) -> dict[str, Tensor]:
        """x: a [B, C, H, W] feature map for each level"""
        decoded: list[Tensor] = []
        with self.pixel_decoder.register_forward_hook(lambda _, __, out: decoded.append(out[0])):
            all_class_logits, all_mask_logits = self(x, batch_data_samples)
        image_size, size = guide.image.shape[2:], all_mask_logits[0].shape[2:]
        targets = [self._targets(s.gt_instances, image_size, size) for s in batch_data_samples]
        guide.feature = decoded[0] if self.guide_feature == "mask" else x[0]
        guides = guide.split()  # they keep their trees for all decoder outputs
        matchings = [
            self._match_output(class_logits.float(), mask_logits, targets, guides)
            for class_logits, mask_logits in zip(all_class_logits, all_mask_logits, strict=True)
        ]
        groups = [group for matching in matchings for group in matching.groups]
        if self.loss_pairwise is not None:  # for all outputs at once
            groups = self.loss_pairwise.prepared(groups)

        outputs, images = [], len(targets)
        for index, matching in enumerate(matchings):
            own = groups[index * images : (index + 1) * images]
            from_boxes = box_losses(own, matching.total, self.loss_projection, self.loss_pairwise)
            outputs.append({**matching.losses, **from_boxes})
        losses = dict(outputs[-1])  # what is logged beside the losses is the same for all outputs
        for name in losses:
            if "loss" in name:
                losses[name] = torch.stack([output[name] for output in outputs]).sum()
        return losses

    def _targets(
        self, instances: InstanceData, image_size: Sequence[int], size: Sequence[int]
    ) -> InstanceData:
        filled = instances.get("masks")
        if isinstance(filled, FilledBoxes) and not filled.areas.all():
            visible = filled.areas > 0  # the release drops a box whose mask has vanished
            instances = InstanceData(
                bboxes=instances.bboxes[visible],
                labels=instances.labels[visible],
                masks=filled[visible],
            )
        boxes = target_boxes(instances, image_size)
        targets = InstanceData(
            labels=instances.labels, bboxes=boxes, masks=box_masks(boxes, image_size, size)
        )
        if self.use_masks:
            masks = true_masks(instances, image_size)
            targets.true_masks = shrunk_masks(masks, size)
            targets.is_masked = masks.flatten(1).any(1)
        return targets

    def _match_output(
        self,
        class_logits: Tensor,
        mask_logits: Tensor,
        targets: list[InstanceData],
        guides: list[Guide],
    ) -> Matching:
        """One decoder output: class_logits [B, Q, classes + 1], mask_logits [B, Q, H, W]"""
        matches = max(sum(min(len(target), self.num_queries) for target in targets), 1)
        labels, groups, loss_mask = [], [], class_logits.new_zeros(())
        for scores, logits, target, guide in zip(
            class_logits, mask_logits, targets, guides, strict=True
        ):
            query_labels, queries, owners = self._match(scores, logits, target, guide)
            labels.append(query_labels)
            logits = logits[queries].float()
            if self.use_masks:
                masked = target.is_masked[owners]
                truth = target.true_masks[owners[masked]]
                loss_mask = loss_mask + self._true_mask_loss(logits[masked], truth, matches)
                owners, logits = owners[~masked], logits[~masked]
            misfits = logits.new_zeros(len(owners))  # as each box has one query
            instances = Instances(owners, target.labels[owners], target.bboxes[owners], misfits)
            group = Group(logits[None], guide, target.masks[None, owners])
            groups.append(group.told(instances=instances))

        all_labels = torch.cat(labels)
        weight = self.label_weights[all_labels].sum()
        loss_cls = self.loss_cls(class_logits.flatten(0, 1), all_labels, avg_factor=weight)
        losses = (
            dict(loss_cls=loss_cls, loss_mask=loss_mask)
            if self.use_masks
            else dict(loss_cls=loss_cls)
        )
        return Matching(groups, matches, losses)

    def _match(
        self, class_logits: Tensor, mask_logits: Tensor, target: InstanceData, guide: Guide
    ) -> tuple[Tensor, Tensor, Tensor]:
        """For one image: each query's class [Q], the matched queries [M], and their boxes [M]."""
        found = InstanceData(scores=class_logits, masks=mask_logits)
        assigned = self.assigner.assign(
            found, target, dict(batch_input_shape=guide.image.shape[2:])
        )
        box_numbers = assigned.gt_inds  # from 1, and 0 for no box
        labels = assigned.labels.masked_fill(box_numbers == 0, self.num_classes)
        # Unlike `nonzero`, this does not wait for the device.
        numbers, queries = box_numbers.topk(min(len(target), self.num_queries))
        return labels, queries, numbers - 1

    def _true_mask_loss(self, logits: Tensor, masks: Tensor, matches: int) -> Tensor:
        pixels = logits.shape[1] * logits.shape[2]
        entropy = self.loss_mask(logits.flatten(), masks.flatten(), avg_factor=matches * pixels)
        return entropy + self.loss_dice(logits, masks, avg_factor=matches)


@MODELS.register_module()
class InstanceFusionHead(MaskFormerFusionHead):
    """The stock results where there is no stuff, without its waits for the device on each mask."""

    def instance_postprocess(self, mask_cls: Tensor, mask_pred: Tensor) -> InstanceData:
        """Class logits [Q, classes + 1] and mask logits [Q, H, W] of one image"""
        pair_scores = mask_cls.softmax(-1)[:, :-1].flatten()
        count = min(self.test_cfg.get("max_per_image", 100), len(pair_scores))
        class_scores, pairs = pair_scores.topk(count, sorted=False)
        logits = mask_pred[pairs // self.num_classes].float()
        masks = logits > 0
        mask_scores = (logits.sigmoid() * masks).sum((1, 2)) / (masks.sum((1, 2)) + 1e-6)
        return InstanceData(
            bboxes=boxes_round(masks),
            labels=pairs % self.num_classes,
            scores=class_scores * mask_scores,
            masks=masks,
        )


@MODELS.register_module()
class BoxMask2Former(Mask2Former):
    """Mask2Former, which also shows its head the image. The head alone sets the class count."""

    def __init__(
        self, *, panoptic_head: ConfigDict, panoptic_fusion_head: ConfigDict, **kwargs: Any
    ) -> None:
        fusion = panoptic_fusion_head.deepcopy()
        fusion.update(num_things_classes=panoptic_head.num_things_classes, num_stuff_classes=0)
        if fusion.type == "MaskFormerFusionHead":
            fusion.type = "InstanceFusionHead"
        super().__init__(panoptic_head=panoptic_head, panoptic_fusion_head=fusion, **kwargs)

    def loss(self, batch_inputs: Tensor, batch_data_samples: SampleList) -> dict[str, Tensor]:
        """batch_inputs: [B, 3, H, W]"""
        guide = guide_for(batch_inputs, batch_data_samples, self.data_preprocessor)
        return self.panoptic_head.loss(self.extract_feat(batch_inputs), batch_data_samples, guide)

    def logits_for_boxes(self, inputs: Tensor, samples: SampleList, boxes: Tensor) -> Tensor:
        """One image [1, 3, H, W] and its boxes [K, 4] -> their mask logits [K, H / 4, W / 4]

        Each box takes the query whose mask fits it best, however low that query's score.
        """
        _, all_mask_logits = self.panoptic_head(self.extract_feat(inputs), samples)
        logits, size = all_mask_logits[-1][0], inputs.shape[2:]
        filled = box_masks(pixel_boxes(boxes, size), size, logits.shape[1:])
        costs = BoxProjectionCost()(InstanceData(masks=logits), InstanceData(masks=filled))
        return logits[costs.argmin(0)]
