"""MobileSAM (Zhang et al., 2023): SAM with a TinyViT for its image encoder, built from timm's."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import torch
from segment_anything.modeling.common import LayerNorm2d
from timm.models.tiny_vit import Attention, ConvNorm, tiny_vit_5m_224
from torch import Tensor, nn

from apro_mm.teachers.sam.model import CHANNELS, Sam

CLASSIFIER = ("image_encoder.head.", "image_encoder.norm_head.")  # stored, but never used


class TinyVitEncoder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        network: Any = tiny_vit_5m_224()
        self.patch_embed, self.stages = network.patch_embed, network.stages
        self.stages[-1].downsample.conv2.conv.stride = (1, 1)  # SAM's stride is 16, not 32
        self.neck = nn.Sequential(
            nn.Conv2d(network.num_features, CHANNELS, 1, bias=False),
            LayerNorm2d(CHANNELS),
            nn.Conv2d(CHANNELS, CHANNELS, 3, padding=1, bias=False),
            LayerNorm2d(CHANNELS),
        )

    def forward(self, images: Tensor) -> Tensor:
        """Normalised [B, 3, H, W] -> [B, 256, H / 16, W / 16]"""
        images = images.contiguous(memory_format=torch.channels_last)  # for depthwise convolutions
        return self.neck(self.stages(self.patch_embed(images)))

    def speed_up(self) -> None:
        """Folds the batch norms away. The weights no longer have the checkpoint's names."""
        for parent in list(self.modules()):
            for name, child in parent.named_children():
                if isinstance(child, ConvNorm):
                    setattr(parent, name, child.fuse())
            if isinstance(parent, Attention):
                # With a bias, torch's fused attention falls back to a slower path than timm's own.
                parent.fused_attn = False  # type: ignore[misc]
        self.requires_grad_(False).to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def mobile_sam(weights: Mapping[str, Tensor]) -> Sam:
    encoder = TinyVitEncoder()
    used = {key: tensor for key, tensor in weights.items() if not key.startswith(CLASSIFIER)}
    sam = Sam(encoder, {_timm_name(key): tensor for key, tensor in used.items()})
    encoder.speed_up()
    return sam


def _timm_name(key: str) -> str:
    if not key.startswith("image_encoder."):
        return key
    # The authors' stages end with a downsampling, and timm's begin with one.
    key = re.sub(r"layers\.(\d)\.downsample", lambda m: f"layers.{int(m[1]) + 1}.downsample", key)
    key = key.replace(".layers.", ".stages.").replace(".c.", ".conv.")
    return key.replace(".seq.0.", ".conv1.").replace(".seq.2.", ".conv2.")
