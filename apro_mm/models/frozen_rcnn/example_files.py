"""An example as a file, with its features in 8 bits."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor

from apro_mm.models.frozen_rcnn.encoder import Features
from apro_mm.models.frozen_rcnn.examples import Example

LEVELS = 255


def packed(example: Example) -> dict[str, Tensor]:
    tensors = example._asdict()
    for name, maps in tensors.pop("features")._asdict().items():
        values = maps.permute(0, 2, 3, 1)
        least, most = values.amin((0, 1, 2)), values.amax((0, 1, 2))
        step = (most - least).clamp(min=1e-6) / LEVELS
        tensors[name] = ((values - least) / step).round().byte()
        tensors[f"{name}_range"] = torch.stack([least, step])
    tensors["targets"] = (LEVELS * example.targets).round().byte()
    return {name: tensor.contiguous().cpu() for name, tensor in tensors.items()}


def unpacked(stored: Mapping[str, Tensor], device: torch.device) -> Example:
    tensors = {name: tensor.to(device) for name, tensor in stored.items()}
    maps = []
    for name in Features._fields:
        least, step = tensors.pop(f"{name}_range")
        maps.append(tensors.pop(name).float().mul_(step).add_(least).permute(0, 3, 1, 2))
    tensors["targets"] = tensors["targets"] / LEVELS
    return Example(features=Features(*maps), **tensors)
