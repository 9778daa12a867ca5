"""The two parts that teach any MMDetection model its masks from boxes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from mmengine.structures import InstanceData
from torch import Tensor, nn

from apro_mm.det.boxes import box_losses, box_masks, built_for_instances, guide_for, target_boxes
from apro_mm.errors import InputError
from apro_mm.losses import Group, Guide, Instances
from apro_mm.losses.pairwise import WHERE_IT_GOES


class BoxSupervised:
    """Goes before a detector among a class's bases, and shows its heads the image.

    Stock detectors pass their heads only `gt_instances`, so each image travels in those, as
    `guide_image` [layers, 3, H, W]. There is one layer, or two after `LayeredMixUp`.
    """

    data_preprocessor: nn.Module

    def loss(self, batch_inputs: Tensor, batch_data_samples: SampleList, **options: Any) -> dict:
        """batch_inputs: [B, 3, H, W]"""
        images = guide_for(batch_inputs, batch_data_samples, self.data_preprocessor).image
        for sample, image in zip(batch_data_samples, images.split(1), strict=True):
            boxes = sample.gt_instances.bboxes  # one with no area would have infinite targets
            instances = sample.gt_instances[(boxes[:, 2:] > boxes[:, :2]).all(1)]
            if "rgb_layers" in sample:
                layers = Guide.from_rgb(sample.rgb_layers).image
                image = image.repeat(len(layers), 1, 1, 1)  # for the batch's padding
                image[..., : layers.shape[2], : layers.shape[3]] = layers
            instances.set_field(image, "guide_image", field_type="metainfo")
            instances.set_field(sample.img_shape[:2], "unpadded_size", field_type="metainfo")
            sample.gt_instances = instances
        return super().loss(batch_inputs, batch_data_samples, **options)  # type: ignore[misc]


def guide_image_of(instances: InstanceData) -> Tensor:
    """[layers, 3, H, W]"""
    if "guide_image" not in instances:
        raise InputError(f"This head's detector does not show it the image. {WHERE_IT_GOES}")
    return instances.guide_image


@MODELS.register_module()
class BoxMaskLoss(nn.Module):
    """All that a mask head learns from boxes, if its masks cover the whole padded image.

    Args:
        loss_projection: Ties each mask to its box.
        loss_pairwise: Any `PairwiseLoss`, or None.
    """

    def __init__(self, loss_projection: dict, loss_pairwise: dict | None = None) -> None:
        super().__init__()
        self.loss_projection = MODELS.build(loss_projection)
        self.loss_pairwise = built_for_instances(loss_pairwise)

    def forward(
        self,
        logits: Sequence[Tensor],
        owners: Sequence[Tensor],
        batch_gt_instances: Sequence[InstanceData],
        features: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """The named losses. The first three arguments have an entry for each image.

        Args:
            logits: [K, H, W] predicted masks, at any stride. K may be 0.
            owners: [K] the number of each one's box.
            batch_gt_instances: As a `BoxSupervised` detector passes them on.
            features: [B, D, h, w] for the losses that use a feature map.
        """
        maps = [None] * len(logits) if features is None else features.split(1)
        images = zip(logits, owners, batch_gt_instances, maps, strict=True)
        groups = [group for image in images for group in _groups_of(*image)]
        if self.loss_pairwise is not None:
            groups = self.loss_pairwise.prepared(groups)
        count = max(sum(map(len, logits)), 1)
        return box_losses(groups, count, self.loss_projection, self.loss_pairwise)


def _groups_of(
    logits: Tensor, owners: Tensor, instances: InstanceData, feature: Tensor | None
) -> list[Group]:
    """One for each layer of the image."""
    layers = guide_image_of(instances)
    image_size, groups = layers.shape[2:], []
    for number, layer in enumerate(layers.split(1)):
        on_layer = instances.layers[owners] == number if len(layers) > 1 else slice(None)
        own = owners[on_layer]
        boxes = target_boxes(instances, image_size)[own]
        region = (box_masks(boxes, image_size, logits.shape[1:]) >= 0.5).float()
        guide = Guide(layer, feature, [instances.unpadded_size])
        objects = Instances(own, instances.labels[own], boxes, boxes.new_zeros(len(own)))
        groups.append(Group(logits[on_layer][None], guide, region[None]).told(instances=objects))
    return groups


def touching(*tensors: Tensor) -> Tensor:
    """A zero that gives these a gradient. With no object, the other ranks would wait for one."""
    return torch.stack([each.flatten()[:0].float().sum() for each in tensors]).sum()
