"""One linear classifier of patches, fitted to the marks of all images."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from apro_mm.workflows.marks.patches import Patches

PATCHES_A_CLASS = 100  # from one image, so that a filled shape does not drown the strokes
DECAY = 3e-5
BALANCE = 0.5  # 0 weighs all patches equally, and 1 all classes
BACKGROUND_SHARE, GUESSES_AN_IMAGE = 0.4, 30


class Classifier(NamedTuple):
    """`weights` [C + 1, K] end with the bias."""

    weights: Tensor

    def __call__(self, features: Tensor) -> Tensor:
        """[N, C] -> logits [N, K]"""
        return features @ self.weights[:-1] + self.weights[-1]


def marked_examples(images: Iterable[Patches]) -> tuple[Tensor, Tensor]:
    """Features [M, C], and their classes' shares [M, K]."""
    features, marks = [], []
    for patches in images:
        winners = patches.marks.argmax(1)
        for label in winners[patches.is_marked].unique():
            chosen = _evenly(
                (patches.is_marked & (winners == label)).nonzero()[:, 0], PATCHES_A_CLASS
            )
            features.append(patches.features[chosen])
            marks.append(patches.marks[chosen])
    return torch.cat(features), torch.cat(marks)


def guessed_background(images: Iterable[Patches], marked: Tensor) -> Tensor:
    """Features [M, C] of each image's patches that are least like any of those `marked` [L, C]."""
    guesses, marked = [], _evenly(marked, 2000)
    for patches in images:
        likeness = (patches.features @ marked.T).amax(1)
        unlike = likeness.argsort()[: max(round(BACKGROUND_SHARE * len(likeness)), 1)]
        guesses.append(patches.features[_evenly(unlike, GUESSES_AN_IMAGE)])
    return torch.cat(guesses)


def fit(features: Tensor, marks: Tensor) -> Classifier:
    """Logistic regression from [M, C] to [M, K]."""
    targets = marks / marks.sum(0).clamp(min=1) ** BALANCE
    targets /= targets.sum()
    weights = torch.zeros(features.shape[1] + 1, marks.shape[1], requires_grad=True)
    optimiser = torch.optim.LBFGS([weights], max_iter=60, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        cross_entropy = -(targets * Classifier(weights)(features).log_softmax(1)).sum()
        total = cross_entropy + DECAY * weights[:-1].square().sum()
        total.backward()
        return total.detach()

    optimiser.step(loss)
    return Classifier(weights.detach())


def _evenly(rows: Tensor, most: int) -> Tensor:
    return rows[torch.linspace(0, len(rows) - 1, min(most, len(rows))).long()]


def images_to_fit_on(marked: Sequence[Sequence[int]], each_class: int = 200) -> list[int]:
    """Enough images of each class, so that a large set costs no more than a middling one."""
    order = torch.randperm(len(marked), generator=torch.Generator().manual_seed(0)).tolist()
    chosen, counts = [], Counter[int]()
    for index in order:
        if any(counts[label] < each_class for label in marked[index]):
            chosen.append(index)
            counts.update(marked[index])
    return sorted(chosen)
