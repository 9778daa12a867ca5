"""The whole network. Predicting takes tensors and gives tensors, so that it exports to ONNX."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torchvision.ops import nms

from apro_mm.data.views import BoxedImage, object_sides, suited_scale
from apro_mm.models.frozen_rcnn.box_head import BoxHead, BoxMaps
from apro_mm.models.frozen_rcnn.boxes import clipped, shifted, widened
from apro_mm.models.frozen_rcnn.dense_head import DenseBoxes, DenseHead, Pyramid
from apro_mm.models.frozen_rcnn.encoder import Features, FrozenEncoder
from apro_mm.models.frozen_rcnn.layers import resample_between
from apro_mm.models.frozen_rcnn.mask_head import (
    GRID_LIMITS,
    GRIDS,
    MaskHead,
    MaskMaps,
    grid_indices,
    regions_round,
)
from apro_mm.models.frozen_rcnn.standardising import StandardFeatures, Standardisers

WORTH_A_LOOK, LEAST_SCORE = 0.05, 0.02  # of a box's score, and of a finished object's
# Every likely proposal goes on, however many there are, and as many of the less likely ones.
LIKELY, FEWEST_PROPOSALS = 0.25, 100
PROPOSAL_OVERLAP, FINAL_OVERLAP = 0.65, 0.6
DENSE_SHARE = 0.3  # of the first stage in a box's score
OVERHANG = 0.05  # of a box's sides, by which its mask may leave it
DROPOUT = 0.3


class Detections(NamedTuple):
    """`boxes` [N, 4], `scores` [N], `class_ids` [N], and `masks` [N, S, S] over each box."""

    boxes: Tensor
    scores: Tensor
    class_ids: Tensor
    masks: Tensor


class Network(nn.Module):
    """
    Args:
        encoder: The arguments of `FrozenEncoder`.

    Attributes:
        scale: Of the pictures that it sees, over the images' own. Training sets it.
        largest: The longest side of a training box, in those pictures.
        mask_side: Of the masks that it gives.
    """

    scale: Tensor
    largest: Tensor
    mask_side: Tensor

    def __init__(self, num_classes: int, encoder: dict | None = None) -> None:
        super().__init__()
        self.num_classes, self.encoder_sizes = num_classes, encoder or {}
        self.encoder = FrozenEncoder(**self.encoder_sizes)
        channels = self.encoder.channels
        self.standardisers = Standardisers.of(channels, DROPOUT)
        self.pyramid, self.dense_head = Pyramid(channels), DenseHead()
        self.box_head, self.mask_head = BoxHead(channels, num_classes), MaskHead(channels)
        self.register_buffer("scale", torch.ones(()))
        self.register_buffer("largest", torch.zeros(()))
        self.register_buffer("mask_side", torch.tensor(GRIDS[-1]))

    def suit(self, images: Sequence[BoxedImage], samples: Iterable[Features]) -> None:
        """Takes its scale from a set's boxes, and its statistics from features of a few views."""
        scale = suited_scale(images)
        longest = scale * object_sides(images).max(1)
        self.scale.fill_(scale)
        self.largest.fill_(longest.max())
        self.mask_side.fill_(GRIDS[2] if np.percentile(longest, 90) > GRID_LIMITS[1] else GRIDS[1])
        self.standardisers.fit(samples, step=5)

    def standardised(self, features: Features) -> StandardFeatures:
        return self.standardisers(features)

    def forward(self, rgb: Tensor, least_score: float = LEAST_SCORE) -> Detections:
        """The objects in a picture [1, 3, H, W] from 0 to 255, with sides of multiples of 32."""
        features = self.standardised(self.encoder(rgb))
        levels = self.pyramid(features)
        proposals = _proposals(self.dense_head(levels), rgb)
        boxes, scores, class_ids = self._judged(
            self.box_head.maps(features, levels[0]), *proposals, rgb
        )
        kept = nms(apart_by_class(boxes, class_ids), scores, FINAL_OVERLAP)
        kept = kept[scores[kept] >= max(least_score, WORTH_A_LOOK)]
        # With a spare box, no layer meets an empty batch, which ONNX Runtime may refuse.
        boxes = torch.cat([boxes[kept], boxes[:1]])
        covered = clipped(widened(boxes, OVERHANG), rgb)
        logits = self.mask_logits(self.mask_head.maps(features, rgb), boxes, covered)
        extents = _extents(logits, covered)
        masks = resample_between(logits, covered, extents, int(self.mask_side)).sigmoid()
        scores = scores[kept] * sureness(logits.sigmoid())[:-1]
        return Detections(extents[:-1], scores, class_ids[kept], masks[:-1])

    def _judged(
        self, maps: BoxMaps, boxes: Tensor, scores: Tensor, rgb: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        for _ in range(2):
            judged = self.box_head(maps, boxes)
            boxes = clipped(shifted(boxes, judged.offsets), rgb)
        shares, class_ids = self.box_head.class_logits(maps, boxes, judged.hidden).softmax(1).max(1)
        scores = scores**DENSE_SHARE * judged.quality.sigmoid() ** (1 - DENSE_SHARE)
        return boxes, scores * shares, class_ids

    def mask_logits(self, maps: MaskMaps, boxes: Tensor, covered: Tensor) -> Tensor:
        """[N, S, S] over `covered` [N, 4], for the objects in boxes [N, 4]."""
        side, indices = int(self.mask_side), grid_indices(boxes)
        masks, places, spare = [], [], boxes.new_tensor([[0.0, 0.0, 8.0, 8.0]])
        for index, grid in enumerate(GRIDS):
            places.append((indices == index).nonzero()[:, 0])
            own, wanted = (torch.cat([each[places[-1]], spare]) for each in (boxes, covered))
            regions = regions_round(own)
            logits, _ = self.mask_head(maps, regions, grid)
            masks.append(resample_between(logits, regions, wanted, side)[:-1])
        order = (-torch.cat(places)).sort(descending=True).indices
        return torch.cat(masks)[order]


def _proposals(dense: DenseBoxes, rgb: Tensor) -> tuple[Tensor, Tensor]:
    """Boxes [N, 4] and their scores [N]. There is always one."""
    scores = dense.logits.sigmoid()
    is_possible = (scores > WORTH_A_LOOK) | (scores == scores.max())
    boxes, scores = clipped(dense.boxes[is_possible], rgb), scores[is_possible]
    kept = nms(boxes, scores, PROPOSAL_OVERLAP)
    count = (2 * (scores[kept] > LIKELY).sum()).clamp(min=FEWEST_PROPOSALS)
    kept = kept[torch.ones_like(kept).cumsum(0) <= count]
    return boxes[kept], scores[kept]


def _extents(logits: Tensor, covered: Tensor) -> Tensor:
    """Logits [N, S, S] over `covered` [N, 4] -> each mask's box [N, 4]. An empty one keeps all."""
    side = logits.shape[1]
    occupied = torch.stack([logits.max(1).values, logits.max(2).values], 1) > 0
    before = (occupied.long().cumsum(2) == 0).sum(2)
    after = (occupied.flip(2).long().cumsum(2) == 0).sum(2)
    # An outline may lie up to half a cell beyond the last one that is in the mask.
    empty = (torch.cat([before, after], 1) % side - 0.5).clamp(min=0) / side
    return shifted(covered, empty * empty.new_tensor([1, 1, -1, -1]))


def apart_by_class(boxes: Tensor, class_ids: Tensor) -> Tensor:
    """Boxes [N, 4], moved so that those of different classes do not suppress each other."""
    span = torch.cat([boxes.flatten(), boxes.new_zeros(1)]).max() + 1
    return boxes + span * class_ids[:, None]


def sureness(masks: Tensor) -> Tensor:
    """Probabilities [N, S, S] -> [N]: their mean within each mask, and their soft IoU with it."""
    inside = (masks > 0.5).float()
    shared = (masks * inside).sum((1, 2))
    soft_iou = shared / torch.maximum(masks, inside).sum((1, 2)).clamp(min=1)
    return shared / inside.sum((1, 2)).clamp(min=1) * soft_iou * soft_iou
