"""ResNets and Swins, from the names of those who publish them to MMDetection's."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

Tensors = dict[str, Tensor]
Rules = Sequence[tuple[str, str]]

WRAPPERS = re.compile(r"^(?:(?:module|model|backbone|resnet|swin)\.)+")
RESNET_FROM_TRANSFORMERS: Rules = (
    (r"^embedder\.embedder\.convolution", "conv1"),
    (r"^embedder\.embedder\.normalization", "bn1"),
    (r"shortcut\.convolution", "downsample.0"),
    (r"shortcut\.normalization", "downsample.1"),
    *((rf"\.layer\.{index}\.convolution", f".conv{index + 1}") for index in range(3)),
    *((rf"\.layer\.{index}\.normalization", f".bn{index + 1}") for index in range(3)),
    *((rf"^encoder\.stages\.{index}\.layers", f"layer{index + 1}") for index in range(4)),
)
SWIN_FROM_TRANSFORMERS: Rules = (
    (r"^embeddings\.patch_embeddings\.projection", "patch_embed.proj"),
    (r"^embeddings\.norm", "patch_embed.norm"),
    (r"^embeddings\.position_embeddings", "absolute_pos_embed"),
    (r"^encoder\.", ""),
    (r"layernorm_before", "norm1"),
    (r"layernorm_after", "norm2"),
    (r"attention\.output\.dense", "attn.proj"),
    (r"attention\.self", "attn"),
    (r"intermediate\.dense", "mlp.fc1"),
    (r"output\.dense", "mlp.fc2"),
)
SWIN_FROM_AUTHORS: Rules = (
    (r"^layers\.", "stages."),
    (r"^patch_embed\.proj\.", "patch_embed.projection."),
    (r"\.attn\.", ".attn.w_msa."),
    (r"\.mlp\.fc1\.", ".ffn.layers.0.0."),
    (r"\.mlp\.fc2\.", ".ffn.layers.1."),
)
# timm merges patches at the start of the next stage, and its authors at the end of this one.
SWIN_FROM_TIMM: Rules = tuple(
    (rf"^layers\.{stage + 1}\.downsample", f"layers.{stage}.downsample") for stage in range(3)
)


def under_mm_names(tensors: Mapping[str, Tensor]) -> Tensors:
    """Tensors of any other model keep their names, less a prefix such as "backbone."."""
    if any(re.match(r"(module\.)?backbone\.", name) for name in tensors):  # a whole detector
        tensors = {k: v for k, v in tensors.items() if re.match(r"(module\.)?backbone\.", k)}
    named = {WRAPPERS.sub("", name): tensor for name, tensor in tensors.items()}
    if "embedder.embedder.convolution.weight" in named:
        return _renamed(named, RESNET_FROM_TRANSFORMERS)
    if "encoder.layers.0.blocks.0.attention.self.query.weight" in named:
        named = _with_joined_attention(_renamed(named, SWIN_FROM_TRANSFORMERS))
    if "layers.0.blocks.0.attn.relative_position_bias_table" not in named:
        return named
    if "layers.0.downsample.reduction.weight" not in named:
        named = _renamed(named, SWIN_FROM_TIMM)
    return {
        name: _in_unfolded_order(tensor) if ".downsample." in name else tensor
        for name, tensor in _renamed(named, SWIN_FROM_AUTHORS).items()
    }


def _renamed(tensors: Tensors, rules: Rules) -> Tensors:
    renamed = {}
    for name, tensor in tensors.items():
        for pattern, replacement in rules:
            name = re.sub(pattern, replacement, name)
        renamed[name] = tensor
    return renamed


def _with_joined_attention(tensors: Tensors) -> Tensors:
    for name in [name for name in tensors if ".query." in name]:
        parts = [name.replace(".query.", f".{part}.") for part in ("query", "key", "value")]
        if all(part in tensors for part in parts):
            tensors[name.replace(".query.", ".qkv.")] = torch.cat(list(map(tensors.pop, parts)))
    return tensors


def _in_unfolded_order(tensor: Tensor) -> Tensor:
    """[..., 4 C]. Swin stacks four patches by column; `unfold` goes by channel, and then by row."""
    by_column_and_row = tensor.unflatten(-1, (2, 2, -1))
    return by_column_and_row.transpose(-3, -1).flatten(-3)
