"""DINOv2 (Oquab et al., TMLR 2024), built from timm's ViT, with its authors' weights."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import torch
import torch.nn.functional as F
from timm.models.vision_transformer import VisionTransformer
from torch import Tensor, nn

from apro_mm._compat.renames import former_names
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.weights.defaults import DINO
from apro_mm.weights.loading import DINO_KIND, find_weights
from apro_mm.weights.sources import Source

PATCH, TRAINED_SIDE, HEAD_WIDTH = 14, 518, 64
# The hub's names for the tensors, and timm's.
RENAMED = {
    "embeddings.cls_token": "cls_token",
    "embeddings.position_embeddings": "pos_embed",
    "embeddings.patch_embeddings.projection": "patch_embed.proj",
    "encoder.layer": "blocks",
    "attention.output.dense": "attn.proj",
    "layer_scale1.lambda1": "ls1.gamma",
    "layer_scale2.lambda1": "ls2.gamma",
    "layernorm": "norm",
}


class Dino(nn.Module):
    """With random weights. The defaults are ViT-S."""

    stride = PATCH

    def __init__(self, width: int = 384, depth: int = 12) -> None:
        super().__init__()
        self.network: Any = VisionTransformer(
            TRAINED_SIDE,
            PATCH,
            num_classes=0,
            embed_dim=width,
            depth=depth,
            num_heads=width // HEAD_WIDTH,
            init_values=1.0,
            dynamic_img_size=True,
            weight_init="skip",
        )
        self.eval().requires_grad_(False)

    def embed(self, rgb: Tensor) -> Tensor:
        """[B, 3, H, W] from 0 to 255 -> [B, C, H / 14, W / 14]"""
        return self(guide_from_rgb(rgb))

    def forward(self, images: Tensor) -> Tensor:
        """As `embed`, for images with ImageNet's mean and std."""
        patches = self.network.forward_features(images)[:, 1:]
        rows, columns = (side // PATCH for side in images.shape[2:])
        return patches.transpose(1, 2).reshape(len(images), patches.shape[2], rows, columns)

    def layers(self, images: Tensor, depths: Collection[int]) -> Tensor:
        """[B, 3, H, W] as for `forward` -> [B, H / 14, W / 14, C × len(depths)]

        The patches after these numbers of blocks, side by side. It exports to ONNX at any size.
        """
        network, side = self.network, TRAINED_SIDE // PATCH
        patches = network.patch_embed.proj(images)
        batch, width, rows, columns = patches.shape
        positions = network.pos_embed[:, 1:].transpose(1, 2).reshape(1, -1, side, side)
        # Bicubic resizing as two matrices, which is far faster in ONNX Runtime.
        identity = torch.eye(side, device=images.device)[None, None]
        down, across = (F.interpolate(identity, (n, side), mode="bicubic") for n in (rows, columns))
        patches = patches + down @ positions @ across.transpose(2, 3)
        summary = (network.cls_token + network.pos_embed[:, :1]).expand(batch, -1, -1)
        tokens, outputs = torch.cat([summary, patches.flatten(2).transpose(1, 2)], 1), []
        for depth, block in enumerate(network.blocks[: max(depths)], 1):
            tokens = block(tokens)
            if depth in depths:
                outputs.append(network.norm(tokens[:, 1:]))
        return torch.cat(outputs, 2).reshape(batch, rows, columns, width * len(outputs))


def load_dino(path: Source | None = None) -> Dino:
    """ViT-S, B or L, from a file, a folder or a hub name. By default, ViT-S."""
    with find_weights(path or DINO, [DINO_KIND]).tensors() as tensors:
        weights = _with_timm_names(tensors)
        depth = sum(name.endswith("ls1.gamma") for name in weights)
        with torch.random.fork_rng([]):
            model = Dino(weights["cls_token"].shape[2], depth)
        model.network.load_state_dict(weights)
    return model


def _with_timm_names(weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    result = {}
    for name, tensor in weights.items():
        if ".query." in name:  # timm has one layer for all three
            parts = [weights[name.replace("query", part)] for part in ("query", "key", "value")]
            name, tensor = name.replace("attention.attention.query", "attn.qkv"), torch.cat(parts)
        elif ".key." in name or ".value." in name or name.endswith("mask_token"):
            continue
        for old, new in RENAMED.items():
            name = name.replace(old, new)
        result[name] = tensor
    return result


__getattr__ = former_names(__name__)
