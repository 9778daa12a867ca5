"""Global affinity propagation (GP)."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from apro_mm.ops import library
from apro_mm.ops.checks import at_least_fp32, check_guide, check_maps, check_positive
from apro_mm.ops.tree import SpanningTree, tree_for


def global_propagate(
    pred: Tensor,
    guide: Tensor,
    zeta: float = 0.01,
    refine_zeta: float | None = None,
    refine_guide: Tensor | None = None,
    tree: SpanningTree | None = None,
) -> Tensor:
    """Averages `pred` over each whole image, along the guide's minimum spanning tree.

    Two pixels weigh exp(-m / zeta²) on each other, where m is the largest cost on their path.

    Args:
        pred: [B, K, H, W]
        guide: [B, C, H, W]; the paper's zetas assume RGB with ImageNet's mean and std.
        refine_zeta: Turns on a second pass, over the same tree with new costs.
        refine_guide: [B, D, H, W] gives those costs. Without it, each channel's own result does.
        tree: `build_tree(guide)`, to save building it again.

    Returns:
        [B, K, H, W] in the dtype of `pred`, without gradient. A channel is all NaN if it, or a
        guide of its image, holds NaN or Inf.
    """
    check_maps("pred", pred)
    _check_zetas(zeta, refine_zeta)
    if refine_guide is not None:
        if refine_zeta is None:
            raise ValueError("refine_guide is for the second pass, which needs refine_zeta")
        check_guide("refine_guide", refine_guide, pred)
    # One pass has no use for edges whose affinity changes no bit.
    negligible = (64 if pred.dtype == torch.float64 else 33) * zeta * zeta
    tree = tree_for(pred, guide, tree, negligible if refine_zeta is None else None)

    result = at_least_fp32(pred.detach())
    self_guided_zeta = refine_zeta if refine_guide is None else None
    costs = tree.costs.to(result.dtype)
    result = library.propagate_tree(result, tree.edges, costs, tree.parents, zeta, self_guided_zeta)
    if refine_guide is not None:
        recosted = library.recost_tree(refine_guide.detach().to(result.dtype), tree.edges)
        result = library.propagate_tree(result, *recosted, refine_zeta, None)
    return result.to(pred.dtype)


def _check_zetas(zeta: float, refine_zeta: float | None) -> None:
    check_positive("zeta", zeta)
    if refine_zeta is not None:
        check_positive("refine_zeta", refine_zeta)


class GlobalPropagation(nn.Module):
    """`global_propagate` as a module."""

    def __init__(self, zeta: float = 0.01, refine_zeta: float | None = None) -> None:
        super().__init__()
        _check_zetas(zeta, refine_zeta)
        self.zeta = zeta
        self.refine_zeta = refine_zeta

    def forward(
        self,
        pred: Tensor,
        guide: Tensor,
        refine_guide: Tensor | None = None,
        tree: SpanningTree | None = None,
    ) -> Tensor:
        """pred: [B, K, H, W]; guide: [B, C, H, W]; refine_guide: [B, D, H, W]"""
        return global_propagate(pred, guide, self.zeta, self.refine_zeta, refine_guide, tree)

    def extra_repr(self) -> str:
        return f"zeta={self.zeta}, refine_zeta={self.refine_zeta}"
