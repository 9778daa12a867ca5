"""From small planes of scores to a large map of the best."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import torch
from torch import Tensor

from apro_mm.ops.guides import resize

TILE = 512
FEW_SCORES = 2**23  # up to here, enlarging every plane is faster than tiles


def best_classes(scores: Tensor, size: Sequence[int]) -> Tensor:
    """[K, h, w] -> the argmax [H, W] at `size`, in memory that does not grow with K."""
    planes = (resize(plane[None, None].float(), size)[0, 0] for plane in scores)
    best = next(planes).clone()
    labels = torch.zeros(tuple(size), dtype=torch.int16, device=scores.device)
    for index, plane in enumerate(planes, 1):
        torch.maximum(labels, (plane > best).short().mul_(index), out=labels)
        torch.maximum(best, plane, out=best)
    return labels.long()


def enlarged_labels(scores: Tensor, size: tuple[int, int]) -> Tensor:
    """As `best_classes`, for K under 256, in uint8. Its time follows the outlines, and not K.

    In each tile, only the classes that win at some cell of it compete.
    """
    if scores.shape[1:] == size:
        return torch.cat(
            [best_classes(part, part.shape[1:]).byte() for part in scores.split(TILE, 1)]
        )
    if len(scores) * size[0] * size[1] <= FEW_SCORES:
        return best_classes(scores, size).byte()
    winners = best_classes(scores, (scores.shape[1], scores.shape[2]))
    labels = torch.empty(size, dtype=torch.uint8, device=scores.device)
    down, across = (_tiles(new, old, scores) for new, old in zip(size, winners.shape, strict=True))
    for (rows, cell_rows, by_row), (columns, cell_columns, by_column) in product(down, across):
        present = winners[cell_rows, cell_columns].flatten().bincount().nonzero()[:, 0]
        if len(present) == 1:
            labels[rows, columns] = present[0]
        else:
            tile = by_row @ scores[:, cell_rows, cell_columns][present].float() @ by_column.T
            labels[rows, columns] = present.byte()[best_classes(tile, tile.shape[1:])]
    return labels


def _tiles(new: int, old: int, like: Tensor) -> list[tuple[slice, slice, Tensor]]:
    """Along one axis: each tile's pixels, the cells under them, and the bilinear weights."""
    tiles = []
    for start in range(0, new, TILE):
        pixels = torch.arange(start, min(start + TILE, new))
        places = ((pixels + 0.5) * (old / new) - 0.5).clamp(0, old - 1)
        first, end = int(places[0]), int(places[-1].ceil()) + 1
        weights = (1 - (places[:, None] - torch.arange(first, end)).abs()).clamp(min=0)
        tiles.append((slice(start, start + TILE), slice(first, end), weights.to(like.device)))
    return tiles
