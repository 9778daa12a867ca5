"""Sharpening coarse class scores with the image. Needs no training and no MM package."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from apro_mm.ops import build_tree, global_propagate, local_propagate
from apro_mm.ops.checks import check_positive, check_window
from apro_mm.ops.guides import resize

TINY = 1e-12


@dataclass
class Refinement:
    """The mean of the global and the local pseudo-label. The defaults are ours, not the paper's.

    There is no self-guided second pass: it floods a smooth prediction with its mean.

    Attributes:
        global_zeta, local_zeta: None leaves that term out.
        power: Sharpens the probabilities first, so that sure pixels outvote unsure ones.
        area_rounds: Averaging shrinks small regions. This many rounds of rescaling give each class
            its first total back. With power 1 and no rounds, this is the paper's plain propagation.
        scale: Propagates at this fraction of the image's size, where its edges still exist.
        max_side: And never with a longer side than this, which bounds time and memory.
    """

    global_zeta: float | None = 0.01
    local_zeta: float | None = 0.15
    kernel_size: int = 5
    num_iters: int = 20
    power: float = 3.0
    area_rounds: int = 10
    scale: float = 0.5
    max_side: int = 1024

    def __post_init__(self) -> None:
        if self.global_zeta is None and self.local_zeta is None:
            raise ValueError("refinement needs global_zeta, local_zeta or both")
        for name in ("global_zeta", "local_zeta", "power", "scale", "max_side"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        check_window(self.kernel_size, self.num_iters)

    def working_size(self, height: int, width: int) -> tuple[int, int]:
        scale = min(self.scale, self.max_side / max(height, width))
        return max(round(height * scale), 1), max(round(width * scale), 1)

    def __call__(self, probabilities: Tensor, guide: Tensor) -> Tensor:
        """[B, K, h, w] of any size, and `guide_from_rgb` [B, 3, H, W] -> [B, K, *working_size]"""
        size = self.working_size(*guide.shape[2:])
        pred = resize(probabilities.float(), size)
        if self.power == 1 and not self.area_rounds:
            return self._propagate(pred, resize(guide, size))
        pred = _normalised(pred.clamp(min=0))
        areas = pred.sum((2, 3), keepdim=True)
        label = _normalised(self._propagate(pred.pow_(self.power), resize(guide, size)))
        for _ in range(self.area_rounds):
            label = _normalised(label.mul_(areas / label.sum((2, 3), keepdim=True).clamp(min=TINY)))
        return label

    def _propagate(self, pred: Tensor, guide: Tensor) -> Tensor:
        labels = []
        if self.global_zeta is not None:
            labels.append(global_propagate(pred, guide, self.global_zeta))
        if self.local_zeta is not None:
            labels.append(
                local_propagate(pred, guide, self.local_zeta, self.kernel_size, self.num_iters)
            )
        return labels[0] if len(labels) == 1 else labels[0].add_(labels[1]).div_(2)


def filled_from_image(probabilities: Tensor, guide: Tensor) -> Tensor:
    """Pixels of [B, K, H, W] that have no class take those that are nearest along the tree.

    `guide` is [B, 3, H, W].
    """
    result, tree = probabilities.clone(), build_tree(guide)
    for zeta in (0.02, 0.05, 0.12, 0.3, 0.75, 2.0):  # each crosses stronger edges than the last
        lacking = (1 - result.sum(1, keepdim=True)).clamp_(min=0)
        if lacking.max() < 1e-3:
            break
        spread = global_propagate(probabilities, guide, zeta, tree=tree)
        is_reached = spread.sum(1, keepdim=True) > 1e-6
        result += _normalised(spread) * lacking * is_reached
    return result


def _normalised(scores: Tensor) -> Tensor:
    return scores.div_(scores.sum(1, keepdim=True).clamp(min=TINY))


def best_classes(scores: Tensor, size: tuple[int, int]) -> Tensor:
    """[K, h, w] -> the argmax [H, W] at `size`, in memory that does not grow with K."""
    best = torch.full(size, -torch.inf, device=scores.device)
    labels = torch.zeros(size, dtype=torch.long, device=scores.device)
    for index, plane in enumerate(scores):
        resized = resize(plane[None, None].float(), size)[0, 0]
        labels.masked_fill_(resized > best, index)
        best = torch.maximum(best, resized)
    return labels
