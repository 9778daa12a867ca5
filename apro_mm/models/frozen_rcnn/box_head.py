"""The second stage: a closer look at each box, to correct it, to score it and to name it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from apro_mm.models.frozen_rcnn.boxes import sides, widened
from apro_mm.models.frozen_rcnn.dense_head import WIDTH
from apro_mm.models.frozen_rcnn.layers import Pointwise, Residual, sample_boxes, unit
from apro_mm.models.frozen_rcnn.standardising import StandardFeatures, StandardMap

GRID, MARGIN = 12, 0.25
CHANNELS, HIDDEN = 48, 128
OFFSET_UNIT = 0.1


class BoxMaps(NamedTuple):
    """[1, C, h, w] at strides 4, 8 and 16."""

    fine: Tensor
    middle: Tensor
    semantic: StandardMap


class JudgedBoxes(NamedTuple):
    """`quality` [N] is a logit, `offsets` [N, 4] are for `shifted`, and `hidden` is [N, HIDDEN]."""

    quality: Tensor
    offsets: Tensor
    hidden: Tensor


class BoxHead(nn.Module):
    def __init__(self, channels: Sequence[int], num_classes: int) -> None:
        super().__init__()
        fine, middle, semantic = channels
        self.from_fine = nn.Linear(fine, CHANNELS // 3)
        self.from_middle = nn.Linear(middle, CHANNELS - CHANNELS // 3)
        self.from_pyramid = Pointwise(WIDTH, CHANNELS - CHANNELS // 3)
        self.convolutions = nn.Sequential(Residual(CHANNELS), unit(CHANNELS, 32, stride=2))
        self.summary = nn.Sequential(nn.Linear(32 * (GRID // 2) ** 2, HIDDEN), nn.ReLU())
        self.output = nn.Linear(HIDDEN, 5)
        nn.init.normal_(self.output.weight, std=0.01)
        self.naming = nn.Sequential(
            nn.Linear(semantic + HIDDEN + 2, 2 * HIDDEN), nn.LayerNorm(2 * HIDDEN), nn.GELU()
        )
        self.class_output = nn.Linear(2 * HIDDEN, num_classes)
        for layer in (self.naming, self.class_output):
            layer.requires_grad_(num_classes > 1)

    def maps(self, features: StandardFeatures, finest_level: Tensor) -> BoxMaps:
        middle = features.middle.through(self.from_middle) + self.from_pyramid(finest_level)
        return BoxMaps(features.fine.through(self.from_fine), middle, features.semantic)

    def forward(self, maps: BoxMaps, boxes: Tensor) -> JudgedBoxes:
        """boxes: [N, 4]"""
        regions = widened(boxes, MARGIN)
        fine = sample_boxes(maps.fine, regions, GRID, 4)
        crops = torch.cat([fine, sample_boxes(maps.middle, regions, GRID, 8)], 1)
        hidden = self.summary(self.convolutions(crops).flatten(1))
        values = self.output(hidden).float()
        return JudgedBoxes(values[:, 0], OFFSET_UNIT * values[:, 1:], hidden)

    def class_logits(self, maps: BoxMaps, boxes: Tensor, hidden: Tensor) -> Tensor:
        """[N, K]. DINOv2's features come whole, as few examples cannot teach a projection."""
        if self.class_output.out_features == 1:
            return torch.zeros_like(boxes[:, :1])
        pooled = maps.semantic.pooled(_middle_weights(boxes, maps.semantic.values))
        size = (sides(boxes) / 64).log()
        return self.class_output(self.naming(torch.cat([pooled, hidden, size], 1))).float()


def _middle_weights(boxes: Tensor, maps: Tensor) -> Tensor:
    """[N, h × w] over maps [1, C, h, w] of stride 16: a bell on each box, which adds up to 1."""
    centres, spreads = (boxes[:, :2] + boxes[:, 2:]) / 2, (sides(boxes) / 4).clamp(min=6)
    bells = []
    for axis, count in enumerate((maps.shape[3], maps.shape[2])):
        places = 16 * (torch.arange(count, device=boxes.device) + 0.5)
        offsets = (places - centres[:, axis, None]) / spreads[:, axis, None]
        bells.append((-0.5 * (offsets * offsets).clamp(max=40)).softmax(1))
    return (bells[1][:, :, None] * bells[0][:, None]).flatten(1)
