"""The mask head by itself: it outlines the object in a given box, from a crop of its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from apro_mm.data.crops import Box
from apro_mm.devices import fastest_precision
from apro_mm.models.frozen_rcnn.encoder import Features, FrozenEncoder
from apro_mm.models.frozen_rcnn.layers import resample_between
from apro_mm.models.frozen_rcnn.mask_head import GRIDS, MaskHead, regions_round
from apro_mm.models.frozen_rcnn.standardising import Standardisers
from apro_mm.models.student import crop_round
from apro_mm.ops.guides import resample

SIDE, MARGIN = 192, 32  # every box is stretched to the same square in the middle of its crop
BOX = torch.tensor([[MARGIN, MARGIN, SIDE - MARGIN, SIDE - MARGIN]]).float()
DROPOUT = 0.1


class Crop(NamedTuple):
    """`rgb` [1, 3, SIDE, SIDE] of uint8, and its features in fp16."""

    rgb: Tensor
    features: Features

    @classmethod
    @torch.no_grad()
    def of(cls, rgb: np.ndarray, box: Box, encoder: FrozenEncoder) -> Crop:
        """Round a box in an image [H, W, 3]."""
        pixels = crop_round(rgb, box, SIDE, MARGIN)[None].to(next(encoder.parameters()).device)
        with fastest_precision(pixels.device):
            features = encoder(pixels.float())
        return cls(pixels, Features(*(each.half() for each in features)))


class Outliner(nn.Module):
    """
    Args:
        channels: Those of the `FrozenEncoder` that makes its crops.
    """

    def __init__(self, channels: Sequence[int]) -> None:
        super().__init__()
        self.standardisers = Standardisers.of(channels, DROPOUT)
        self.head = MaskHead(channels)

    def forward(self, crops: Sequence[Crop], regions: Tensor, grid: int) -> tuple[Tensor, Tensor]:
        """As `MaskHead`, for one of `regions` [N, 4] in each crop."""
        # The head takes one picture, so the crops go one below another.
        levels = zip(*(crop.features for crop in crops), strict=True)
        stacked = (torch.cat([each.float() for each in maps], 2) for maps in levels)
        picture = torch.cat([crop.rgb for crop in crops], 2)
        maps = self.head.maps(self.standardisers(stacked), picture)
        offsets = torch.arange(len(crops))[:, None] * torch.tensor([0, SIDE, 0, SIDE])
        return self.head(maps, regions + offsets.to(regions.device), grid)

    @torch.no_grad()
    def logits_in(self, crop: Crop, size: Sequence[int]) -> Tensor:
        """[*size] over the crop's box."""
        box = BOX.to(crop.rgb.device)
        logits, _ = self([crop], regions_round(box), GRIDS[-1])
        in_box = resample_between(logits, regions_round(box), box, SIDE - 2 * MARGIN)
        return resample(in_box[None], size)[0, 0].cpu()
