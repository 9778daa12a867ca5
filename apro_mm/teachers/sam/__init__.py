"""Segment Anything and its small relative, as `PromptableTeacher`s."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from apro_mm.teachers.promptable import PromptableTeacher
from apro_mm.teachers.sam.hub_names import with_authors_names
from apro_mm.teachers.sam.mobile import mobile_sam
from apro_mm.teachers.sam.vit import vit_sam
from apro_mm.weights.defaults import MOBILE_SAM
from apro_mm.weights.loading import MOBILE_SAM_KIND, SAM_KIND, find_weights
from apro_mm.weights.sources import Source

# A tensor that only one kind of checkpoint has, and what builds that kind.
BUILDERS: dict[str, Callable[[Mapping[str, Tensor]], PromptableTeacher]] = {
    "image_encoder.patch_embed.seq.0.c.weight": mobile_sam,
    "image_encoder.pos_embed": vit_sam,
    "vision_encoder.pos_embed": lambda weights: vit_sam(with_authors_names(weights)),
}


def load_sam(path: Source | None = None) -> PromptableTeacher:
    """MobileSAM, or SAM's ViT-B, L or H, from a file, a folder or a hub name.

    By default, MobileSAM.
    """
    found = find_weights(path or MOBILE_SAM, [MOBILE_SAM_KIND, SAM_KIND])
    with found.tensors() as weights, torch.random.fork_rng([]):
        return next(build for key, build in BUILDERS.items() if key in weights)(weights)
