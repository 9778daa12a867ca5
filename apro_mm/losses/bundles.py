"""Packing groups with different numbers of channels into one batch, so that one call serves all."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.losses.group import Group
from apro_mm.losses.guide import Guide

MAX_ELEMENTS = 2**27  # of the predictions in one batch, which is half a gigabyte


def batches_of(groups: Sequence[Group]) -> Iterator[list[int]]:
    """The indices of groups that can share a call: one image each, not empty, of one size."""
    by_size: dict[tuple, list[int]] = {}
    for index, (logits, _, _, known) in enumerate(groups):
        if len(logits) == 1 and logits.shape[1] and known is None:
            by_size.setdefault((logits.shape[2:], logits.dtype), []).append(index)
    for indices in by_size.values():
        batch: list[int] = []
        elements = 0
        for index in indices:
            elements += groups[index].logits.numel()
            if batch and elements > MAX_ELEMENTS:
                yield batch
                batch, elements = [], groups[index].logits.numel()
            batch.append(index)
        yield batch


class Bundles:
    """Cuts each image's channels into bundles of one width. A bundle counts as an image.

    Padding every image to the most crowded one could multiply the work. This adds under half.
    """

    def __init__(self, groups: Sequence[Group]) -> None:
        self.size = groups[0].logits.shape[2:]
        self.counts = [group.logits.shape[1] for group in groups]
        self.members: dict[Guide, list[int]] = {}
        for index, group in enumerate(groups):
            self.members.setdefault(group.guide, []).append(index)
        totals = [sum(self.counts[index] for index in each) for each in self.members.values()]
        self.width = totals[0] if len(totals) == 1 else math.ceil(sum(totals) / len(totals) / 2)
        self.bundle_counts = [math.ceil(total / self.width) for total in totals]

    def guide(self, with_feature: bool) -> Guide:
        guides = [
            guide
            for guide, count in zip(self.members, self.bundle_counts, strict=True)
            for _ in range(count)
        ]
        images = torch.cat([guide.at(self.size).image for guide in guides])
        if not with_feature:
            return Guide(images)
        return Guide(images, torch.cat([guide.required_feature().detach() for guide in guides]))

    def pack(self, maps: Sequence[Tensor]) -> Tensor:
        """[1, K, H, W] for each group -> [bundles, width, H, W], padded with zeros"""
        images = [torch.cat([maps[index][0] for index in each]) for each in self.members.values()]
        padded = [F.pad(image, (0, 0, 0, 0, 0, -len(image) % self.width)) for image in images]
        return torch.cat(padded).unflatten(0, (-1, self.width))

    def unpack(self, packed: Tensor) -> list[Tensor]:
        """The inverse of `pack`, for maps of any height and width."""
        maps: dict[int, Tensor] = {}
        for each, image in zip(
            self.members.values(), packed.split(self.bundle_counts), strict=True
        ):
            counts = [self.counts[index] for index in each]
            channels = image.flatten(0, 1)[None, : sum(counts)]
            maps.update(zip(each, channels.split(counts, 1), strict=True))
        return [maps[index] for index in range(len(maps))]
