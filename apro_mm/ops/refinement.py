"""Sharpening coarse class scores with the image. Needs no training and no MM package."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from apro_mm.ops import build_tree, global_propagate, local_propagate
from apro_mm.ops.checks import check_positive, check_window
from apro_mm.ops.colours import (
    colour_counts,
    colour_evidence,
    colour_separation,
    colour_shares,
    fixed_colour_bins,
)
from apro_mm.ops.guides import blurred_to, resample, resize, shrunk_by_halves
from apro_mm.ops.resolution import (
    are_labels,
    coarse_cell,
    follows_edges,
    outline_points,
    outline_shift,
)
from apro_mm.ops.winners import best_classes as best_classes

TINY = 1e-12
# Our choices; docs/results.md says how they were made.
GLOBAL_ZETA = 0.06
PIXELS_A_CELL, PIXELS_A_GUESSED_CELL, ROUNDS, LAST_ITERS = 6, 5, 3, 3
OWN_WEIGHT, PROPAGATED_WEIGHT, COLOUR_WEIGHT = 0.3, 1.5, 0.5
LEAST_PROBABILITY, SURE = 5e-3, 0.7
LEAST_CONTRAST = 0.7  # a photograph's is about 1
SAMPLES_A_CELL, LABELS_A_CELL = 2.2, 1.4
LEAST_SIDE = 128  # to work at less would save nothing
# For a fine result: how far colours reach, of the image's side, and their weight from FULL_SIDE on.
FINE_REACH, FINE_WEIGHT, FULL_SIDE, FINE_BLUR = 1 / 64, 2.0, 1024, 0.5
FAINT, FINE_SEPARATION = 0.05, 0.3  # of `colour_separation`
LEAST_SHIFT = 0.35  # pixels. Even true outlines would move by about so much
MAX_SIDE = 1536
PLAIN = dict(power=3.0, area_rounds=10, scale=0.5)
PLAIN_GLOBAL_ZETA, PLAIN_MAX_SIDE = 0.01, 1024


class Refined(NamedTuple):
    """Probabilities [P, h, w] of the `classes` [P] that are somewhere the most likely."""

    classes: Tensor
    scores: Tensor


@dataclass
class Refinement:
    """Moves the outlines of coarse class scores to the image's edges.

    Each of three rounds propagates the scores along the tree, weighs them by each class's
    colours, propagates them through the window, and joins them with the input again. Only classes
    that are somewhere the most likely take part. Outlines that are on the image's edges already
    move only where colours tell the classes apart, and those that find no edge stay as they are.

    Attributes:
        global_zeta, local_zeta: None leaves that term out.
        num_iters: Of the local term. Each round takes half as many.
        power, area_rounds: Either asks for one plain pass instead, the mean of the two terms, whose
            defaults are those of `PLAIN`, and the paper's zetas. `power` sharpens the probabilities
            first, and `area_rounds` of rescaling give each class its total back, which suits only
            scores that are 0 for an absent class. With 1 and 0, it is the paper's propagation.
        scale: Propagates at this fraction of the image's size. By default the size follows the
            result's real resolution, even if that was enlarged.
        max_side: And never with a longer side than this, which bounds time and memory.
        strength: How much the image counts against the input. 0 changes nothing.
    """

    global_zeta: float | None = GLOBAL_ZETA
    local_zeta: float | None = 0.15
    kernel_size: int = 5
    num_iters: int = 20
    power: float | None = None
    area_rounds: int | None = None
    scale: float | None = None
    max_side: int = MAX_SIDE
    strength: float = 1.0

    def __post_init__(self) -> None:
        if self.global_zeta is None and self.local_zeta is None:
            raise ValueError("refinement needs global_zeta, local_zeta or both")
        for name in ("global_zeta", "local_zeta", "power", "scale", "max_side"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        check_window(self.kernel_size, self.num_iters)
        if not 0 <= self.strength <= 10 or (self.is_plain and self.strength != 1):
            raise ValueError("strength is from 0 to 10, and is not for power or area_rounds")
        if self.is_plain:
            vars(self).update({k: v for k, v in PLAIN.items() if getattr(self, k) is None})
            if self.global_zeta is GLOBAL_ZETA:  # so it was not given
                self.global_zeta = PLAIN_GLOBAL_ZETA
            if self.max_side is MAX_SIDE:
                self.max_side = PLAIN_MAX_SIDE

    @property
    def is_plain(self) -> bool:
        return self.power is not None or self.area_rounds is not None

    def working_size(self, height: int, width: int) -> tuple[int, int]:
        """That of the result, and the largest at which it propagates."""
        return _scaled((height, width), min(self.scale or 1, self.max_side / max(height, width)))

    def __call__(self, probabilities: Tensor, guide: Tensor) -> Tensor:
        """[B, K, h, w] of any size, and `guide_from_rgb` [B, 3, H, W] -> [B, K, *working_size]"""
        size = self.working_size(*guide.shape[2:])
        if self.is_plain:
            return self._plain_pass(resize(probabilities.float(), size), resize(guide, size))
        result = guide.new_zeros(*probabilities.shape[:2], *size, dtype=torch.float32)
        for own, scores, image in zip(result, probabilities, shrunk(guide, size), strict=True):
            present = most_likely(scores)
            classes, refined = self.refined(present, image) or present
            own[classes] = resize(refined[None].float(), size)[0]
        return result

    def refined(self, coarse: Refined, guide: Tensor, is_whole: bool = True) -> Refined | None:
        """Or None, if it is best left as it is.

        Args:
            guide: [3, H, W] at the working size.
            is_whole: Whether that is the image's own, so that a fine result loses nothing by it.
        """
        if len(coarse.classes) < 2 or not self.strength:
            return None
        if (cell := coarse_cell(coarse.scores, guide)) is None:
            return self._by_colour(coarse, guide) if is_whole else None
        full, scores = guide.shape[1:], coarse.scores[None]
        grid = _scaled(full, (LABELS_A_CELL if are_labels(scores[0]) else SAMPLES_A_CELL) / cell)
        # Shrinking gives an enlarged result, and labels, their doubt about the outline back.
        was_enlarged = scores.shape[3] > grid[1]
        scores = blurred_to(scores, grid) if was_enlarged else scores.float()
        own = _normalised(scores.clamp(min=0)).clamp_(min=LEAST_PROBABILITY).log_()
        pixels = PIXELS_A_GUESSED_CELL if was_enlarged else PIXELS_A_CELL
        scale = 1 if self.scale else min(max(pixels / cell, LEAST_SIDE / max(full)), 1)
        size = _scaled(full, scale)
        larger = _scaled(full, min(2 * scale, 1))
        detailed = shrunk_by_halves(guide[None], larger)
        small = shrunk_by_halves(detailed, size)
        contrast = small[..., ::2, ::2].var((2, 3), correction=0).mean().sqrt()
        gain = (LEAST_CONTRAST / (contrast + 0.02)).clamp(min=1)
        own, bins = resize(own, size), fixed_colour_bins(small[0])
        # A fine outline of something faint is on no edge either, and would pass for a coarse one.
        if was_enlarged and colour_separation(colour_counts(own[0].softmax(0), bins)) < FAINT:
            return None
        belief = self._rounds(own, small * gain, bins)
        if not follows_edges(outline_points(best_classes(belief[0], size)), small[0]):
            return None
        return Refined(coarse.classes, self._local_step(belief, detailed, LAST_ITERS)[0])

    def _by_colour(self, fine: Refined, guide: Tensor) -> Refined | None:
        """Near an outline, pixels go to the class whose colour they have. `guide` is [3, H, W]."""
        size = guide.shape[1:]
        scores = _normalised(resize(fine.scores[None].float(), size).clamp(min=0))
        counts = colour_counts(scores[0], bins := fixed_colour_bins(guide))
        if (separation := colour_separation(counts)) < FINE_SEPARATION:
            return None
        # In a small image, much of an outline's colour is a mixture.
        weight = FINE_WEIGHT * self.strength * separation**2 * min(max(size) / FULL_SIDE, 1)
        evidence = colour_evidence(counts, bins, weight)
        near = resize(blurred_to(scores, _scaled(size, min(1 / FINE_REACH / max(size), 0.5))), size)
        before = best_classes(scores[0], size)
        belief = _normalised(scores.lerp_(near, FINE_BLUR).mul_(evidence))
        belief = self._local_step(belief, guide[None], LAST_ITERS)[0]
        is_worth_it = outline_shift(before, best_classes(belief, size)) >= LEAST_SHIFT
        return Refined(fine.classes, belief) if is_worth_it else None

    def _local_step(self, belief: Tensor, guide: Tensor, iterations: int) -> Tensor:
        """Probabilities [1, P, h, w] -> the same at the size of the guide [1, 3, H, W]"""
        others = resize(belief[:, 1:], guide.shape[2:])
        if self.local_zeta is not None:
            others = local_propagate(others, guide, self.local_zeta, self.kernel_size, iterations)
        return _with_the_rest(others)

    def _rounds(self, own: Tensor, guide: Tensor, bins: Tensor) -> Tensor:
        """Log probabilities [1, P, h, w] -> probabilities. `bins` [h, w] are the colours."""
        tree, belief = None if self.global_zeta is None else build_tree(guide), own.softmax(1)
        sure_areas = (belief > SURE).sum((2, 3), keepdim=True)
        for _ in range(ROUNDS):
            by_colour = colour_shares(belief[0], bins).pow_(COLOUR_WEIGHT)
            if self.global_zeta is not None:
                far = global_propagate(belief[:, 1:], guide, self.global_zeta, tree=tree)
                belief = _with_the_rest(far).add_(belief)
            belief = _normalised(belief * by_colour)
            belief = self._local_step(belief, guide, (self.num_iters + 1) // 2)
            evidence = belief.clamp_(min=LEAST_PROBABILITY).log_()
            belief = (OWN_WEIGHT / self.strength * own + PROPAGATED_WEIGHT * evidence).softmax(1)
            for _ in range(3):  # averaging shrinks small regions, even those that are sure
                lost = sure_areas / belief.sum((2, 3), keepdim=True).clamp(min=TINY)
                belief = _normalised(belief.mul_(lost.clamp(min=1)))
        return belief

    def _plain_pass(self, pred: Tensor, guide: Tensor) -> Tensor:
        if self.power == 1 and not self.area_rounds:
            return self._propagate(pred, guide)
        pred = _normalised(pred.clamp(min=0))
        areas = pred.sum((2, 3), keepdim=True)
        label = _normalised(self._propagate(pred.pow_(self.power or 1), guide))
        for _ in range(self.area_rounds or 0):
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


def most_likely(scores: Tensor) -> Refined:
    """[K, h, w] -> the planes that win somewhere"""
    winners = best_classes(scores, (scores.shape[1], scores.shape[2]))
    classes = winners.flatten().bincount().nonzero()[:, 0]
    return Refined(classes, scores if len(classes) == len(scores) else scores[classes])


def _with_the_rest(others: Tensor) -> Tensor:
    """[1, P - 1, h, w] -> [1, P, h, w]. Propagation keeps sums, so the first class needs none."""
    return torch.cat([(1 - others.sum(1, keepdim=True)).clamp_(min=0), others], 1)


def _scaled(size: Sequence[int], scale: float) -> tuple[int, int]:
    return max(round(size[0] * scale), 1), max(round(size[1] * scale), 1)


def shrunk(maps: Tensor, size: Sequence[int]) -> Tensor:
    """[B, C, H, W] -> [B, C, *size] in fp32, with one plane at a time in that precision."""
    if tuple(maps.shape[2:]) == tuple(size):
        return maps.float()
    return torch.cat([resample(plane.float(), size) for plane in maps.split(1, 1)], 1)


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
