"""The level-set loss of BoxLevelset (Li et al., ECCV 2022) and Box2Mask."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from apro_mm.losses.group import Group
from apro_mm.losses.guide import Guide
from apro_mm.losses.pairwise import PairwiseLoss, Ratio, mean_of
from apro_mm.losses.registry import registered
from apro_mm.ops import SpanningTree, build_tree, tree_filter
from apro_mm.ops.checks import check_positive
from apro_mm.ops.guides import resize


def region_energy(pred: Tensor, box_masks: Tensor, channels: Iterable[Tensor]) -> Tensor:
    """Chan and Vese's: how far each side of the outline is from its own mean, within the box.

    Args:
        pred: [B, K, H, W] probabilities.
        box_masks: [B, K, H, W]
        channels: [B, K or 1, H, W] each.

    Returns:
        [B, K], as a mean over the channels and the box.
    """
    sides = pred * box_masks, (1 - pred) * box_masks
    areas = [side.sum((2, 3), keepdim=True).clamp(min=1e-5) for side in sides]
    energies = []
    for channel in channels:
        values, energy = channel * box_masks, pred.new_zeros(())
        for side, area in zip(sides, areas, strict=True):
            mean = (side * values).sum((2, 3), keepdim=True) / area
            energy = energy + (side * (values - mean).square()).sum((2, 3))
        energies.append(energy)
    return torch.stack(energies).mean(0) / box_masks.sum((2, 3)).clamp(min=1)


@registered
class LevelsetLoss(PairwiseLoss):
    """The region energy of the image, and of the tree-filtered prediction. For instances only.

    Args:
        in_channels: Of the guide's feature.
        embed_channels: Of the 3×3 layer on that feature, which guides the second tree filter.
        sigma: For the first tree filter, which follows the image.
        size: Filters at this height and width, instead of the prediction's.
    """

    def __init__(
        self,
        in_channels: int = 256,
        embed_channels: int = 5,
        sigma: float = 0.02,
        size: Sequence[int] | None = None,
        image_weight: float = 0.05,
        tree_weight: float = 5.0,
        loss_weight: float = 1.0,
        warmup_iters: int = 0,
    ) -> None:
        super().__init__(loss_weight=loss_weight, warmup_iters=warmup_iters)
        check_positive("sigma", sigma)
        self.sigma = sigma
        self.size = size
        self.image_weight = image_weight
        self.tree_weight = tree_weight
        self.embed = nn.Conv2d(in_channels, embed_channels, 3, padding=1)
        nn.init.normal_(self.embed.weight, std=0.01)
        nn.init.constant_(self.embed.bias, 0)  # type: ignore[arg-type]

    def terms(self, group: Group) -> dict[str, Ratio]:
        pred, guide, box_masks = group.logits.sigmoid(), group.guide, group.region
        size = pred.shape[2:]
        small = tuple(self.size or size)
        image = guide.at(small)
        embedding, tree = guide.derived((self, small), lambda: self._embedded(guide, small))
        by_image = tree_filter(resize(pred, small), image.image, sigma=self.sigma, tree=image.tree)
        by_feature = tree_filter(by_image, embedding, tree=tree)
        filtered = resize(by_image, size), resize(by_feature, size)
        of_image = region_energy(pred, box_masks, guide.at(size).image.split(1, 1))
        of_filtered = region_energy(pred, box_masks, filtered)
        return {
            "loss_levelset_image": mean_of(self.image_weight * of_image),
            "loss_levelset_tree": mean_of(self.tree_weight * of_filtered),
        }

    def _embedded(self, guide: Guide, size: Sequence[int]) -> tuple[Tensor, SpanningTree]:
        feature = guide.required_feature().to(self.embed.weight.dtype)
        embedding = resize(guide.derived(self, lambda: self.embed(feature)), size)
        return embedding, build_tree(embedding)
