"""Tree Energy Loss (Liang et al., CVPR 2022), a baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from apro_mm.losses.group import Group
from apro_mm.losses.guide import Guide
from apro_mm.losses.pairwise import PairwiseLoss, Ratio
from apro_mm.losses.registry import registered
from apro_mm.ops import SpanningTree, build_tree, tree_filter
from apro_mm.ops.checks import check_positive
from apro_mm.ops.guides import resize


@registered
class TreeEnergyLoss(PairwiseLoss):
    """The L1 distance between predictions and their tree-filtered selves, which are not detached.

    Args:
        sigma: For the first filter, which follows the image's colours, scaled to [0, 1].
        embedding: Adds the second filter, which follows a learned 1×1 embedding of the guide's
            feature. Holds `in_channels`, `out_channels` and `norm_cfg`.
        options: Those of `PairwiseLoss`.
    """

    def __init__(self, sigma: float = 0.02, embedding: dict | None = None, **options: Any) -> None:
        super().__init__(**options)
        check_positive("sigma", sigma)
        self.sigma = sigma
        self.embed: nn.Module | None = None
        if embedding is not None:
            from mmcv.cnn import ConvModule  # which no other loss needs

            self.embed = ConvModule(kernel_size=1, **embedding)

    def terms(self, group: Group) -> dict[str, Ratio]:
        label = pred = self.probabilities(group.logits)
        guide, size = group.guide, pred.shape[2:]
        for source, sigma, tree in guide.derived((self, size), lambda: self._filters(guide, size)):
            label = tree_filter(label, source, sigma=sigma, tree=tree)
        return {"loss_tree": self.mean_over(group.region, (pred - label).abs())}

    def _filters(
        self, guide: Guide, size: Sequence[int]
    ) -> list[tuple[Tensor, float, SpanningTree]]:
        sources = [(guide.at(size).rgb() / 255, self.sigma)]
        if self.embed is not None:
            sources.append((self.embed(resize(guide.required_feature().float(), size)), 1.0))
        return [(source, sigma, build_tree(source)) for source, sigma in sources]
