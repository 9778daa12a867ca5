"""SAM 2 and 2.1, with their weights as Hugging Face has them."""

from __future__ import annotations

import re
from collections.abc import Mapping

import torch
from torch import Tensor

from apro_mm.teachers.sam.hub_names import with_authors_names
from apro_mm.teachers.sam2.encoder import SIZES
from apro_mm.teachers.sam2.model import Sam2
from apro_mm.weights.defaults import SAM2
from apro_mm.weights.loading import SAM2_KIND, find_weights
from apro_mm.weights.sources import Source

# After those for SAM, and in this order.
RENAMES = {
    r"^image_encoder\.backbone(.*)mlp\.proj_in": r"trunk\1mlp.fc1",
    r"^image_encoder\.backbone(.*)mlp\.proj_out": r"trunk\1mlp.fc2",
    r"^image_encoder\.backbone": "trunk",
    r"^image_encoder\.neck\.convs": "neck",
    r"mlp\.proj_in": "mlp.lin1",
    r"mlp\.proj_out": "mlp.lin2",
    r"\.o_proj": ".out_proj",
}


def load_sam2(source: Source | None = None) -> Sam2:
    """Of any size, from a file, a folder or a hub name. By default, SAM 2.1 tiny."""
    with find_weights(source or SAM2, [SAM2_KIND]).tensors() as tensors:
        weights = _with_own_names(tensors)
        blocks = sum(bool(re.fullmatch(r"trunk.*qkv\.weight", name)) for name in weights)
        size = SIZES[blocks]._replace(width=weights["trunk.pos_embed"].shape[1])
        with torch.random.fork_rng([]):
            model = Sam2(size)
        # The rest is for video.
        model.load_state_dict({name: weights[name] for name in model.state_dict()})
    return model


def _with_own_names(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    weights = {}
    for name, tensor in with_authors_names(tensors).items():
        for pattern, replacement in RENAMES.items():
            name = re.sub(pattern, replacement, name)
        weights[name] = tensor
    for index, row in enumerate(weights["prompt_encoder.point_embeddings.weight"].split(1)):
        weights[f"prompt_encoder.point_embeddings.{index}.weight"] = row
    return weights
