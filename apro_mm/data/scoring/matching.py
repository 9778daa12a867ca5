"""Pairing found objects with true ones, to choose a threshold and to see what goes wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pycocotools import mask as mask_utils

from apro_mm.data.annotations import Record, annotations_by_image, is_ignored
from apro_mm.data.masks import encoded

LEAST_IOU = 0.5
THRESHOLDS = [round(0.05 * step, 2) for step in range(1, 20)]


class Pair(NamedTuple):
    """A result and a true object. A miss has no `found`, and a false find no `true`."""

    found: Record | None
    true: Record | None


def pair_up(truth: Record, results: Sequence[Record], kind: str, by_class: bool) -> list[Pair]:
    """As COCO does at an IoU of 0.5: the surest first, and none that lies in a crowd.

    `kind` is "bbox" or "segm". Unless `by_class`, an object may be found under a wrong name.
    """
    objects, finds = annotations_by_image(truth["annotations"]), annotations_by_image(results)
    pairs = []
    for image in truth["images"]:
        true = objects.get(image["id"], [])
        found = sorted(finds.get(image["id"], []), key=lambda each: -each["score"])
        is_crowd = np.array([is_ignored(each) for each in true], bool)
        is_free = ~is_crowd
        for each, ious in zip(found, _ious(found, true, is_crowd, image, kind), strict=True):
            is_alike = np.array([t["category_id"] == each["category_id"] for t in true], bool)
            overlaps = (ious >= LEAST_IOU) & (is_alike | (not by_class))
            if (overlaps & is_free).any():
                best = int(((ious + is_alike) * (overlaps & is_free)).argmax())
                is_free[best] = False
                pairs.append(Pair(each, true[best]))
            elif not (overlaps & is_crowd).any():
                pairs.append(Pair(each, None))
        pairs += [Pair(None, true[index]) for index in np.flatnonzero(is_free)]
    return pairs


def _ious(
    found: list[Record], true: list[Record], is_crowd: np.ndarray, image: Record, kind: str
) -> np.ndarray:
    if not found or not true:
        return np.zeros((len(found), len(true)))
    size = image["height"], image["width"]
    shapes = (
        [encoded(each["segmentation"], size) if kind == "segm" else each["bbox"] for each in group]
        for group in (found, true)
    )
    return mask_utils.iou(*shapes, is_crowd.astype(int).tolist())


def by_threshold(pairs: Sequence[Pair]) -> list[dict[str, float]]:
    """`precision`, `recall` and `f1` in per cent, for each `min_score` of `THRESHOLDS`."""
    scores = np.array([pair.found["score"] for pair in pairs if pair.found])
    is_right = np.array([pair.true is not None for pair in pairs if pair.found], bool)
    objects, rows = sum(pair.true is not None for pair in pairs), []
    for threshold in THRESHOLDS:
        kept, right = int((scores >= threshold).sum()), int((scores[is_right] >= threshold).sum())
        shares = dict(
            precision=right / max(kept, 1),
            recall=right / max(objects, 1),
            f1=2 * right / max(kept + objects, 1),
        )
        rows.append(dict(min_score=threshold) | {k: round(100 * v, 2) for k, v in shares.items()})
    return rows


def best_threshold(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    """The row of the best F1. Of several that tie, the middle one is the safest."""
    best = [row for row in rows if row["f1"] == max(each["f1"] for each in rows)]
    return best[len(best) // 2]
