"""SAM 2's image encoder, Hiera, from timm's blocks. It takes images smaller than its canvas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from timm.models.hieradet_sam2 import HieraDet
from torch import Tensor, nn

CANVAS = 1024


class HieraSize(NamedTuple):
    """What differs between SAM 2's sizes. The defaults are the tiny one's."""

    width: int = 96
    heads: int = 1
    stages: Sequence[int] = (1, 2, 7, 2)
    global_blocks: Sequence[int] = (5, 7, 9)
    windows: Sequence[int] = (8, 4, 14, 7)
    positions: int = 7


# By their numbers of blocks: tiny, small, base plus and large.
SIZES = {
    12: HieraSize(),
    16: HieraSize(96, 1, (1, 2, 11, 2), (7, 10, 13)),
    24: HieraSize(112, 2, (2, 3, 16, 3), (12, 16, 20), positions=14),
    48: HieraSize(144, 2, (2, 6, 36, 4), (23, 33, 43), (8, 4, 16, 8)),
}


class Hiera(nn.Module):
    """With random weights, and only the first `stages` of the four."""

    enlarging: Tensor

    def __init__(self, size: HieraSize, stages: int = 4) -> None:
        super().__init__()
        network: Any = HieraDet(
            num_classes=0,
            embed_dim=size.width,
            num_heads=size.heads,
            q_pool=stages - 1,
            stages=tuple(size.stages[:stages]),
            global_pos_size=(size.positions, size.positions),
            window_spec=tuple(size.windows[:stages]),
            global_att_blocks=tuple(size.global_blocks),
            weight_init="skip",
            fix_init=False,
        )
        self.size, self.stage_ends = size, network.stage_ends
        self.patch_embed, self.blocks = network.patch_embed, network.blocks
        self.pos_embed, self.pos_embed_window = network.pos_embed, network.pos_embed_window
        # Bicubic resizing to the canvas, as a matrix.
        identity = torch.eye(size.positions)[None, None]
        enlarging = F.interpolate(identity, (CANVAS // 4, size.positions), mode="bicubic")[0, 0]
        self.register_buffer("enlarging", enlarging, persistent=False)
        self.eval().requires_grad_(False)

    def forward(self, images: Tensor, corner: int = CANVAS) -> list[Tensor]:
        """Normalised [B, 3, H, W] -> each stage's [B, h, w, C], from stride 4.

        Args:
            images: H and W are multiples of 32. They count as the canvas's top left corner.
            corner: Beyond this many pixels, the corner's positions repeat. The first two stages
                see only 32 pixels, so they then give what they would give for each such square.
        """
        tokens, side = self.patch_embed(images), self.size.windows[0]
        rows, columns = tokens.shape[1], tokens.shape[2]
        down, across = (
            self.enlarging[torch.arange(count, device=tokens.device) % (corner // 4)]
            for count in (rows, columns)
        )
        places = down @ self.pos_embed @ across.T
        positions = places + self.pos_embed_window.repeat(1, 1, rows // side, columns // side)
        return self.later_stages(tokens + positions.permute(0, 2, 3, 1), 0)

    def later_stages(self, tokens: Tensor, done: int) -> list[Tensor]:
        """The other stages' maps, from the `tokens` [B, h, w, C] that `done` stages gave."""
        maps, first = [], self.stage_ends[done - 1] + 1 if done else 0
        for index in range(first, len(self.blocks)):
            tokens = self.blocks[index](tokens)
            if index in self.stage_ends:
                maps.append(tokens)
        return maps
