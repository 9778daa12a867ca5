"""The frozen part. SAM 2.1's first stages show where edges are, and DINOv2 what things are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.data.views import VIEW_SIDE
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.teachers.dino import PATCH, Dino, load_dino
from apro_mm.teachers.sam2 import Sam2, load_sam2
from apro_mm.teachers.sam2.encoder import Hiera, HieraSize
from apro_mm.weights.loading import DINO_KIND, SAM2_KIND, find_each
from apro_mm.weights.sources import Source


class Features(NamedTuple):
    """[1, C, h, w] each, with the channels last in memory, at strides 4, 8 and 16."""

    fine: Tensor
    middle: Tensor
    semantic: Tensor


class PretrainedParts(NamedTuple):
    dino: Dino
    sam: Sam2

    @classmethod
    def load(cls, sources: Sequence[Source] = ()) -> PretrainedParts:
        """From files, folders or hub names. A model that they lack is the default one."""
        paths = {k: each.path for k, each in find_each(sources, [DINO_KIND, SAM2_KIND]).items()}
        return cls(load_dino(paths.get(DINO_KIND)), load_sam2(paths.get(SAM2_KIND)))

    @property
    def sizes(self) -> dict[str, Any]:
        """The arguments of a `FrozenEncoder` that fits them."""
        network = self.dino.network
        hiera = self.sam.trunk.size._asdict()
        return dict(dino_width=network.embed_dim, dino_depth=len(network.blocks), hiera=hiera)

    def encoder(self) -> FrozenEncoder:
        with torch.random.fork_rng([]):
            encoder = FrozenEncoder(**self.sizes)
        encoder.take_weights(self)
        return encoder


class FrozenEncoder(nn.Module):
    """With random weights. The defaults are DINOv2's ViT-S and SAM 2.1 tiny."""

    def __init__(
        self, dino_width: int = 384, dino_depth: int = 12, hiera: dict | None = None
    ) -> None:
        super().__init__()
        size = HieraSize(**(hiera or {}))
        self.dino, self.hiera = Dino(dino_width, dino_depth), Hiera(size, stages=2)
        self.depths = {dino_depth * quarters // 4 for quarters in (2, 3, 4)}
        self.channels = size.width, 2 * size.width, dino_width * len(self.depths)

    def take_weights(self, parts: PretrainedParts) -> None:
        self.dino.load_state_dict(parts.dino.state_dict())
        trunk = parts.sam.trunk.state_dict()
        self.hiera.load_state_dict({name: trunk[name] for name in self.hiera.state_dict()})

    def forward(self, rgb: Tensor) -> Features:
        """[1, 3, H, W] from 0 to 255, where H and W are multiples of 32."""
        images = guide_from_rgb(rgb)
        size = [side // 16 * PATCH for side in (images.shape[2], images.shape[3])]
        semantic = self.dino.layers(F.interpolate(images, size, mode="bilinear"), self.depths)
        maps = [*self.hiera(images, corner=VIEW_SIDE), semantic]
        return Features(*(each.permute(0, 3, 1, 2) for each in maps))
