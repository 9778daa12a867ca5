"""Finding objects in an image of any size: on overlapping tiles at the training scale.

An object that no tile holds whole is found on a coarser level of tiles. Each step takes tensors
and gives tensors, so that an exported model does the same.
"""

from __future__ import annotations

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torchvision.ops import nms

from apro_mm.data.views import MULTIPLE, VIEW_SIDE
from apro_mm.models.frozen_rcnn.boxes import longest_sides
from apro_mm.models.frozen_rcnn.network import (
    FINAL_OVERLAP,
    LEAST_SCORE,
    Detections,
    Network,
    apart_by_class,
)

# In the pixels that the network sees.
TILE, OVERLAP, EDGE = 768, 192, 6
LEVEL_STEP, MOST_LEVELS = 3, 6
COARSE_DISCOUNT = 0.9  # so that of two finds of one object, the finer one tends to stay


def plan_tiles(network: Network, image: Tensor) -> Tensor:
    """[T, 7] for an image [H, W, 3]: x0, y0, x1, y1, the width and height to resize that to, and
    the side of the smallest object that is wanted from it.
    """
    one = torch.ones_like(network.scale)
    size = torch.stack([one * image.shape[1], one * image.shape[0]])
    levels, is_needed, smallest = [], one > 0, 0 * one
    for level in range(MOST_LEVELS):
        scale = network.scale / LEVEL_STEP**level
        levels.append(_tiles(size, scale, is_needed, smallest))
        is_tiled = size.max() * scale > TILE
        outgrows_views = torch.minimum(network.largest / LEVEL_STEP**level, size.max() * scale)
        is_needed = is_needed & (is_tiled | (outgrows_views > 1.1 * VIEW_SIDE))
        smallest = 0.8 * torch.where(is_tiled, one * OVERLAP, one * VIEW_SIDE) / LEVEL_STEP
    return torch.cat(levels)


def _tiles(size: Tensor, scale: Tensor, is_needed: Tensor, smallest: Tensor) -> Tensor:
    """As few as cover an image of this width and height [2], all equally large."""
    counts = ((size * scale - OVERLAP) / (TILE - OVERLAP)).ceil().clamp(min=1)
    extent = torch.minimum(((size + (counts - 1) * OVERLAP / scale) / counts).ceil(), size)
    seen = (extent * scale / MULTIPLE).round().clamp(min=1) * MULTIPLE
    total: Any = (
        counts[0] * counts[1] * is_needed
    ).long()  # an int would be exported as a constant
    numbers = torch.arange(total, device=size.device).float()
    rows = ((numbers + 0.5) / counts[0]).floor()
    places = torch.stack([numbers - rows * counts[0], rows], 1)
    starts = (places * (size - extent) / (counts - 1).clamp(min=1)).round()
    ones = torch.ones_like(starts)
    return torch.cat([starts, starts + extent, ones * seen, ones[:, :1] * smallest], 1).long()


def cut_tile(image: Tensor, tile: Tensor) -> Tensor:
    """An image [H, W, 3] of uint8, and a tile [7] -> the picture [1, 3, h, w] to look at."""
    crop = image[tile[1] : tile[3], tile[0] : tile[2]].permute(2, 0, 1)[None].float()
    size: Any = tile[5], tile[4]
    return F.interpolate(crop, size, mode="bilinear", antialias=True)


def find_in_tile(
    network: Network, image: Tensor, tile: Tensor, least_score: float = LEAST_SCORE
) -> Detections:
    """The objects that lie whole in a tile [7] of an image [H, W, 3], in the image's pixels."""
    boxes, scores, class_ids, masks = network(cut_tile(image, tile), least_score)
    start, end, seen = tile[:2].float(), tile[2:4].float(), tile[4:6].float()
    one = torch.ones_like(start[0])
    size = torch.stack([one * image.shape[1], one * image.shape[0]])
    is_cut = ((boxes[:, :2] < EDGE) & (start > 0)) | ((boxes[:, 2:] > seen - EDGE) & (end < size))
    scores = scores * torch.where(tile[6] > 0, one * COARSE_DISCOUNT, one)
    is_wanted = (longest_sides(boxes) >= tile[6]) & (scores >= least_score)
    kept = (is_wanted & ~(is_cut[:, 0] | is_cut[:, 1])).nonzero()[:, 0]
    in_image = boxes * ((end - start) / seen).repeat(2) + start.repeat(2)
    return Detections(in_image[kept], scores[kept], class_ids[kept], masks[kept])


def join_tiles(boxes: Tensor, scores: Tensor, class_ids: Tensor) -> Tensor:
    """Of all tiles' objects [N], the indices of one for each true object, the surest first."""
    return nms(apart_by_class(boxes, class_ids), scores, FINAL_OVERLAP)
