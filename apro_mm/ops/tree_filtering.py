"""The differentiable tree filter of LTF and Tree Energy Loss."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from apro_mm.ops import library
from apro_mm.ops.checks import at_least_fp32, check_guide, check_maps, check_positive
from apro_mm.ops.tree import SpanningTree, tree_for


def tree_filter(
    features: Tensor,
    embedding: Tensor,
    guide: Tensor | None = None,
    sigma: float = 1.0,
    groups: int = 1,
    tree: SpanningTree | None = None,
) -> Tensor:
    """Averages `features` over each image, weighted by the product of the edges along each path.

    An edge of the guide's minimum spanning tree weighs exp(-‖E_i - E_j‖² / sigma).

    Args:
        features: [B, C, H, W]
        embedding: [B, E, H, W]
        guide: [B, G, H, W] chooses the tree, and gets no gradient. By default, the embedding.
        groups: Cuts C and E into this many blocks, which share the tree but not its weights.
        tree: `build_tree(guide)`, to save building it again.

    Returns:
        [B, C, H, W] in the dtype of `features`, with gradients to features and embedding.
    """
    check_maps("features", features)
    check_guide("embedding", embedding, features)
    check_positive("sigma", sigma)
    batch, channels, height, width = features.shape
    if groups < 1 or channels % groups or embedding.shape[1] % groups:
        raise ValueError(
            f"groups={groups} must divide the {channels} channels of features "
            f"and the {embedding.shape[1]} of embedding"
        )
    tree = tree_for(features, embedding if guide is None else guide, tree)

    values = at_least_fp32(features).reshape(batch * groups, channels // groups, height, width)
    up = library.root_tree(tree.edges, height, width)
    embedding = embedding.to(values.dtype)
    steps = (embedding - _from_above(embedding, up)).square()
    costs = steps.unflatten(1, (groups, -1)).sum(2)
    # A bad guide makes the last cost NaN or Inf, and so this factor NaN. It is 1 otherwise.
    validity = 1 + 0 * tree.costs[:, -1:].sum(1).to(values.dtype).view(batch, 1, 1, 1)
    has_parent = torch.arange(height * width, device=up.device).view(height, width) > 0
    weights = (torch.exp(-costs / sigma) * has_parent * validity).flatten(0, 1).unsqueeze(1)
    filtered = _FilterAlongTree.apply(values, weights, up.repeat_interleave(groups, 0))
    return filtered.reshape(features.shape).to(features.dtype)


def _from_above(maps: Tensor, up: Tensor) -> Tensor:
    """Each pixel's parent's value."""
    index = up.long().flatten(2).expand(-1, maps.shape[1], -1)
    return maps.flatten(2).gather(2, index).view(maps.shape)


class _FilterAlongTree(torch.autograd.Function):
    """A last channel rides along with the others to carry the normaliser and its gradient."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, weights: Tensor, up: Tensor) -> Tensor:
        stacked = torch.cat([values, torch.ones_like(weights)], 1)
        below, total = library.sweep_tree(stacked, weights, up)
        ctx.save_for_backward(weights, up, below, total)
        return total[:, :-1] / total[:, -1:]

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor | None, None]:
        weights, up, below, total = ctx.saved_tensors
        grad_sums = grad / total[:, -1:]
        grad_norm = -(grad_sums * total[:, :-1]).sum(1, keepdim=True) / total[:, -1:]
        # The filter's matrix is symmetric, so its transpose is the same two sweeps.
        grad_below, grad_total = library.sweep_tree(
            torch.cat([grad_sums, grad_norm], 1), weights, up
        )
        grad_weights = None
        if ctx.needs_input_grad[1]:
            # An edge carries every pair with one pixel below it and one outside.
            outside = _from_above(total, up) - weights * below
            grad_outside = _from_above(grad_total, up) - weights * grad_below
            grad_weights = (grad_below * outside + below * grad_outside).sum(1, keepdim=True)
        return grad_total[:, :-1], grad_weights, None


class TreeFilter(nn.Module):
    """`tree_filter` as a module."""

    def __init__(self, sigma: float = 1.0, groups: int = 1) -> None:
        super().__init__()
        check_positive("sigma", sigma)
        self.sigma = sigma
        self.groups = groups

    def forward(
        self,
        features: Tensor,
        embedding: Tensor,
        guide: Tensor | None = None,
        tree: SpanningTree | None = None,
    ) -> Tensor:
        """features: [B, C, H, W]; embedding: [B, E, H, W]; guide: [B, G, H, W]"""
        return tree_filter(features, embedding, guide, self.sigma, self.groups, tree)

    def extra_repr(self) -> str:
        return f"sigma={self.sigma}, groups={self.groups}"
