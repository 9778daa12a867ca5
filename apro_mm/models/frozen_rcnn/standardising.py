"""Giving each channel of the frozen features a mean of 0 and a deviation of 1."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class StandardMap(NamedTuple):
    """`values` [1, C, h, w] times `gain` [C], plus `offset` [C].

    That is never worked out for the whole map, which would take a tenth of a step.
    """

    values: Tensor
    gain: Tensor
    offset: Tensor

    def through(self, layer: nn.Linear) -> Tensor:
        """[1, D, h, w]: the layer at each place."""
        weight, bias = layer.weight * self.gain, layer.bias + layer.weight @ self.offset
        return F.linear(self.values.permute(0, 2, 3, 1), weight, bias).permute(0, 3, 1, 2)

    def pooled(self, weights: Tensor) -> Tensor:
        """[N, C]: means under weights [N, h × w], each of which adds up to 1."""
        return (weights @ self.values[0].flatten(1).T) * self.gain + self.offset


class StandardFeatures(NamedTuple):
    """At strides 4, 8 and 16."""

    fine: StandardMap
    middle: StandardMap
    semantic: StandardMap


class Standardiser(nn.Module):
    """In training, it also drops this share of the channels."""

    gain: Tensor
    offset: Tensor

    def __init__(self, channels: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.dropout = dropout
        self.register_buffer("gain", torch.ones(channels))
        self.register_buffer("offset", torch.zeros(channels))

    def fit(self, samples: Tensor) -> None:
        """samples: [C, M] from the user's images"""
        deviation, mean = torch.std_mean(samples.float(), 1, correction=0)
        self.gain.copy_(1 / (deviation + 0.05 * deviation.mean() + 1e-6))
        self.offset.copy_(-mean * self.gain)

    def forward(self, maps: Tensor) -> StandardMap:
        kept = F.dropout(torch.ones_like(self.gain), self.dropout, self.training)
        return StandardMap(maps, self.gain * kept, self.offset * kept)


class Standardisers(nn.ModuleList):
    """One for each of the encoder's three maps. Only the last, DINOv2's, has dropout."""

    @classmethod
    def of(cls, channels: Sequence[int], dropout: float) -> Standardisers:
        return cls(map(Standardiser, channels, (0.0, 0.0, dropout)))

    def fit(self, samples: Iterable[Iterable[Tensor]], step: int) -> None:
        """To every `step`th place of some pictures' three maps [1, C, h, w]."""
        thinned = [[maps[0].flatten(1)[:, ::step].clone() for maps in each] for each in samples]
        for standardiser, parts in zip(self, zip(*thinned, strict=True), strict=True):
            assert isinstance(standardiser, Standardiser)
            standardiser.fit(torch.cat(parts, 1))

    def forward(self, features: Iterable[Tensor]) -> StandardFeatures:
        pairs = zip(self, features, strict=True)
        return StandardFeatures(*(standardise(maps) for standardise, maps in pairs))
