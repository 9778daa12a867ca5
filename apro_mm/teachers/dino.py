"""DINOv2 (Oquab et al., TMLR 2024), built from timm's ViT, with its authors' weights."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from huggingface_hub import hf_hub_download, try_to_load_from_cache
from safetensors import SafetensorError
from safetensors.torch import load_file
from timm.models.vision_transformer import VisionTransformer
from torch import Tensor, nn

from apro_mm.errors import InputError
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.teachers.weights import DownloadError

REPOSITORY, FILE = "facebook/dinov2-small", "model.safetensors"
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
        return patches.mT.unflatten(2, [side // PATCH for side in images.shape[2:]])


def fetch_dino() -> Path:
    """ViT-S's weights, from the hub if they are not yet in its cache."""
    if isinstance(cached := try_to_load_from_cache(REPOSITORY, FILE), str):
        return Path(cached)
    try:
        return Path(hf_hub_download(REPOSITORY, FILE))
    except Exception as error:  # the hub's clients have errors of their own
        raise DownloadError(
            f"{FILE} of {REPOSITORY} could not be fetched from Hugging Face: "
            f"{' '.join(str(error).split())[:200]}. Download it on another machine, and name it "
            "with --weights"
        ) from None


def load_dino(path: Path | None = None) -> Dino:
    """ViT-S, B or L, as the hub stores them. By default, ViT-S."""
    path = path or fetch_dino()
    try:
        weights = _with_timm_names(load_file(path))
        depth = sum(name.endswith("ls1.gamma") for name in weights)
        model = Dino(weights["cls_token"].shape[2], depth)
        model.network.load_state_dict(weights)
    except (SafetensorError, OSError) as error:
        raise InputError(f"{path}: not a whole file of weights ({error})") from None
    except (KeyError, RuntimeError):
        raise InputError(f"{path}: not DINOv2's ViT-S, B or L, as {REPOSITORY} has it") from None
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
