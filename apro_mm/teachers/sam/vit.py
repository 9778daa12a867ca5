"""SAM with its own ViT-B, L or H."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from segment_anything.modeling import ImageEncoderViT
from segment_anything.modeling.image_encoder import Attention, add_decomposed_rel_pos
from torch import Tensor, nn

from apro_mm.teachers.sam.model import CANVAS, STRIDE, Sam

WINDOW = 14
GRID = CANVAS // STRIDE


class CornerAttention(Attention):
    """Global attention, with the middle of its tables of offsets. Its parent would stretch them."""

    def forward(self, x: Tensor) -> Tensor:
        """[B, H, W, C] -> [B, H, W, C]"""
        batch, size = len(x), (x.shape[1], x.shape[2])
        heads = self.qkv(x).flatten(1, 2).unflatten(2, (3, self.num_heads, -1))
        query, key, value = heads.permute(2, 0, 3, 1, 4).flatten(1, 2)
        tables = _offsets_within(self.rel_pos_h, size[0]), _offsets_within(self.rel_pos_w, size[1])
        logits = add_decomposed_rel_pos((query * self.scale) @ key.mT, query, *tables, size, size)
        mixed = (logits.softmax(-1) @ value).view(batch, self.num_heads, *size, -1)
        return self.proj(mixed.permute(0, 2, 3, 1, 4).flatten(3))


class CornerVit(ImageEncoderViT):
    """Takes images smaller than the canvas, with the position tables of the canvas's corner."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for block in (each for each in self.blocks if not each.window_size):
            channels, heads = block.attn.proj.in_features, block.attn.num_heads
            block.attn = CornerAttention(channels, heads, use_rel_pos=True, input_size=(GRID, GRID))

    def forward(self, images: Tensor) -> Tensor:
        """Normalised [B, 3, H, W] -> [B, 256, H / 16, W / 16]"""
        tokens = self.patch_embed(images)
        height, width = tokens.shape[1:3]
        tokens = tokens + self.pos_embed[:, :height, :width]
        for block in self.blocks:
            tokens = block(tokens)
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
