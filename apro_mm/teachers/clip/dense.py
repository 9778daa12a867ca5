"""CLIP's image towers, with a feature for every position (MaskCLIP, Zhou et al., ECCV 2022)."""

from __future__ import annotations

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.errors import InputError


def dense_features(tower: Any, images: Tensor) -> tuple[Tensor, Tensor]:
    """Normalised images [B, 3, H, W] -> features in the text space, and keys: [B, C, h, w] each."""
    if hasattr(tower, "attnpool"):
        return _resnet_features(tower, images)
    if is_transformer(tower):
        return _transformer_features(tower, images)
    raise InputError(
        f"MaskCLIP needs one of CLIP's own ResNets or ViTs, not {type(tower).__name__}"
    )


def is_transformer(tower: Any) -> bool:
    return hasattr(tower, "class_embedding") and getattr(tower, "attn_pool", None) is None


def _resnet_features(tower: Any, images: Tensor) -> tuple[Tensor, Tensor]:
    height, width = images.shape[2:]
    at_least_one_cell = F.pad(images, [0, max(32 - width, 0), 0, max(32 - height, 0)])
    maps = tower.stem(at_least_one_cell)
    for layer in (tower.layer1, tower.layer2, tower.layer3, tower.layer4):
        maps = layer(maps)
    pool, tokens = tower.attnpool, maps.permute(0, 2, 3, 1)
    features, keys = pool.c_proj(pool.v_proj(tokens)), pool.k_proj(tokens)
    return features.permute(0, 3, 1, 2), keys.permute(0, 3, 1, 2)


def _transformer_features(tower: Any, images: Tensor) -> tuple[Tensor, Tensor]:
    patch_height, patch_width = tower.patch_size
    patches = tower.conv1(
        F.pad(images, [0, -images.shape[3] % patch_width, 0, -images.shape[2] % patch_height])
    )
    batch, _, height, width = patches.shape
    grid = tower.positional_embedding[1:].T.unflatten(1, tower.grid_size)[None]
    patches = patches + F.interpolate(grid, (height, width), mode="bicubic", align_corners=False)
    class_token = (tower.class_embedding + tower.positional_embedding[0]).expand(batch, 1, -1)
    tokens = tower.ln_pre(torch.cat([class_token, patches.flatten(2).mT], 1))
    *blocks, last = tower.transformer.resblocks
    for block in blocks:
        tokens = block(tokens)

    # In the last block a token attends to itself alone, so attention just passes its value on.
    tokens, attention = tokens[:, 1:], last.attn
    projected = F.linear(last.ln_1(tokens), attention.in_proj_weight, attention.in_proj_bias)
    _, keys, values = projected.chunk(3, -1)
    tokens = tokens + last.ls_1(attention.out_proj(values))
    tokens = tokens + last.ls_2(last.mlp(last.ln_2(tokens)))
    features, keys = tower.ln_post(tokens) @ tower.proj, attention.out_proj(keys)
    return features.mT.unflatten(2, (height, width)), keys.mT.unflatten(2, (height, width))


def use_maskclip_layers(tower: Any) -> None:
    """MaskCLIP's release runs a ViT with the exact GELU and a smaller epsilon than OpenAI's."""
    for module in list(tower.modules()):
        if isinstance(module, nn.LayerNorm):
            module.eps = 1e-6
        if isinstance(getattr(module, "gelu", None), nn.Module):
            module.gelu = nn.GELU()
