"""The report's sections for a model that finds objects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from apro_mm.data.annotations import Record, annotations_by_image, box_pixels, has_mask
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import decoded
from apro_mm.data.outlines import rings_of
from apro_mm.data.scoring.instances import InstanceScores
from apro_mm.data.scoring.matching import Pair
from apro_mm.data.thumbnails import SIDE, picture_of, svg_path
from apro_mm.workflows.evaluate.markup import (
    MOST_CLASSES,
    MOST_PICTURES,
    card,
    chart,
    confusion_table,
    section,
)

MOST_CURVES = 8
MOST_OUTLINES = 8  # of the other kind, round an error
COLOURS = "The truth is green, and what was found is red; the one at fault is drawn thick."


def instance_sections(scores: InstanceScores, folder: Path) -> list[str]:
    """`folder` holds the images."""
    pairs, least = scores.pairs_at_best(), scores.best["min_score"]
    errors = [(f, t) for f, t in pairs if not (f and t and f["category_id"] == t["category_id"])]
    misses = sorted((true for _, true in errors if true), key=lambda each: -each["area"])
    false = sorted((found for found, _ in errors if found), key=lambda each: -each["score"])
    cards, at_best = _Cards(scores, folder), f"At a score of {least:g} or more"
    return [
        section(
            "curves",
            "Precision against recall, and the best threshold",
            f"At an IoU of 0.5. F1 is best with --min-score {least:g}.",
            _precision_chart(scores) + _threshold_chart(scores),
        ),
        section(
            "confusion",
            "Confusion between classes",
            f"{at_best}; at most the {MOST_CLASSES} classes with most errors.",
            _confusion(scores.categories, pairs),
        ),
        section(
            "misses",
            f"Misses: {len(misses):,}",
            f"{at_best}; the largest first. {COLOURS}",
            "".join(map(cards.of, misses[:MOST_PICTURES])),
        ),
        section(
            "false-finds",
            f"False finds: {len(false):,}",
            f"{at_best}; the surest first. Some may be objects that the labels lack. {COLOURS}",
            "".join(map(cards.of, false[:MOST_PICTURES])),
        ),
    ]


def _precision_chart(scores: InstanceScores) -> str:
    labels = {category["id"]: label for label, category in enumerate(scores.categories)}
    counts = Counter(labels[each["category_id"]] for each in scores.objects)
    named: list[tuple[str, int | None]] = [("mean of all classes", None)]
    if len(counts) > 1:
        named += [(scores.categories[k]["name"], k) for k, _ in counts.most_common(MOST_CURVES)]
    curves = [(name, list(enumerate(scores.main.precision_at_recalls(k)))) for name, k in named]
    return chart(curves, ("recall", "precision"))


def _threshold_chart(scores: InstanceScores) -> str:
    curves = [
        (name, [(row["min_score"], row[name.lower()]) for row in scores.thresholds])
        for name in ("F1", "precision", "recall")
    ]
    return chart(curves, ("--min-score", "per cent"), 1, scores.best["min_score"])


def _confusion(categories: Sequence[Record], pairs: Sequence[Pair]) -> str:
    labels = {category["id"]: label for label, category in enumerate(categories)}
    counts = np.zeros((len(labels) + 1,) * 2, np.int64)
    for found, true in pairs:
        counts[
            labels[true["category_id"]] if true else -1,
            labels[found["category_id"]] if found else -1,
        ] += 1
    names = [category["name"] for category in categories]
    return confusion_table(counts, [*names, "(nothing)"], [*names, "(missed)"])


class _Cards:
    def __init__(self, scores: InstanceScores, folder: Path) -> None:
        kept = (each for each in scores.results if each["score"] >= scores.best["min_score"])
        self.found, self.true = annotations_by_image(kept), annotations_by_image(scores.objects)
        self.images = {image["id"]: image for image in scores.truth["images"]}
        self.names = {category["id"]: category["name"] for category in scores.categories}
        self.read = lru_cache(2)(lambda name: read_rgb(folder / name))

    def of(self, error: Record) -> str:
        """A true object or a result, among its neighbours of the other kind."""
        image, (x, y, width, height) = self.images[error["image_id"]], error["bbox"]
        rgb, side = self.read(image["file_name"]), max(1.6 * max(width, height), 32)
        left, top = (
            min(x + (width - side) / 2, image["width"] - 1),
            min(y + (height - side) / 2, image["height"] - 1),
        )
        window = box_pixels((left, top, max(side, 1 - left), max(side, 1 - top)), rgb.shape)
        is_true = any(error is each for each in self.true.get(image["id"], []))
        others = (self.found if is_true else self.true).get(image["id"], [])
        near = sorted(others, key=lambda each: -_shared_area(each["bbox"], error["bbox"]))
        shapes = [
            _outline(each, rgb.shape[:2], window, "found" if is_true else "true")
            for each in near[:MOST_OUTLINES]
            if _shared_area(each["bbox"], error["bbox"])
        ]
        shapes.append(
            _outline(error, rgb.shape[:2], window, f"{'true' if is_true else 'found'} fault")
        )
        title = self.names[error["category_id"]] + ("" if is_true else f" {error['score']:.2f}")
        return card(picture_of(rgb[window], "".join(shapes)), title, image["file_name"])


def _shared_area(first: Sequence[float], second: Sequence[float]) -> float:
    width, height = (
        min(first[i] + first[i + 2], second[i] + second[i + 2]) - max(first[i], second[i])
        for i in (0, 1)
    )
    return max(width, 0) * max(height, 0)


def _outline(each: Record, size: Sequence[int], window: tuple[slice, slice], style: str) -> str:
    if has_mask(each):
        mask = decoded(each["segmentation"], size)[window]
        return f'<path class="{style}" d="{svg_path(rings_of(mask, max(mask.shape) / SIDE / 2))}"/>'
    x, y, width, height = each["bbox"]
    corner = f"M{x - window[1].start:g},{y - window[0].start:g}"
    return f'<path class="{style}" d="{corner}h{width:g}v{height:g}h{-width:g}Z"/>'
