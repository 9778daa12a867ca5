"""All the figures for label maps, as metrics.json holds them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from apro_mm.data.scoring.instances import FORMAT


def confusion_of(true: np.ndarray, found: np.ndarray, classes: int) -> np.ndarray:
    """[H, W] twice -> pixels [K, K], with a row for each true class. Unlabelled are left out."""
    is_known = true < classes
    slots = true[is_known].astype(np.int64) * classes + found[is_known]
    return np.bincount(slots, minlength=classes**2).reshape(classes, classes)


def pixel_metrics(confusion: np.ndarray, names: Sequence[str], images: int) -> dict[str, Any]:
    """A class that is neither there nor found has no IoU, and no part in the mean."""
    right, true = confusion.diagonal(), confusion.sum(1)
    unions = true + confusion.sum(0) - right
    return dict(
        format=FORMAT,
        images=images,
        miou=round(100 * float((right[unions > 0] / unions[unions > 0]).mean()), 2),
        accuracy=_share(right.sum(), true.sum()),
        classes={
            name: dict(
                pixels=int(true[k]),
                iou=_share(right[k], unions[k]),
                recall=_share(right[k], true[k]),
            )
            for k, name in enumerate(names)
        },
    )


def _share(part: float, whole: float) -> float | None:
    return round(100 * float(part / whole), 2) if whole else None
