"""Gaussian filtering in several dimensions, on the lattice of Adams, Baek and Davis (2010)."""

from __future__ import annotations

import math

import torch
import torch.nn.functional as F
from torch import Tensor


class Lattice:
    """Approximates, for every point p, the sum over all q of exp(-‖f_p - f_q‖² / 2) · v_q.

    It is plain torch, and so runs on any device. The work is linear in the points, but for one
    sort of their keys. The scale is that of Krähenbühl's dense CRF code, which published weights
    assume: on photographs, about half of the exact sum.

    Args:
        features: [N, D], each in units of its standard deviation.
    """

    def __init__(self, features: Tensor) -> None:
        self.dims = features.shape[1]
        origins, ranks, self.weights = _simplices(_elevated(features.detach()))
        corners = torch.arange(self.dims + 1, device=features.device)
        strides = _strides(origins)
        # Corner k lies k beyond the origin on every axis, less a whole turn on the last k by rank.
        turns = torch.zeros_like(ranks).scatter_(1, self.dims - ranks, strides.expand_as(ranks))
        wrapped = turns.cumsum(1) - turns
        keys = (origins * strides).sum(1, keepdim=True) + corners * strides.sum()
        keys, self.vertices = (keys - (self.dims + 1) * wrapped).unique(return_inverse=True)

        steps = (self.dims + 1) * strides - strides.sum()
        wanted = keys + torch.stack([steps, -steps], 1)[..., None]
        found = torch.searchsorted(keys, wanted).clamp(max=len(keys) - 1)
        # A missing neighbour points at a last row, which stays zero.
        self.neighbours = torch.where(keys[found] == wanted, found, len(keys))

    @torch.no_grad()
    def filter(self, values: Tensor) -> Tensor:
        """[N, C] -> [N, C], with no gradient"""
        weights = self.weights.to(values.dtype)
        grid = values.new_zeros(self.neighbours.shape[2] + 1, values.shape[1])
        for vertices, weight in zip(self.vertices.T, weights.T, strict=True):
            grid.index_add_(0, vertices, weight[:, None] * values)
        for before, after in self.neighbours:
            grid[:-1] += (grid.index_select(0, before) + grid.index_select(0, after)) / 2
        sliced = F.embedding_bag(self.vertices, grid, mode="sum", per_sample_weights=weights)
        return sliced / (1 + 2.0**-self.dims)


def pixel_features(
    size: torch.Size, spatial_std: float, rgb: Tensor | None = None, colour_std: float = 1.0
) -> Tensor:
    """[H × W, 2] of x and y, or with `rgb` [3, H, W] on its device, [H × W, 5]."""
    device = None if rgb is None else rgb.device
    rows, columns = (torch.arange(count, device=device) for count in size)
    places = torch.cartesian_prod(rows, columns).flip(1) / spatial_std
    return places if rgb is None else torch.cat([places, rgb.flatten(1).T / colour_std], 1)


def _elevated(features: Tensor) -> Tensor:
    """[N, D] -> [N, D + 1] in the plane of zero sum, scaled so that the blur has unit variance."""
    dims = features.shape[1]
    axes = torch.arange(1, dims + 1, device=features.device)
    scaled = features * (dims + 1) * math.sqrt(2 / 3) / (axes * (axes + 1)).sqrt()
    later = scaled.flip(1).cumsum(1).flip(1)
    return F.pad(later, (0, 1)) - F.pad(axes * scaled, (1, 0))


def _simplices(points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each point's simplex: its origin, the rank of each axis, and its corners' weights."""
    turn = points.shape[1]
    origins = (points / turn).round().long()
    ranks = (origins * turn - points).argsort(dim=1, stable=True).argsort(1)
    ranks = ranks + origins.sum(1, keepdim=True)
    # The rounded point may have left the plane. Its worst axes bring it back.
    excess = ranks.div(turn, rounding_mode="floor")
    origins, ranks = (origins - excess) * turn, ranks - excess * turn
    offsets = torch.zeros_like(points).scatter_(1, turn - 1 - ranks, (points - origins) / turn)
    first = 1 + offsets[:, :1] - offsets[:, -1:]
    return origins, ranks, torch.cat([first, offsets.diff(dim=1)], 1)


def _strides(origins: Tensor) -> Tensor:
    """What each axis counts in a vertex's key. The last follows from the others, and counts 0."""
    margin = 4 * origins.shape[1] + 1  # for the corners, and their neighbours
    extents = (2 * origins.abs().amax(0)[:-1] + margin).tolist()
    if math.prod(extents) >= 2**63:
        raise ValueError("the features span too many standard deviations, or are not finite")
    strides = [math.prod(extents[:axis]) for axis in range(len(extents))]
    return origins.new_tensor([*strides, 0])
