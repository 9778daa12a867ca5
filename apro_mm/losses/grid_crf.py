"""The grid CRF loss of Marin et al. (CVPR 2019), by alternating with a graph cut."""

from __future__ import annotations

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.losses.graph_cut import alpha_expansion
from apro_mm.losses.group import Group
from apro_mm.losses.pairwise import PairwiseLoss, Ratio, mean_of
from apro_mm.losses.registry import registered

COST_UNITS = 1000  # the solver takes whole numbers
LARGEST_COST = 1e4


def contrast_edges(rgb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[3, H, W] -> the edges [2, E] of its 8-neighbour grid, and their weights [E]."""
    places = np.arange(rgb[0].size).reshape(rgb.shape[1:])
    kinds = [
        (places[:, :-1], places[:, 1:], 1),
        (places[:-1], places[1:], 1),
        (places[:-1, :-1], places[1:, 1:], math.sqrt(2)),
        (places[:-1, 1:], places[1:, :-1], math.sqrt(2)),
    ]
    edges = np.concatenate([[first.ravel(), second.ravel()] for first, second, _ in kinds], 1)
    lengths = np.concatenate([np.full(first.size, length) for first, _, length in kinds])
    colours = rgb.reshape(3, -1).astype(np.float64)
    steps = np.square(colours[:, edges[0]] - colours[:, edges[1]]).sum(0)
    variance = steps.mean() if steps.any() else 1
    return edges, np.exp(-steps / (2 * variance)) / lengths


@registered
class GridCRFLoss(PairwiseLoss):
    """Cross-entropy towards the labels that a graph cut makes of the prediction. For classes only.

    The cut runs on the host. As in the authors' code, it treats padding and marks like any pixel.

    Args:
        smoothness: What an edge of no contrast costs if its ends differ.
        sweeps: The most that alpha-expansion makes over the classes.
    """

    def __init__(
        self,
        smoothness: float = 80.0,
        sweeps: int = 5,
        loss_weight: float = 1.5,
        warmup_iters: int = 0,
    ) -> None:
        super().__init__(use_sigmoid=False, loss_weight=loss_weight, warmup_iters=warmup_iters)
        self.smoothness = smoothness
        self.sweeps = sweeps

    def terms(self, group: Group) -> dict[str, Ratio]:
        labels = self.pseudo_labels(group.logits, group.guide.at(group.logits.shape[2:]).rgb())
        errors = F.cross_entropy(group.logits, labels, reduction="none")
        return {"loss_grid_crf": mean_of(errors.mean((1, 2)))}

    def pseudo_labels(self, logits: Tensor, rgb: Tensor) -> Tensor:
        """logits [B, K, H, W] and rgb [B, 3, H, W] -> classes [B, H, W]"""
        costs = -logits.detach().log_softmax(1).flatten(2)
        costs = costs.nan_to_num(LARGEST_COST).clamp(max=LARGEST_COST)
        labels = []
        for own, image in zip((COST_UNITS * costs).long().cpu(), rgb.cpu(), strict=True):
            edges, weights = contrast_edges(image.numpy())
            weights = (COST_UNITS * self.smoothness * weights).astype(np.int64)
            labels.append(alpha_expansion(own.numpy(), edges, weights, self.sweeps))
        return torch.from_numpy(np.stack(labels)).view_as(logits[:, 0]).to(logits.device)
