"""SAM 2.1 (Ravi et al., ICLR 2025) for single images of any size up to its canvas.

Transformers' model, which the tests compare this with, takes only the whole canvas.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from segment_anything.modeling import PromptEncoder
from torch import Tensor, nn

from apro_mm.data.crops import Box, cut_out, resample_to_box
from apro_mm.data.decisions import Click
from apro_mm.devices import fastest_precision
from apro_mm.ops.guides import guide_from_rgb, resample
from apro_mm.teachers.box_logits import BoxLogits, Proposals, pool
from apro_mm.teachers.promptable import BoxTeacher
from apro_mm.teachers.sam.model import CANVAS, CHANNELS, STRIDE
from apro_mm.teachers.sam2.decoder import Sam2Decoder
from apro_mm.teachers.sam2.encoder import Hiera, HieraSize
from apro_mm.teachers.sam2.plan import CLICKED, WHOLE, crops_for
from apro_mm.teachers.views import LONGEST_SIDE, window_for

BOXES_AT_ONCE = 4
EARLIER_LOGIT = 12  # of a mask that is being corrected; with less, SAM starts afresh
CLICK_WEIGHT = 0.3  # of a candidate's obeying the clicks, beside its quality


class Hints(NamedTuple):
    """What a user has added to one box.

    Attributes:
        points: Places [1, N, 2] as x and y, and [1, N] of 1 for the object and 0 for the rest.
        earlier: Logits [H / 4, W / 4] of the mask that they correct.
    """

    points: tuple[Tensor, Tensor]
    earlier: Tensor


class Sam2(BoxTeacher):
    """With random weights. A smaller image counts as the top left corner of the canvas."""

    sees_whole_images = True

    def __init__(self, size: HieraSize) -> None:
        super().__init__()
        grid = CANVAS // STRIDE
        self.trunk = Hiera(size)
        self.neck = nn.ModuleList(nn.Conv2d(size.width * 2**i, CHANNELS, 1) for i in (3, 2, 1, 0))
        self.prompt_encoder = PromptEncoder(CHANNELS, (grid, grid), (CANVAS, CANVAS), 16)
        self.mask_decoder = Sam2Decoder()
        self.no_memory_embedding = nn.Parameter(torch.zeros(1, 1, CHANNELS))
        self.eval().requires_grad_(False)

    def candidates(self, rgb: Tensor, boxes: Tensor) -> Proposals:
        return self.decode(self.trunk(guide_from_rgb(rgb[None])), boxes)

    def image_logits(
        self, rgb: np.ndarray, boxes: Sequence[Box], fast: bool = False
    ) -> list[BoxLogits]:
        """From the whole image, stretched to the canvas, and unless `fast` some objects' crops."""
        whole, pooled = Box(0, 0, rgb.shape[1], rgb.shape[0]), []
        crops = {} if fast else crops_for(boxes, rgb.shape)
        for place, found in enumerate(self._seen_in(rgb, whole, (CANVAS, CANVAS), boxes)):
            proposals, views = [found], [WHOLE]
            if view := crops.get(place):
                window, size = window_for(boxes[place], rgb.shape, view, multiple=32)
                proposals += self._seen_in(rgb, window, size, [boxes[place]])
                views.append(view)
            pooled.append(self.pooled(rgb, boxes[place], proposals, views))
        return pooled

    def corrected(self, rgb: np.ndarray, box: Box, mask: Tensor, clicks: Sequence[Click]) -> Tensor:
        """Logits over a box in an image [H, W, 3], given its mask [h, w] and a user's clicks."""
        places = torch.tensor([click[:2] for click in clicks], dtype=torch.float32)
        corners = torch.cat([places, torch.tensor(box).view(2, 2)])
        around = Box(*corners.amin(0).int().tolist(), *corners.amax(0).ceil().int().tolist())
        window, size = window_for(around, rgb.shape, CLICKED, multiple=32)
        earlier = torch.zeros(window.size)
        earlier[box.slices_in(window)] = mask.float()
        earlier = resample(earlier[None, None], [side // 4 for side in size])[0, 0]
        device = self.no_memory_embedding.device
        kinds = torch.tensor([[click[2] for click in clicks]]).long()
        points = _within(window, size, places)[None].to(device), kinds.to(device)
        hints = Hints(points, (EARLIER_LOGIT * (2 * earlier - 1)).to(device))
        (found,) = self._seen_in(rgb, window, size, [box], hints)
        quality = found.quality + CLICK_WEIGHT * _obeying(found.logits, box, clicks)
        return pool([Proposals(found.logits, quality)], [CLICKED]).logits

    def _seen_in(
        self,
        rgb: np.ndarray,
        window: Box,
        size: Sequence[int],
        boxes: Sequence[Box],
        hints: Hints | None = None,
    ) -> Iterator[Proposals]:
        """For each box, logits [M, h, w] over it and quality [M], from a window at this size."""
        device = self.no_memory_embedding.device
        prompts = _within(window, size, torch.tensor(boxes).view(-1, 2, 2)).flatten(1).to(device)
        with fastest_precision(device):
            stages = self.trunk(guide_from_rgb(cut_out(rgb, window, size)[None].to(device)))
        for first in range(0, len(boxes), BOXES_AT_ONCE):
            some = slice(first, first + BOXES_AT_ONCE)
            with fastest_precision(device):
                found = self.decode(stages, prompts[some], hints)
            for box, logits, quality in zip(boxes[some], *found, strict=True):
                over_box = resample_to_box(logits, window, box, box.capped_size(LONGEST_SIDE))
                yield Proposals(over_box.cpu(), quality.cpu())

    def decode(self, stages: list[Tensor], boxes: Tensor, hints: Hints | None = None) -> Proposals:
        """The trunk's four maps [1, h, w, C], and boxes [K, 4] in the image's pixels."""
        pairs = zip(self.neck[::-1], stages, strict=True)
        fine, middle, coarse, top = (conv(maps.permute(0, 3, 1, 2)) for conv, maps in pairs)
        encoder = self.prompt_encoder
        dense = encoder.no_mask_embed.weight[..., None, None]
        if hints is not None:
            dense = encoder.mask_downscaling(hints.earlier[None, None])
        constant = self.no_memory_embedding[0, ..., None, None] + dense
        coarse = coarse + F.interpolate(top, scale_factor=2) + constant
        with torch.autocast(boxes.device.type, enabled=False):  # positions need all their digits
            positions = encoder.get_dense_pe()[..., : coarse.shape[2], : coarse.shape[3]]
            corners, _ = encoder(points=hints and hints.points, boxes=boxes, masks=None)
        padding = encoder.not_a_point_embed.weight.expand(len(boxes), 1, -1)
        prompts = torch.cat([corners, padding], 1)
        return self.mask_decoder([fine, middle, coarse], positions, prompts)


def _obeying(logits: Tensor, box: Box, clicks: Sequence[Click]) -> Tensor:
    """[M, h, w] over a box -> [M] from 0 to 1: how far each agrees with the clicks in it."""
    height, width = logits.shape[1:]
    agreements = [
        (logits[:, int(row), int(column)] * (1 if is_inside else -1)).sigmoid()
        for x, y, is_inside in clicks
        if 0 <= (row := (y - box.y0) * height / box.size[0]) < height
        and 0 <= (column := (x - box.x0) * width / box.size[1]) < width
    ]
    return torch.stack(agreements).mean(0) if agreements else logits.new_zeros(len(logits))


def _within(window: Box, size: Sequence[int], places: Tensor) -> Tensor:
    """[..., 2] as x and y in the image -> the same in a window that is shown at this size"""
    scale = torch.tensor([size[1] / window.size[1], size[0] / window.size[0]])
    return (places - torch.tensor(window[:2])) * scale
