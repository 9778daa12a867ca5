"""A teacher's logits over a box: pooling its candidates, and fitting them to the box."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from apro_mm.losses.projection import project
from apro_mm.teachers.views import View

# Our choices; docs/results.md says how they were made.
SUREST_LOGIT = 5  # so that no one candidate outvotes the rest
QUALITY_WEIGHT, FIT_WEIGHT = 10, 7
CROWDED, HOLLOW = 0.55, 0.3
MIDDLE, LOOSE_MIDDLE = 0.8, 0.5  # of a box, and of a loose one: its object spans this much of it
LOOSE_GAP = 0.03  # the usual share of a box's side that its object leaves free
SURE_PEAK, SPAN_WEIGHT = 3, 0.35
ALIKE, MOST_OTHERS = 0.9, 3


class Proposals(NamedTuple):
    """M candidate masks for each of K boxes. The first is the one that the model would give.

    Attributes:
        logits: [K, M, h, w], over the whole of the picture that was shown.
        quality: [K, M], the model's own guess at each candidate's IoU.
    """

    logits: Tensor
    quality: Tensor


class _Pooled(NamedTuple):
    logits: Tensor
    quality: float


class BoxLogits(_Pooled):
    """Logits [h, w] over a box, and the IoU that the teacher expects of them.

    `others` [M, h, w] of bool are other candidates, for a reviewer. The tuple leaves them out.
    """

    others: Tensor | None = None

    def with_others(self, others: Tensor | None) -> BoxLogits:
        pooled = BoxLogits(*self)
        pooled.others = others
        return pooled


def right_side_out(logits: Tensor) -> Tensor:
    """Inverts those of [M, h, w] that cover three sides or more, and far less of the centre.

    If a box fills most of its image, the teacher often outlines the background.
    """
    masks, (height, width) = (logits > 0).float(), logits.shape[1:]
    rows, columns = max(height // 20, 1), max(width // 20, 1)
    strips = masks[:, :rows], masks[:, -rows:], masks[..., :columns], masks[..., -columns:]
    rim = torch.cat([strip.flatten(1) for strip in strips], 1).mean(1)
    centre = masks[:, height // 4 : height - height // 4, width // 4 : width - width // 4]
    is_hollow = rim - centre.mean((1, 2)) > HOLLOW
    sides = sum(strip.mean((1, 2)) > 0.5 for strip in strips)  # an L-shaped object has two
    return torch.where((is_hollow & (sides >= 3))[:, None, None], -logits, logits)


def pool(proposals: Sequence[Proposals], views: Sequence[View]) -> BoxLogits:
    """The mean of all candidates, weighted towards those that are sure and that fill the box."""
    logits = torch.cat([each.logits for each in proposals])
    quality = torch.cat([each.quality for each in proposals])
    prior = torch.tensor([view.weight for view in views]).repeat_interleave(
        len(logits) // len(views)
    )
    columns, rows = project((logits > 0).float())
    fit = (columns.mean(1) + rows.mean(1)) / 2
    weights = (QUALITY_WEIGHT * quality + FIT_WEIGHT * fit + prior.log()).softmax(0)
    mean = (weights[:, None, None] * logits.clamp(-SUREST_LOGIT, SUREST_LOGIT)).sum(0)
    ranked = logits[weights.argsort(descending=True)] > 0
    return BoxLogits(mean, float(weights @ quality)).with_others(_unlike(mean > 0, ranked))


def _unlike(mask: Tensor, candidates: Tensor) -> Tensor:
    """The first few of [M, h, w] that differ from the mask [h, w], and from each other."""
    chosen = [mask]
    for candidate in candidates:
        if candidate.any() and all(iou(candidate, each) < ALIKE for each in chosen):
            chosen.append(candidate)
    return torch.stack(chosen)[1 : 1 + MOST_OTHERS].clone()


def fitted_to_box(logits: Tensor, is_loose: bool = False) -> Tensor:
    """Shifts logits [h, w], as an object reaches each side of its box, and only just."""
    columns, rows = project(logits)
    weakest_side = torch.stack([columns[0], columns[-1], rows[0], rows[-1]]).min()
    share = LOOSE_MIDDLE if is_loose else MIDDLE
    shortfall = -torch.cat([middle(columns, share), middle(rows, share)]).quantile(0.05)
    return logits + shortfall.clamp(min=0) - weakest_side.clamp(0, 3) / 2


def spanning_box(logits: Tensor) -> Tensor:
    """Raises the weak rows and columns of logits [h, w], as an object spans a tight box."""
    columns, rows = ((SURE_PEAK - peaks).clamp(min=0) for peaks in project(logits))
    return logits + SPAN_WEIGHT * torch.maximum(columns, rows[:, None])


def are_loose(beliefs: Iterable[BoxLogits]) -> bool:
    """Whether these objects' boxes were drawn with room to spare."""
    gaps = [gap(belief.logits > 0) for belief in beliefs]
    return len(gaps) >= 3 and statistics.median(gaps) > LOOSE_GAP


def gap(mask: Tensor) -> float:
    """The share of its box's sides that a mask [h, w] leaves free."""
    columns, rows = project(mask.float())
    return 1 - float(columns.mean() + rows.mean()) / 2


def middle(peaks: Tensor, share: float = MIDDLE) -> Tensor:
    """[..., L] without its ends."""
    margin = int(peaks.shape[-1] * (1 - share) / 2 + 0.5)
    return peaks[..., margin : peaks.shape[-1] - margin]


def confidence(pooled: BoxLogits, mask: Tensor) -> float:
    """From 0 to 1, for the final mask [H, W]. Thin masks lose most IoU to an error of a pixel."""
    padded = torch.nn.functional.pad(mask, (1, 1, 1, 1))
    perimeter = int(padded.diff(dim=0).sum() + padded.diff(dim=1).sum())
    thickness = 1 / (1 + perimeter / (4 * max(int(mask.sum()), 1)))
    return min(max(pooled.quality * certainty(pooled.logits) * thickness, 0), 1)


def certainty(logits: Tensor) -> float:
    """The soft IoU of logits [h, w] with their own mask."""
    return iou(logits.sigmoid(), logits > 0)


def iou(first: Tensor, second: Tensor) -> float:
    """Of masks or probabilities of one shape."""
    first, second = first.float(), second.float()
    return float(first.minimum(second).sum() / first.maximum(second).sum().clamp(min=1e-6))
