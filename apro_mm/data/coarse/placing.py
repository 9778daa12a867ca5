"""How a coarse result lies on its image: stretched, padded, or made before an EXIF turn."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.data.coarse.scores import Coarse
from apro_mm.ops.colours import fixed_colour_bins
from apro_mm.ops.refinement import shrunk
from apro_mm.ops.winners import best_classes

Move = Callable[[Tensor], Tensor]  # of maps [..., h, w]

SAME_ASPECT = math.log(1.15)  # networks round the sides to their stride
CLEARLY_BETTER = 1.3
SIDE = 96  # at which the ways are compared
STRETCHED, TURNED = "stretched to the image's aspect", "turned as the image's EXIF tag says"
PADDED = {
    "corner": "without the padding below or to the right",
    "centre": "without the padding on both sides",
}


def placed(coarse: Coarse, guide: Tensor, orientation: int, fit: str | None) -> Coarse:
    """The result as it covers the image [3, H, W]. Its description says what was done."""
    size, grid = guide.shape[1:], coarse.probabilities.shape[1:]
    turn: Move = partial(_turned, orientation)
    ways: dict[str, Move] = {}  # the first is taken, unless another fits the colours far better
    if fit in PADDED:
        ways[PADDED[fit]] = partial(_unpadded, size, fit)
    elif fit == "turned":
        ways[TURNED] = turn
    elif fit == "stretch" or _has_aspect(grid, size):
        ways[""] = torch.Tensor.detach
        if fit is None and orientation != 1 and (orientation < 5 or _has_aspect(grid[::-1], size)):
            ways[TURNED] = turn
    elif orientation >= 5 and _has_aspect(grid[::-1], size):
        ways[TURNED] = turn
    else:
        ways[STRETCHED] = torch.Tensor.detach
        ways |= {words: partial(_unpadded, size, where) for where, words in PADDED.items()}
        ways |= {TURNED: turn} if orientation != 1 else {}
    words = _likeliest(ways, coarse.probabilities, guide)
    if not words:
        return coarse
    labels = coarse.labels
    return coarse._replace(
        probabilities=ways[words](coarse.probabilities),
        labels=None if labels is None else ways[words](torch.from_numpy(labels)).numpy(),
        description=f"{coarse.description}, {words}",
    )


def _has_aspect(grid: Sequence[int], size: Sequence[int]) -> bool:
    within_a_cell = abs(min(grid) - min(size) * max(grid) / max(size)) <= 1
    lies_alike = (grid[0] - grid[1]) * (size[0] - size[1]) >= 0
    skew = abs(math.log(grid[0] * size[1] / (grid[1] * size[0])))
    return skew < SAME_ASPECT or (within_a_cell and lies_alike)


def _likeliest(ways: dict[str, Move], scores: Tensor, guide: Tensor) -> str:
    first, *others = ways
    if not others:
        return first
    bins = fixed_colour_bins(shrunk(guide[None], (SIDE, SIDE))[0], levels=6).cpu()
    told = {
        words: _told_by(bins, best_classes(move(scores), bins.shape))
        for words, move in ways.items()
    }
    best = max(others, key=told.__getitem__)
    return best if told[best] > CLEARLY_BETTER * told[first] + 0.05 else first


def _told_by(bins: Tensor, labels: Tensor) -> float:
    """The share of the labels' entropy that the colours explain. Both are [H, W]."""

    def entropy(values: Tensor) -> float:
        return float(torch.special.entr(values.flatten().bincount() / values.numel()).sum())

    shared = entropy(labels) + entropy(bins) - entropy(bins * 256 + labels)
    return shared / max(entropy(labels), 0.05)


def _unpadded(size: Sequence[int], where: str, maps: Tensor) -> Tensor:
    """The part that an image of `size` filled, with its aspect kept."""
    grid = maps.shape[-2:]
    scale = min(grid[0] / size[0], grid[1] / size[1])
    for axis, cells, side in zip((-2, -1), grid, size, strict=True):
        length = side * scale
        start = (cells - length) / 2 if where == "centre" else 0
        if cells - length < 0.5:
            continue
        # The image seldom ends at a cell's border, so a small grid is cut in quarters of a cell.
        parts = 4 if cells < 128 and maps.is_floating_point() else 1
        if parts > 1:
            factors = (parts, 1) if axis == -2 else (1, parts)
            maps = F.interpolate(maps[None].float(), scale_factor=factors, mode="bilinear")[0]
        kept = max(round(length * parts), 1)
        maps = maps.narrow(axis, min(round(start * parts), cells * parts - kept), kept)
    return maps


def _turned(orientation: int, maps: Tensor) -> Tensor:
    """From as stored to as shown, for EXIF's orientations 1 to 8."""
    flips = {2: [-1], 3: [-2, -1], 4: [-2], 6: [-1], 7: [-2, -1], 8: [-2]}
    return (maps.mT if orientation >= 5 else maps).flip(flips.get(orientation, []))
