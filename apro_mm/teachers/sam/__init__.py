"""Segment Anything and its small relative, as `PromptableTeacher`s."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

from torch import Tensor

from apro_mm.data.tensor_files import load_tensors
from apro_mm.errors import InputError
from apro_mm.teachers.promptable import PromptableTeacher
from apro_mm.teachers.sam.hub_names import with_authors_names
from apro_mm.teachers.sam.mobile import mobile_sam
from apro_mm.teachers.sam.vit import vit_sam
from apro_mm.teachers.weights import Weights, fetch

MOBILE_SAM = Weights(
    name="mobile_sam.pt",
    size=40_728_226,
    sha256="6dbb90523a35330fedd7f1d3dfc66f995213d81b29a5ca8108dbcdd4e37d6c2f",
    url="https://raw.githubusercontent.com/ChaoningZhang/MobileSAM/"
    "f706ad9c4eb7f219c00d9050e46328518ffb65d2/weights/mobile_sam.pt",
)
# A tensor that only one kind of checkpoint has, and what builds that kind.
BUILDERS: dict[str, Callable[[Mapping[str, Tensor]], PromptableTeacher]] = {
    "image_encoder.patch_embed.seq.0.c.weight": mobile_sam,
    "image_encoder.pos_embed": vit_sam,
    "vision_encoder.pos_embed": lambda weights: vit_sam(with_authors_names(weights)),
}


def load_sam(path: Path | None = None) -> PromptableTeacher:
    """MobileSAM, or SAM's ViT-B, L or H: whichever the file holds. By default, MobileSAM."""
    path = path or fetch(MOBILE_SAM)
    weights = load_tensors(path)
    build = next((each for key, each in BUILDERS.items() if key in weights), None)
    if build is None:
        raise InputError(f"{path}: not a checkpoint of MobileSAM, or of SAM's ViT-B, L or H")
    try:
        return build(weights)
    except (RuntimeError, KeyError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path} does not fit the model: {cause}") from None
