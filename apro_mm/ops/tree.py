"""The minimum spanning tree of an image."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from apro_mm.ops import library
from apro_mm.ops.checks import at_least_fp32, check_guide, check_same_grid


@dataclass(frozen=True, eq=False)
class SpanningTree:
    """Kruskal's merges for a batch of N-pixel images. Made by `build_tree`, and only to be read.

    Attributes:
        edges: [B, N - 1] in merge order. Edge p joins pixel p to the one below it, and edge N + p
            joins it to the one on its right.
        costs: [B, N - 1] ascending.
        parents: [B, 2N - 1] the merge that takes in each pixel, then each merge; N - 1 at the root.
    """

    edges: Tensor
    costs: Tensor
    parents: Tensor
    height: int
    width: int

    def __getitem__(self, images: slice) -> SpanningTree:
        """The trees of a slice of the batch."""
        if not isinstance(images, slice):
            raise TypeError(f"a batch of trees takes a slice, such as [0:1], got {images!r}")
        arrays = self.edges[images], self.costs[images], self.parents[images]
        return SpanningTree(*arrays, self.height, self.width)

    def to(self, device: torch.device | str) -> SpanningTree:
        arrays = self.edges.to(device), self.costs.to(device), self.parents.to(device)
        return SpanningTree(*arrays, self.height, self.width)


def build_tree(guide: Tensor) -> SpanningTree:
    """The minimum spanning tree of each image's 4-connected grid, under squared differences.

    Ties go to vertical edges before horizontal ones, each in row-major order, on every device.

    Args:
        guide: [B, C, H, W]
    """
    check_guide("guide", guide)
    return _build(guide, None)


def _build(guide: Tensor, max_cost: float | None) -> SpanningTree:
    edges, costs, parents = library.build_tree(at_least_fp32(guide.detach()), max_cost)
    return SpanningTree(edges, costs, parents, guide.shape[2], guide.shape[3])


def tree_for(
    pred: Tensor, guide: Tensor, tree: SpanningTree | None, max_cost: float | None = None
) -> SpanningTree:
    """`tree`, which must fit `pred`, or else that of `guide`, which may stop at `max_cost`."""
    check_guide("guide", guide, pred)
    if tree is None:
        return _build(guide, max_cost)
    if not isinstance(tree, SpanningTree):
        raise TypeError(f"tree must come from build_tree, got {type(tree).__name__}")
    check_same_grid("tree", (tree.edges.shape[0], tree.height, tree.width), tree.edges.device, pred)
    return tree


class BuildTree(nn.Module):
    """`build_tree` as a module."""

    def forward(self, guide: Tensor) -> SpanningTree:
        """guide: [B, C, H, W]"""
        return build_tree(guide)
