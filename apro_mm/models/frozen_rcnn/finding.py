"""The network on a whole image: finding its objects, or outlining boxes that are given."""

from __future__ import annotations

import torch
from torch import Tensor

from apro_mm.data.patches import MaskPatch
from apro_mm.models.frozen_rcnn.boxes import clipped
from apro_mm.models.frozen_rcnn.network import LEAST_SCORE, Network
from apro_mm.models.frozen_rcnn.tiling import cut_tile, find_in_tile, join_tiles, plan_tiles


@torch.no_grad()
def find_objects(
    network: Network, image: Tensor, least_score: float = LEAST_SCORE
) -> tuple[Tensor, Tensor, Tensor, list[MaskPatch]]:
    """For an image [H, W, 3] of uint8: boxes [N, 4], scores [N], class ids [N] and masks.

    They are on the CPU, the surest first. A tile's masks shrink to their boxes before the next.
    """
    image, parts, patches = image.to(network.scale.device), [], []
    for tile in plan_tiles(network, image):
        found = [each.cpu() for each in find_in_tile(network, image, tile, least_score)]
        parts.append(found[:3])
        for box, mask in zip(found[0].tolist(), found[3].numpy(), strict=True):
            patches.append(MaskPatch.over_box(mask, box, image.shape[:2]))
    boxes, scores, class_ids = map(torch.cat, zip(*parts, strict=True))
    kept = [i for i in join_tiles(boxes, scores, class_ids).tolist() if patches[i].pixels.size]
    return boxes[kept], scores[kept], class_ids[kept], [patches[index] for index in kept]


@torch.no_grad()
def outline_boxes(network: Network, image: Tensor, boxes: Tensor) -> Tensor:
    """Logits [N, S, S] over boxes [N, 4] within an image [H, W, 3] of uint8, on the CPU.

    Each box is seen in the first tile that holds it whole. The last tile holds the whole image.
    """
    image, boxes = image.to(network.scale.device), boxes.to(network.scale.device)
    masks = boxes.new_zeros(len(boxes), int(network.mask_side), int(network.mask_side))
    is_waiting = torch.ones_like(boxes[:, 0], dtype=torch.bool)
    for tile in plan_tiles(network, image):
        is_here = is_waiting & ((boxes[:, :2] >= tile[:2]) & (boxes[:, 2:] <= tile[2:4])).all(1)
        if is_here.any():
            picture, scale = cut_tile(image, tile), tile[4:6] / (tile[2:4] - tile[:2])
            maps = network.mask_head.maps(network.standardised(network.encoder(picture)), picture)
            in_tile = (boxes[is_here] - tile[:2].repeat(2)) * scale.repeat(2)
            in_tile = clipped(in_tile, picture)
            masks[is_here] = network.mask_logits(maps, in_tile, in_tile)
            is_waiting &= ~is_here
    return masks.cpu()
