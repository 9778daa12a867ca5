"""SAM 2.1 (Ravi et al., ICLR 2025) for single images of any size up to its canvas.

Transformers' model, which the tests compare this with, takes only the whole canvas.
"""

from __future__ import annotations

import torch
import torch.nn.functional as F
from segment_anything.modeling import PromptEncoder
from torch import Tensor, nn

from apro_mm.ops.guides import guide_from_rgb
from apro_mm.teachers.box_logits import Proposals
from apro_mm.teachers.promptable import BoxTeacher
from apro_mm.teachers.sam.model import CANVAS, CHANNELS, STRIDE
from apro_mm.teachers.sam2.decoder import Sam2Decoder
from apro_mm.teachers.sam2.encoder import Hiera, HieraSize


class Sam2(BoxTeacher):
    """With random weights. A smaller image counts as the top left corner of the canvas."""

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

    def decode(self, stages: list[Tensor], boxes: Tensor) -> Proposals:
        """The trunk's four maps [1, h, w, C], and boxes [K, 4] in the image's pixels."""
        pairs = zip(self.neck[::-1], stages, strict=True)
        fine, middle, coarse, top = (conv(maps.permute(0, 3, 1, 2)) for conv, maps in pairs)
        encoder = self.prompt_encoder
        constant = self.no_memory_embedding[0] + encoder.no_mask_embed.weight
        coarse = coarse + F.interpolate(top, scale_factor=2) + constant[..., None, None]
        with torch.autocast(boxes.device.type, enabled=False):  # positions need all their digits
            positions = encoder.get_dense_pe()[..., : coarse.shape[2], : coarse.shape[3]]
            corners, _ = encoder(points=None, boxes=boxes, masks=None)
        padding = encoder.not_a_point_embed.weight.expand(len(boxes), 1, -1)
        prompts = torch.cat([corners, padding], 1)
        return self.mask_decoder([fine, middle, coarse], positions, prompts)
