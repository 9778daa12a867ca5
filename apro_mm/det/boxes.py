"""Supervision by boxes, as every head needs it."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from mmengine.structures import InstanceData
from torch import Tensor, nn

from apro_mm.det.filled_boxes import FilledBoxes
from apro_mm.errors import InputError
from apro_mm.losses import Group, Guide, PairwiseLoss
from apro_mm.ops.guides import resize

MASKS_AT_ONCE = 8


def pixel_boxes(boxes: Tensor, image_size: Sequence[int]) -> Tensor:
    """[..., 4] as x0, y0, x1, y1 -> the same in whole pixels of the image, with exclusive ends."""
    corners = boxes.float().round().clamp(min=0).unflatten(-1, (2, 2))
    x, y = corners[..., 0].clamp(max=image_size[1]), corners[..., 1].clamp(max=image_size[0])
    return torch.stack([x, y], -1).flatten(-2)


def target_boxes(instances: InstanceData, image_size: Sequence[int]) -> Tensor:
    """[K, 4] in whole pixels: the extents from `LoadFilledBoxes`, or else the rounded boxes."""
    masks = instances.get("masks")
    if isinstance(masks, FilledBoxes):
        extents = torch.from_numpy(masks.extents).float()
        return extents.to(instances.bboxes.device, non_blocking=True)
    return pixel_boxes(instances.bboxes, image_size)


def true_masks(instances: InstanceData, image_size: Sequence[int]) -> Tensor:
    """[K, *image_size] for a head with `use_masks`. Empty where an instance has only a box."""
    masks = instances.get("masks")
    if masks is None or isinstance(masks, FilledBoxes):
        raise InputError("use_masks needs LoadBoxesAndAnyMasks as the step that loads the labels")
    return masks.pad(image_size).to_tensor(torch.bool, instances.bboxes.device)


def shrunk_masks(masks: Tensor, size: Sequence[int]) -> Tensor:
    """Boolean [K, H, W] -> [K, *size] from 0 to 1, with few at full size in fp32 at a time."""
    return torch.cat([resize(some[None].float(), size)[0] for some in masks.split(MASKS_AT_ONCE)])


def boxes_round(masks: Tensor) -> Tensor:
    """Boolean [K, H, W] -> [K, 4] with exclusive ends, and zeros for an empty mask.

    Unlike MMDetection's `mask2bbox`, this never waits for the device.
    """
    starts, ends = [], []
    for occupied in (masks.any(1), masks.any(2)):
        length = occupied.shape[1]
        places = torch.arange(length, device=masks.device)
        starts.append(torch.where(occupied, places, length).amin(1) % length)
        ends.append(torch.where(occupied, places + 1, 0).amax(1))
    return torch.stack([*starts, *ends], 1).float()


def box_masks(boxes: Tensor, image_size: Sequence[int], size: Sequence[int]) -> Tensor:
    """`pixel_boxes` [K, 4] -> [K, *size]: what shrinking their filled masks bilinearly gives."""

    def profile(start: Tensor, end: Tensor, full: int, count: int) -> Tensor:
        # Bilinear resizing samples one pixel's width round each new pixel's centre.
        centres = (torch.arange(count, device=boxes.device) + 0.5) * (full / count)
        overlap = torch.minimum(end, centres + 0.5) - torch.maximum(start, centres - 0.5)
        return overlap.clamp(min=0)

    x0, y0, x1, y1 = boxes.split(1, -1)
    rows, columns = profile(y0, y1, image_size[0], size[0]), profile(x0, x1, image_size[1], size[1])
    return rows[:, :, None] * columns[:, None, :]


def built_for_instances(config: dict | None) -> PairwiseLoss | None:
    loss = MODELS.build(config) if config else None
    if loss is not None and not getattr(loss, "use_sigmoid", True):
        raise InputError(
            f"{type(loss).__name__} is set for classes under a softmax, and this head's masks are "
            "instances. It belongs in SparseEncoderDecoder, or needs use_sigmoid=True"
        )
    return loss


def box_losses(
    groups: Sequence[Group], instances: int, projection: nn.Module, pairwise: PairwiseLoss | None
) -> dict[str, Tensor]:
    """The losses of the predictions in `groups`, as their share of a mean over `instances`."""
    projections = [projection(group.logits, group.region, instances) for group in groups]
    losses = {"loss_projection": torch.stack(projections).sum()}
    if pairwise is not None:
        share = sum(group.logits.shape[:2].numel() for group in groups) / instances
        for name, value in pairwise.pooled(groups).items():
            losses[name] = value * share if "loss" in name else value
    return losses


def checked_guide_feature(name: str) -> str:
    if name not in ("mask", "finest"):
        raise ValueError(f"guide_feature must be 'mask' or 'finest', got {name!r}")
    return name


def guide_for(inputs: Tensor, samples: SampleList, preprocessor: nn.Module) -> Guide:
    """inputs: [B, 3, H, W] as the backbone gets them"""
    sizes = [sample.img_shape[:2] for sample in samples]
    return Guide.from_inputs(inputs, preprocessor, unpadded_sizes=sizes)
