"""SAM as Hugging Face's Transformers saves it: the same tensors under other names."""

from __future__ import annotations

import re
from collections.abc import Mapping

from torch import Tensor

MLP = r"(iou_prediction_head|output_hypernetworks_mlps\.\d+)"
# Applied in this order.
RENAMES = {
    r"^vision_encoder\.layers": "image_encoder.blocks",
    r"^vision_encoder": "image_encoder",
    r"patch_embed\.projection": "patch_embed.proj",
    r"neck\.conv1": "neck.0",
    r"neck\.layer_norm1": "neck.1",
    r"neck\.conv2": "neck.2",
    r"neck\.layer_norm2": "neck.3",
    r"^(shared_image_embedding|prompt_encoder\.shared_embedding)\.positional_embedding": (
        "prompt_encoder.pe_layer.positional_encoding_gaussian_matrix"
    ),
    r"\.point_embed\.": ".point_embeddings.",
    r"\.mask_embed\.conv1": ".mask_downscaling.0",
    r"\.mask_embed\.layer_norm1": ".mask_downscaling.1",
    r"\.mask_embed\.conv2": ".mask_downscaling.3",
    r"\.mask_embed\.layer_norm2": ".mask_downscaling.4",
    r"\.mask_embed\.conv3": ".mask_downscaling.6",
    r"upscale_conv1": "output_upscaling.0",
    r"upscale_layer_norm": "output_upscaling.1",
    r"upscale_conv2": "output_upscaling.3",
    rf"{MLP}\.layers\.0": r"\1.layers.1",
    rf"{MLP}\.proj_in": r"\1.layers.0",
    rf"{MLP}\.proj_out": r"\1.layers.2",
    r"layer_norm": "norm",
}


def with_authors_names(weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {_authors_name(name): tensor for name, tensor in weights.items()}


def _authors_name(name: str) -> str:
    for pattern, replacement in RENAMES.items():
        name = re.sub(pattern, replacement, name)
    return name
