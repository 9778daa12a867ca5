"""All of a step's losses. Masks learn from projection, APro, and any draft or true mask."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.losses import Group, Guide, PairwiseLoss
from apro_mm.losses.pairwise import Ratio
from apro_mm.losses.projection import dice_distance
from apro_mm.models.frozen_rcnn.boxes import shifted
from apro_mm.models.frozen_rcnn.detection_losses import box_losses, dense_losses
from apro_mm.models.frozen_rcnn.examples import Example
from apro_mm.models.frozen_rcnn.layers import cell_centres, resample_between
from apro_mm.models.frozen_rcnn.mask_head import (
    GRIDS,
    MaskHead,
    MaskMaps,
    grid_indices,
    regions_round,
)
from apro_mm.models.frozen_rcnn.network import Network

MASKS_A_VIEW = (6, 4, 2)  # for each of GRIDS
JITTER = 0.05  # of a box's sides, about as far as found boxes are off
TRUE_WEIGHT = 4.0


class Losses(nn.Module):
    """
    Args:
        projection: Such as `BoxProjectionLoss`.
        pairwise: Such as `APro`. Its guide is each object's own crop.
    """

    def __init__(
        self, projection: nn.Module, pairwise: PairwiseLoss | None, draft_weight: float = 2.5
    ) -> None:
        super().__init__()
        self.projection, self.pairwise, self.draft_weight = projection, pairwise, draft_weight

    def forward(self, network: Network, examples: Sequence[Example]) -> dict[str, Tensor]:
        parts = defaultdict(list)
        for example in examples:
            for name, ratio in self._of_example(network, example).items():
                parts[name].append(torch.stack(ratio))
        sums = {name: torch.stack(ratios).sum(0) for name, ratios in parts.items()}
        return {name: total / divisor.clamp(min=1) for name, (total, divisor) in sums.items()}

    def _of_example(self, network: Network, example: Example) -> dict[str, Ratio]:
        features = network.standardised(example.features)
        levels = network.pyramid(features)
        dense, box_maps = network.dense_head(levels), network.box_head.maps(features, levels[0])
        mask_maps = network.mask_head.maps(features, example.rgb)
        return (
            dense_losses(dense, example)
            | box_losses(network.box_head, box_maps, dense, example)
            | self._of_masks(network.mask_head, mask_maps, example)
        )

    def _of_masks(self, head: MaskHead, maps: MaskMaps, example: Example) -> dict[str, Ratio]:
        # Every layer and every loss takes part in every step, as several ranks require.
        counts = float(len(example.outlined) > 0)
        example = example if counts else _with_spare_mask(example)
        chosen, grid = _masks_of_one_grid(example)
        boxes = example.boxes[example.outlined[chosen]]
        noise = (JITTER * torch.randn(boxes.shape)).clamp(-0.12, 0.12).to(boxes.device)
        regions = regions_round(shifted(boxes, noise))
        logits, colours = head(maps, regions, grid)
        inside = box_masks(boxes, regions, grid)
        targets = resample_between(example.targets[chosen], boxes, regions, grid)
        is_true = example.is_true[chosen]
        weights = torch.where(is_true, TRUE_WEIGHT, self.draft_weight * example.trust[chosen])
        losses = dict(
            loss_outside=(F.softplus(logits) * (1 - inside)).mean((1, 2)).sum(),
            loss_mask=(weights * _distances(logits, targets, inside, is_true)).sum(),
        )
        # Where the user gave a mask, nothing is to be guessed from the box or the image.
        guessed = (~is_true).nonzero()[:, 0]
        own = guessed if len(guessed) else guessed.new_zeros(1)
        group = Group(logits[own, None], Guide(colours[own]), inside[own, None])
        means = dict(loss_projection=self.projection(group.logits, group.region))
        means |= self.pairwise.pooled([group]) if self.pairwise is not None else {}
        losses |= {name: len(guessed) * mean for name, mean in means.items() if "loss" in name}
        count = logits.new_tensor(counts * len(chosen))
        return {name: Ratio(counts * total, count) for name, total in losses.items()}


def _with_spare_mask(example: Example) -> Example:
    zero = example.boxes.new_zeros(1)
    return example._replace(
        boxes=zero.new_tensor([[0.0, 0, 8, 8]]),
        outlined=zero.long(),
        targets=zero[:, None, None],
        trust=zero,
        is_true=zero.bool(),
    )


def _masks_of_one_grid(example: Example) -> tuple[Tensor, int]:
    """Places in `outlined`, drawn at random, and the side of their masks."""
    order = torch.randperm(len(example.outlined)).to(example.boxes.device)
    grids = grid_indices(example.boxes[example.outlined[order]])
    first = int(grids[0])
    return order[grids == first][: MASKS_A_VIEW[first]], GRIDS[first]


def box_masks(boxes: Tensor, regions: Tensor, grid: int) -> Tensor:
    """[N, grid, grid] over the regions: how much of each cell is in the box."""
    x, y = cell_centres(regions, grid)

    def covered(centres: Tensor, start: Tensor, end: Tensor) -> Tensor:
        cell = centres[:, 1:2] - centres[:, :1]
        return (torch.minimum(centres - start, end - centres) / cell + 0.5).clamp(0, 1)

    x0, y0, x1, y1 = boxes.split(1, 1)
    return covered(y, y0, y1)[:, :, None] * covered(x, x0, x1)[:, None]


def _distances(logits: Tensor, targets: Tensor, inside: Tensor, is_true: Tensor) -> Tensor:
    """[N, S, S] thrice, and [N] -> [N]: cross-entropy and dice.

    A draft says yes or no where it is sure, and leaves the rest to the other losses.
    """
    is_true, soft = is_true[:, None, None], targets * inside
    weights = torch.where(is_true, 1, (2 * soft - 1).abs() ** 3)
    targets = torch.where(is_true, soft, (3 * soft.logit(1e-3)).sigmoid())
    entropy = F.binary_cross_entropy_with_logits(logits, targets, weights, reduction="none")
    found, wanted = ((each * weights.sqrt()).flatten(1) for each in (logits.sigmoid(), targets))
    return entropy.mean((1, 2)) + dice_distance(found, wanted, 1e-5)
