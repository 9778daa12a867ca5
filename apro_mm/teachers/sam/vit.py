"""SAM with its own ViT-B, L or H."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial

import torch
from segment_anything.modeling import ImageEncoderViT
from torch import Tensor, nn

from apro_mm.teachers.sam.model import CANVAS, STRIDE, Sam

WINDOW = 14
GRID = CANVAS // STRIDE


class CornerVit(ImageEncoderViT):
    """Takes images smaller than the canvas, with the position tables of the canvas's corner."""

    def forward(self, images: Tensor) -> Tensor:
        """Normalised [B, 3, H, W] -> [B, 256, H / 16, W / 16]"""
        tokens = self.patch_embed(images)
        height, width = tokens.shape[1:3]
        tokens = tokens + self.pos_embed[:, :height, :width]
        for block in self.blocks:
            tables = {}
            if not block.window_size:  # a global block, which would stretch its tables to fit
                tables["attn.rel_pos_h"] = _offsets_within(block.attn.rel_pos_h, height)
                tables["attn.rel_pos_w"] = _offsets_within(block.attn.rel_pos_w, width)
            tokens = torch.func.functional_call(block, tables, tokens)
        return self.neck(tokens.permute(0, 3, 1, 2))


def _offsets_within(table: Tensor, length: int) -> Tensor:
    """The rows for offsets from 1 - length to length - 1. The middle row is offset 0."""
    return table[GRID - length : GRID + length - 1]


def vit_sam(weights: Mapping[str, Tensor]) -> Sam:
    """The model's size is read from its weights."""
    tables = {
        int(match[1]): tensor
        for key, tensor in weights.items()
        if (match := re.fullmatch(r"image_encoder\.blocks\.(\d+)\.attn\.rel_pos_h", key))
    }
    channels = weights["image_encoder.pos_embed"].shape[-1]
    encoder = CornerVit(
        embed_dim=channels,
        depth=len(tables),
        num_heads=channels // tables[0].shape[1],
        norm_layer=partial(nn.LayerNorm, eps=1e-6),
        use_rel_pos=True,
        window_size=WINDOW,
        global_attn_indexes=[block for block, table in tables.items() if len(table) > 2 * WINDOW],
    )
    return Sam(encoder, weights)
