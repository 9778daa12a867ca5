"""Full label maps for a set of marked images, with no training run."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.data.images import read_rgb
from apro_mm.data.marks.marked_set import MarkedSet
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.ops.guides import resample, resize
from apro_mm.ops.refinement import best_classes
from apro_mm.progress import progress_bar
from apro_mm.weights.tensor_files import load_tensors, save_tensors
from apro_mm.workflows.marks import classifier, spreading
from apro_mm.workflows.marks.patches import Embedder, Patches, patches_of

WORKING_SIDE, FINEST_SIDE = 400, 1600
LEAST_PROBABILITY = 0.05  # a class that no patch gives this much is not taken to the pixels


class Parts(NamedTuple):
    """The benchmark turns each off, to show what it adds."""

    other_images: bool = True
    walk: bool = True
    colour: bool = True
    apro: bool = True


class Labelled(NamedTuple):
    """An image [H, W, 3], its labels [H, W], and how sure they are, from 0 to 1."""

    rgb: np.ndarray
    labels: np.ndarray
    confidence: float


class Labeller:
    """`scratch` is a folder for the features of the images that the classifier is fitted to."""

    def __init__(self, marked: MarkedSet, embedder: Embedder, scratch: Path) -> None:
        self.set, self.embedder, self.scratch = marked, embedder, scratch
        self.fitted_on = classifier.images_to_fit_on(marked.marked)
        for index in progress_bar(self.fitted_on, "Learning from the marks", unit="image", delay=2):
            if not (path := scratch / f"{index}.pt").exists():
                features = embedder.features(read_rgb(marked.images[index].path))
                save_tensors(path, dict(features=features), durable=False)
        self.classifier = classifier.fit(*self._examples())

    def _examples(self) -> tuple[Tensor, Tensor]:
        features, marks = classifier.marked_examples(self._fitted_patches())
        if self.set.background is None or self.set.background in self.set.labels_in_use:
            return features, marks
        guesses = classifier.guessed_background(self._fitted_patches(), features)
        background = F.one_hot(torch.tensor(self.set.background), marks.shape[1])
        return torch.cat([features, guesses]), torch.cat(
            [marks, background.expand(len(guesses), -1)]
        )

    def _fitted_patches(self) -> Iterator[Patches]:
        for index in self.fitted_on:
            features = load_tensors(self.scratch / f"{index}.pt")["features"]
            yield patches_of(features, self.set.images[index].labels(), len(self.set.classes))

    def possible_labels(self, index: int) -> list[int]:
        """Marks of two classes or more are taken to name all that is in their image."""
        own = self.set.marked[index]
        named = own if len(own) >= 2 else self.set.labels_in_use
        return sorted({*named, *([] if self.set.background is None else [self.set.background])})

    def label(self, index: int, parts: Parts | None = None) -> Labelled:
        parts, image = parts or Parts(), self.set.images[index]
        rgb, marks, stored = read_rgb(image.path), image.labels(), self.scratch / f"{index}.pt"
        features = (
            load_tensors(stored)["features"] if stored.exists() else self.embedder.features(rgb)
        )
        patches = patches_of(features, marks, len(self.set.classes))
        coarse, labels = self._on_patches(patches, self.possible_labels(index), parts)
        fine = _on_pixels(coarse.to(self.embedder.device), rgb, parts)
        winners = labels[best_classes(fine, (rgb.shape[0], rgb.shape[1])).cpu().numpy()]
        return Labelled(rgb, np.where(marks == UNLABELLED, winners, marks), _confidence(fine))

    def _on_patches(
        self, patches: Patches, possible: list[int], parts: Parts
    ) -> tuple[Tensor, np.ndarray]:
        """Probabilities [K, h, w] of the classes that are likely anywhere, and their labels."""
        model = self.classifier
        if not parts.other_images:
            model = classifier.fit(*classifier.marked_examples([patches]))
        belief = model(patches.features)[:, possible].softmax(1)
        if parts.walk:
            belief = spreading.over_patches(
                patches._replace(marks=patches.marks[:, possible]), belief
            )
        peaks = belief.amax(0)
        is_likely = peaks >= min(LEAST_PROBABILITY, float(peaks.max()))
        labels = np.array(possible, np.uint8)[is_likely.numpy()]
        return belief.T[is_likely].unflatten(1, patches.grid), labels


def _on_pixels(coarse: Tensor, rgb: np.ndarray, parts: Parts) -> Tensor:
    pixels = torch.from_numpy(rgb).to(coarse.device).permute(2, 0, 1)[None].float()

    def within(side: int, probabilities: Tensor) -> tuple[Tensor, Tensor]:
        scale = min(side / max(rgb.shape[:2]), 1)
        size = [max(round(each * scale), 1) for each in rgb.shape[:2]]
        return resize(probabilities[None], size)[0], resample(pixels, size)[0]

    probabilities, small = within(WORKING_SIDE, coarse)
    if parts.colour:
        probabilities = spreading.by_colour(probabilities, small)
    if parts.apro:
        probabilities = spreading.along_image(probabilities, small)
        if max(rgb.shape[:2]) >= 2 * WORKING_SIDE:  # or the outlines would be as coarse as that
            probabilities = spreading.along_image(*within(FINEST_SIDE, probabilities))
    return probabilities


def _confidence(probabilities: Tensor) -> float:
    """The mean, over the classes that win somewhere, of their mean probability there."""
    best, winners = probabilities.max(0)
    return float(torch.stack([best[winners == each].mean() for each in winners.unique()]).mean())
