"""The ops in plain torch, written as their equations. The global ones take O(N²): keep N small."""

from __future__ import annotations

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor


def spanning_edges(guide: Tensor) -> Tensor:
    """Kruskal's algorithm. guide [C, H, W] -> pixel pairs [N - 1, 2], in the order of merging."""
    index = torch.arange(guide[0].numel(), device=guide.device).view(guide.shape[1:])
    vertical = torch.stack([index[:-1], index[1:]], -1).view(-1, 2)
    horizontal = torch.stack([index[:, :-1], index[:, 1:]], -1).view(-1, 2)
    edges = torch.cat([vertical, horizontal])
    sets, kept = index.flatten().clone(), []
    for edge in edge_costs(guide, edges).argsort(stable=True).tolist():
        a, b = sets[edges[edge]]
        if a != b:
            sets[sets == b] = a
            kept.append(edge)
    return edges[kept]


def edge_costs(guide: Tensor, edges: Tensor) -> Tensor:
    """guide [C, H, W], edges [E, 2] -> squared differences [E]"""
    pixels = guide.flatten(1)
    return (pixels[:, edges[:, 0]] - pixels[:, edges[:, 1]]).square().sum(0)


def path_costs(edges: Tensor, costs: Tensor, combine: Callable = torch.maximum) -> Tensor:
    """A tree's edges [N - 1, 2] and costs [N - 1] -> costs combined along every path [N, N]."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(len(edges) + 1)]
    for edge, (a, b) in enumerate(edges.tolist()):
        neighbours[a].append((b, edge))
        neighbours[b].append((a, edge))
    paths = costs.new_zeros(len(neighbours), len(neighbours))
    queue = [(0, -1)]
    for pixel, previous in queue:
        # A path from any pixel reached so far to a new neighbour runs through `pixel`.
        for neighbour, edge in neighbours[pixel]:
            if neighbour != previous:
                paths[neighbour] = paths[:, neighbour] = combine(paths[pixel].clone(), costs[edge])
                paths[neighbour, neighbour] = 0
                queue.append((neighbour, pixel))
    return paths


def _average(values: Tensor, affinity: Tensor) -> Tensor:
    return (values.flatten(1) @ affinity / affinity.sum(0)).view(values.shape)


def global_propagate(
    pred: Tensor,
    guide: Tensor,
    zeta: float = 0.01,
    refine_zeta: float | None = None,
    refine_guide: Tensor | None = None,
) -> Tensor:
    """pred [B, K, H, W], guide [B, C, H, W], refine_guide [B, D, H, W] -> [B, K, H, W]"""

    def one_pass(values: Tensor, source: Tensor, edges: Tensor, zeta: float) -> Tensor:
        return _average(values, torch.exp(-path_costs(edges, edge_costs(source, edges)) / zeta**2))

    result = torch.empty_like(pred)
    for image in range(len(pred)):
        edges = spanning_edges(guide[image])
        y = one_pass(pred[image], guide[image], edges, zeta)
        if refine_zeta is not None and refine_guide is not None:
            y = one_pass(y, refine_guide[image], edges, refine_zeta)
        elif refine_zeta is not None:
            y = torch.cat([one_pass(own, own, edges, refine_zeta) for own in y.split(1)])
        result[image] = y
    return result


def local_propagate(
    pred: Tensor,
    guide: Tensor,
    zeta: float = 0.15,
    kernel_size: int = 5,
    num_iters: int = 20,
    mask: Tensor | None = None,
) -> Tensor:
    """pred and mask [B, K, H, W], guide [B, C, H, W] -> [B, K, H, W]"""

    def windows(maps: Tensor) -> Tensor:
        columns = F.unfold(maps, kernel_size, padding=kernel_size // 2)
        return columns.view(*maps.shape[:2], kernel_size**2, *maps.shape[2:])

    costs = (windows(guide) - guide.unsqueeze(2)).square().sum(1, keepdim=True)
    weights = torch.exp(-costs / zeta**2) * windows(torch.ones_like(guide[:, :1]))
    weights = weights / weights.sum(2, keepdim=True)
    factor = 1 if mask is None else mask
    y = pred * factor
    for _ in range(num_iters):
        y = (windows(y) * weights).sum(2) * factor
    return y


def tree_filter(
    features: Tensor, embedding: Tensor, guide: Tensor, sigma: float = 1.0, groups: int = 1
) -> Tensor:
    """features [B, C, H, W], embedding [B, E, H, W], guide [B, G, H, W] -> [B, C, H, W]"""
    blocks = []
    for image in range(len(features)):
        edges = spanning_edges(guide[image].detach())
        pairs = zip(features[image].chunk(groups), embedding[image].chunk(groups), strict=True)
        for values, source in pairs:
            lengths = path_costs(edges, edge_costs(source, edges), torch.add)
            blocks.append(_average(values, torch.exp(-lengths / sigma)))
    return torch.cat(blocks).view(features.shape)
