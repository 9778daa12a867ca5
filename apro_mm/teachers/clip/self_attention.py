"""Dense features from CLIP's ViT, as SCLIP, ClearCLIP and NACLIP make them."""

from __future__ import annotations

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.teachers.clip.methods import Method


def attended_features(tower: Any, images: Tensor, method: Method) -> Tensor:
    """Normalised images [B, 3, H, W] -> [B, C, h, w] in the text space, for the whole patches."""
    patches = tower.conv1(images)
    grid = patches.shape[2], patches.shape[3]
    class_token = tower.class_embedding.expand(len(patches), 1, -1)
    tokens = torch.cat([class_token, patches.flatten(2).mT], 1)
    tokens = tower.ln_pre(tokens + _positions(tower, grid))
    *blocks, last = tower.transformer.resblocks
    for block in blocks:
        tokens = block(tokens)
    attended = last.ls_1(_attended(last.attn, last.ln_1(tokens), grid, method))
    if method.keeps_block:
        attended = tokens + attended
        attended = attended + last.ls_2(last.mlp(last.ln_2(attended)))
    return (tower.ln_post(attended[:, 1:]) @ tower.proj).mT.unflatten(2, grid)


def _positions(tower: Any, grid: tuple[int, int]) -> Tensor:
    """[1 + h·w, C]. The releases resize by these factors, which is not quite resizing to `grid`."""
    table, trained = tower.positional_embedding, tuple(tower.grid_size)
    if grid == trained:
        return table
    factors = [(new + 0.1) / old for new, old in zip(grid, trained, strict=True)]
    resized = F.interpolate(table[1:].T.unflatten(1, trained)[None], None, factors, "bicubic")
    return torch.cat([table[:1], resized[0].flatten(1).T])


def _attended(attention: Any, tokens: Tensor, grid: tuple[int, int], method: Method) -> Tensor:
    """[B, N, C] -> [B, N, C]"""
    projected = F.linear(tokens, attention.in_proj_weight, attention.in_proj_bias)
    by_head = projected.unflatten(2, (3, attention.num_heads, -1)).permute(2, 0, 3, 1, 4)
    parts = dict(zip("qkv", by_head, strict=True))
    bias = None if method.sigma is None else _nearness(grid, method.sigma).to(projected)
    terms = [
        F.scaled_dot_product_attention(parts[name], parts[name], parts["v"], bias)
        for name in method.attends_by
    ]
    return attention.out_proj(torch.stack(terms).sum(0).transpose(1, 2).flatten(2))


def _nearness(grid: tuple[int, int], sigma: float) -> Tensor:
    """[1 + h·w, 1 + h·w], with 0 for the class token."""
    places = torch.cartesian_prod(torch.arange(grid[0]), torch.arange(grid[1])).float()
    squared_distances = (places[:, None] - places).square().sum(2)
    return F.pad(torch.exp(-squared_distances / (2 * sigma**2)), [1, 0, 1, 0])
