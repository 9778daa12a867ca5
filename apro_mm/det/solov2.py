"""SOLOv2 in the form that APro's authors released, trained from boxes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import torch
from mmdet.models import SOLOv2, SOLOV2Head
from mmdet.models.dense_heads.solov2_head import MaskFeatModule
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from mmengine.structures import InstanceData
from torch import Tensor, nn

from apro_mm.det.boxes import (
    box_losses,
    box_masks,
    boxes_round,
    built_for_instances,
    checked_guide_feature,
    guide_for,
    shrunk_masks,
    target_boxes,
    true_masks,
)
from apro_mm.det.mean_teacher import MeanTeacher
from apro_mm.det.solo_targets import CellAssigner
from apro_mm.losses import Group, Guide, Instances
from apro_mm.ops.guides import resize


class CellRun(NamedTuple):
    """Cells [K] of one image, whose masks meet the same kind of label at the same stride."""

    image: int
    stride: int
    masked: bool
    cells: Tensor


class MaskParts(NamedTuple):
    """A network's kernels [B, cells, C], and each image's features [1, C, H, W] and guide."""

    kernels: Tensor
    features: Sequence[Tensor]
    guides: list[Guide]

    def logits(self, run: CellRun, size: Sequence[int]) -> Tensor:
        """[1, K, *size]"""
        features = resize(self.features[run.image], size)  # linear, so it may precede the kernels
        return torch.einsum("kc,bchw->bkhw", self.kernels[run.image, run.cells], features)


class LinearMaskFeatures(MaskFeatModule):
    """The stock mask branch with no biases, and a plain linear layer at its end."""

    def _init_layers(self) -> None:
        super()._init_layers()
        for module in self.convs_all_levels.modules():
            if isinstance(module, nn.Conv2d):
                module.bias = None
        self.conv_pred = nn.Conv2d(self.feat_channels, self.out_channels, 1)


@MODELS.register_module()
class BoxSOLOv2Head(SOLOV2Head):
    """Takes the stock head's arguments, and these.

    Args:
        loss_projection: Ties each mask to its box.
        loss_pairwise: Any `PairwiseLoss`, or None.
        loss_strides: The stride at which each level's masks meet their losses.
        use_masks: Instances that come with a mask are supervised by it, through `loss_mask`.
        stock_layers: Keeps MMDetection's mask branch and kernel output, and not the release's.
        guide_feature: What the losses get as the guide's feature: "mask" or the "finest" level.
    """

    def __init__(
        self,
        *,
        mask_feature_head: dict,
        loss_projection: dict,
        loss_pairwise: dict | None = None,
        loss_strides: Sequence[int] = (4, 4, 8, 16, 16),
        use_masks: bool = False,
        stock_layers: bool = False,
        guide_feature: str = "mask",
        **kwargs: Any,
    ) -> None:
        mask_feature_head = {k: v for k, v in mask_feature_head.items() if k != "in_channels"}
        super().__init__(mask_feature_head=mask_feature_head, **kwargs)
        if len(loss_strides) != self.num_levels:
            raise ValueError(f"loss_strides {loss_strides} must have {self.num_levels} levels")
        if self.dynamic_conv_size != 1:
            raise ValueError(f"dynamic_conv_size must be 1, got {self.dynamic_conv_size}")
        if not stock_layers:
            self.mask_feature_head = LinearMaskFeatures(**mask_feature_head)
            self.conv_kernel = nn.Conv2d(self.feat_channels, self.kernel_out_channels, 1)
        self.guide_feature = checked_guide_feature(guide_feature)
        self.loss_projection = MODELS.build(loss_projection)
        self.loss_pairwise = built_for_instances(loss_pairwise)
        self.use_masks = use_masks
        self.assigner = CellAssigner(self.num_grids, self.scale_ranges, self.pos_scale)
        # Levels with one stride are one group for the losses.
        self.loss_strides = sorted(set(loss_strides))
        groups = [self.loss_strides.index(stride) for stride in loss_strides]
        cell_groups = torch.tensor(groups).repeat_interleave(torch.tensor(self.num_grids) ** 2)
        self.register_buffer("cell_groups", cell_groups, persistent=False)

    def loss(
        self,
        x: Sequence[Tensor],
        batch_data_samples: SampleList,
        guide: Guide,
        teacher: MaskParts | None = None,
    ) -> dict[str, Tensor]:
        """x: a [B, C, H, W] feature map for each level"""
        class_logits, parts = self.outputs(x, guide)
        instances = [sample.gt_instances for sample in batch_data_samples]
        boxes, labels = (_padded([each[key] for each in instances]) for key in ("bboxes", "labels"))
        image_size = guide.image.shape[2:]
        filled = _padded([target_boxes(each, image_size) for each in instances])
        owners = self.assigner(boxes, image_size, filled)
        owners_labels = labels.gather(1, owners.clamp(min=0))
        cell_labels = owners_labels.masked_fill(owners < 0, self.num_classes)
        loss_cls = self.loss_cls(
            class_logits.flatten(0, 1).float(),
            cell_labels.flatten(),
            avg_factor=(owners >= 0).sum() + 1,
        )
        mask_losses = self._mask_losses(parts, teacher, owners, filled, instances)
        return {"loss_cls": loss_cls, **mask_losses}

    def outputs(self, x: Sequence[Tensor], guide: Guide) -> tuple[Tensor, MaskParts]:
        """The class logits [B, cells, classes], and what makes the masks. Sets `guide.feature`."""
        kernels, class_logits, features = self(x)
        guide.feature = features if self.guide_feature == "mask" else x[0]
        parts = MaskParts(_by_cell(kernels), features.split(1), guide.split())
        return _by_cell(class_logits), parts

    def _mask_losses(
        self,
        parts: MaskParts,
        teacher: MaskParts | None,
        owners: Tensor,
        boxes: Tensor,
        instances: list[InstanceData],
    ) -> dict[str, Tensor]:
        """owners [B, cells], each cell's box or -1; boxes [B, K, 4]"""
        image_size = parts.guides[0].image.shape[2:]
        has_mask = torch.zeros_like(owners, dtype=torch.bool)
        if self.use_masks:
            masks = [true_masks(each, image_size) for each in instances]
            is_masked = _padded([mask.flatten(1).any(1) for mask in masks])
            has_mask = is_masked.gather(1, owners.clamp(min=0))
        runs = self._runs_of_cells(owners, has_mask)
        positives = max(sum(len(run.cells) for run in runs), 1)

        groups, loss_mask = [], parts.kernels.new_zeros((), dtype=torch.float32)
        for run in runs:
            size = [max(side // run.stride, 1) for side in image_size]
            logits, owner = parts.logits(run, size), owners[run.image, run.cells]
            if run.masked:
                target = shrunk_masks(masks[run.image], size)[owner] >= 0.5
                loss = self.loss_mask(logits[0].float(), target, avg_factor=positives)
                loss_mask = loss_mask + loss
                continue
            own_boxes, labels = boxes[run.image, owner], instances[run.image].labels[owner]
            region = (box_masks(own_boxes, image_size, size)[None] >= 0.5).float()
            misfits = self.assigner.misfits(run.cells, own_boxes, image_size)
            group = Group(logits, parts.guides[run.image], region).told(
                instances=Instances(owner, labels, own_boxes, misfits),
                teacher=teacher
                and Group(teacher.logits(run, size), teacher.guides[run.image], region),
            )
            groups.append(group)

        if self.loss_pairwise is not None:
            groups = self.loss_pairwise.prepared(groups)
        losses = box_losses(groups, positives, self.loss_projection, self.loss_pairwise)
        return {**losses, "loss_mask": loss_mask} if self.use_masks else losses

    def _runs_of_cells(self, owners: Tensor, has_mask: Tensor) -> list[CellRun]:
        """Sorts the cells that have an owner by image, kind of label and stride."""
        kinds = list(product((False, True), self.loss_strides))
        unowned = len(kinds)
        cell_kinds = self.cell_groups + len(self.loss_strides) * has_mask
        cell_kinds = cell_kinds.masked_fill(owners < 0, unowned)
        order = cell_kinds.argsort(dim=1, stable=True)
        is_kind = cell_kinds[..., None] == torch.arange(unowned + 1, device=owners.device)
        lengths = is_kind.sum(1).tolist()  # the one wait for the device
        first, *others = [
            CellRun(image, stride, masked, cells)
            for image, counts in enumerate(lengths)
            for (masked, stride), cells in zip(kinds, order[image].split(counts), strict=False)
        ]
        # The first stays even if it is empty, to give every parameter a gradient.
        return [first, *(run for run in others if len(run.cells))]

    def logits_for_boxes(self, x: Sequence[Tensor], boxes: Tensor) -> Tensor:
        """The mask logits [K, H, W] of one image's boxes [K, 4], whether they are detected or not.

        Each is the mean over the cells that training would give to that box, were it alone.
        """
        kernels, _, features = self(x)
        image_size = [side * self.mask_stride for side in features.shape[2:]]
        claims = self.assigner(boxes[:, None], image_size) >= 0
        claims |= self.assigner.nearest_cells(boxes, image_size) & ~claims.any(1, keepdim=True)
        mean_kernels = claims / claims.sum(1, keepdim=True) @ _by_cell(kernels)[0]
        return torch.einsum("kc,chw->khw", mean_kernels, features[0])

    def _predict_by_feat_single(self, *args: Any, **kwargs: Any) -> InstanceData:
        results = super()._predict_by_feat_single(*args, **kwargs)
        results.masks, results.labels = results.masks.bool(), results.labels.long()
        results.bboxes = boxes_round(results.masks)
        return results


def _by_cell(levels: Sequence[Tensor]) -> Tensor:
    """[B, C, S, S] for each level -> [B, cells, C]"""
    return torch.cat([level.flatten(2) for level in levels], 2).transpose(1, 2)


def _padded(rows: Sequence[Tensor]) -> Tensor:
    """[K_i, ...] for each image -> [B, K, ...] padded with zeros, with K at least 1"""
    one = rows[0].new_zeros(1, *rows[0].shape[1:])
    return nn.utils.rnn.pad_sequence([*rows, one], batch_first=True)[:-1]


@MODELS.register_module()
class BoxSOLOv2(SOLOv2):
    """SOLOv2, which also shows its head the image.

    Args:
        mean_teacher: The options of a `MeanTeacher`, whose predictions the losses then get too.
    """

    def __init__(self, *args: Any, mean_teacher: dict | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.mean_teacher = None if mean_teacher is None else MeanTeacher(self, **mean_teacher)

    @property
    def num_classes(self) -> int:
        return self.mask_head.num_classes

    def loss(self, batch_inputs: Tensor, batch_data_samples: SampleList) -> dict[str, Tensor]:
        """batch_inputs: [B, 3, H, W]"""
        guide = guide_for(batch_inputs, batch_data_samples, self.data_preprocessor)
        levels = self.extract_feat(batch_inputs)
        if self.mean_teacher is None or not self.mean_teacher.follow(self):
            return self.mask_head.loss(levels, batch_data_samples, guide)
        with torch.no_grad():
            teacher = self.mean_teacher.module
            _, taught = teacher.mask_head.outputs(
                teacher.extract_feat(batch_inputs), Guide(guide.image)
            )
        return self.mask_head.loss(levels, batch_data_samples, guide, taught)

    def logits_for_boxes(self, inputs: Tensor, samples: SampleList, boxes: Tensor) -> Tensor:
        """One image [1, 3, H, W] and its boxes [K, 4] -> their mask logits [K, H / 4, W / 4]"""
        return self.mask_head.logits_for_boxes(self.extract_feat(inputs), boxes)
