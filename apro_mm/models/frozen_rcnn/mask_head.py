"""The third stage: the mask of the object in a box, whatever its class."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.models.frozen_rcnn.boxes import longest_sides, widened
from apro_mm.models.frozen_rcnn.layers import (
    PixelNorm,
    Pointwise,
    Residual,
    resized_like,
    sample_boxes,
    unit,
)
from apro_mm.models.frozen_rcnn.standardising import StandardFeatures
from apro_mm.ops.guides import guide_from_rgb

MARGIN, LEAST_MARGIN = 0.15, 3.0
COARSE_GRID, MIDDLE_GRID = 14, 28
COARSE, MIDDLE, FINE = 48, 32, 16
# A mask's side, and the longest side of the boxes that get it.
GRIDS, GRID_LIMITS = (32, 56, 112), (48, 128)


class MaskMaps(NamedTuple):
    """[1, C, h, w] at strides 1, 4, 8 and 16."""

    rgb: Tensor
    fine: Tensor
    middle: Tensor
    semantic: Tensor


def regions_round(boxes: Tensor) -> Tensor:
    """What the masks of boxes [N, 4] cover."""
    return widened(boxes, MARGIN, LEAST_MARGIN)


def grid_indices(boxes: Tensor) -> Tensor:
    """[N]: which of `GRIDS` suits each box."""
    longest = longest_sides(boxes)
    return (longest > GRID_LIMITS[0]).long() + (longest > GRID_LIMITS[1]).long()


class MaskHead(nn.Module):
    """From a middle grid down to a coarse one, and up to a fine one.

    It also sees how each place differs from the box's centre, which tells an object from a
    neighbour of its own kind. The centre gives the kernel that judges each pixel.
    """

    def __init__(self, channels: Sequence[int]) -> None:
        super().__init__()
        fine, middle, semantic = channels
        self.from_semantic = nn.Linear(semantic, COARSE + MIDDLE)
        self.from_middle = nn.Linear(middle, MIDDLE)
        self.from_fine = nn.Linear(fine, FINE)
        self.from_details, self.before = Pointwise(MIDDLE + FINE + 6, MIDDLE), Residual(MIDDLE)
        self.down, self.semantic_norm = unit(MIDDLE + 4, COARSE, stride=2), PixelNorm(COARSE)
        self.coarse, self.from_centre = Residual(COARSE), nn.Linear(COARSE, COARSE)
        self.wide = nn.Sequential(Residual(COARSE, dilation=2), Residual(COARSE))
        self.coarse_to_middle, self.after = Pointwise(COARSE, MIDDLE), Residual(MIDDLE)
        self.middle_to_fine, self.fine = Pointwise(MIDDLE, FINE), Residual(FINE)
        self.from_colours = Pointwise(9, FINE)
        self.kernel_output = nn.Linear(COARSE, FINE + 1)
        nn.init.normal_(self.kernel_output.weight, std=0.01)

    def maps(self, features: StandardFeatures, rgb: Tensor) -> MaskMaps:
        """rgb: [1, 3, H, W] from 0 to 255"""
        semantic = features.semantic.through(self.from_semantic)
        middle = features.middle.through(self.from_middle)
        middle = middle + resized_like(semantic[:, COARSE:], middle)
        fine = features.fine.through(self.from_fine)
        return MaskMaps(rgb.float(), fine, middle, semantic[:, :COARSE])

    def forward(self, maps: MaskMaps, regions: Tensor, grid: int) -> tuple[Tensor, Tensor]:
        """Logits [N, grid, grid] over regions [N, 4], and their colours [N, 3, grid, grid]."""
        colours = guide_from_rgb(sample_boxes(maps.rgb, regions, grid, 1))
        contrast = _by_contrast(colours)
        contrast = torch.cat([contrast, _off_centre(contrast, grid)], 1)
        fine = sample_boxes(maps.fine, regions, grid, 4)
        details = F.avg_pool2d(torch.cat([fine, contrast], 1), grid // MIDDLE_GRID)

        middle = sample_boxes(maps.middle, regions, MIDDLE_GRID, 8)
        details = torch.cat([_off_centre(middle, MIDDLE_GRID), resized_like(details, middle)], 1)
        middle = self.before(middle + self.from_details(details))

        coarse = self.semantic_norm(sample_boxes(maps.semantic, regions, COARSE_GRID, 16))
        coarse = self.coarse(coarse + self.down(torch.cat([middle, _geometry(regions)], 1)))
        coarse = self.wide(coarse + self.from_centre(_centre(coarse, 4))[..., None, None])

        middle = self.after(middle + resized_like(self.coarse_to_middle(coarse), middle))
        fine = fine + self.from_colours(torch.cat([colours, contrast], 1))
        fine = self.fine(fine + resized_like(self.middle_to_fine(middle), fine))
        kernels = self.kernel_output(_centre(coarse, 4))[..., None, None]
        return ((fine * kernels[:, 1:]).sum(1) + kernels[:, 0]).float(), colours


def _centre(crops: Tensor, rim: int) -> Tensor:
    """[N, C, S, S] -> [N, C]: the mean of all but this many cells on each side."""
    return crops[..., rim:-rim, rim:-rim].mean((2, 3))


def _off_centre(crops: Tensor, side: int) -> Tensor:
    return (crops - _centre(crops, int(0.36 * side))[..., None, None]).abs()


def _geometry(regions: Tensor) -> Tensor:
    """[N, 4, MIDDLE_GRID, MIDDLE_GRID]: x and y within the region, and their squares."""
    steps = 3 * (torch.arange(MIDDLE_GRID, device=regions.device) + 0.5) / MIDDLE_GRID - 1.5
    y, x = torch.meshgrid(steps, steps, indexing="ij")
    return torch.stack([x, y, x * x, y * y])[None].expand(regions.shape[0], -1, -1, -1)


def _by_contrast(colours: Tensor) -> Tensor:
    centred = colours - colours.mean((2, 3), keepdim=True)
    return centred / ((centred * centred).mean((1, 2, 3), keepdim=True).sqrt() + 0.02)
