"""How far two models give the same for an image."""

from __future__ import annotations

import numpy as np
from pycocotools import mask as mask_utils

from apro_mm.data.instances import InstanceMasks
from apro_mm.inference.models import InstanceModel, SemanticModel

SURE = 0.3  # a score; an object near it may fall on either side, and is sought among all


def agreement(
    first: InstanceModel | SemanticModel, second: InstanceModel | SemanticModel, rgb: np.ndarray
) -> list[float]:
    """From 0 to 1, for an image [H, W, 3]: of its pixels, or of each model's surest objects."""
    if isinstance(first, SemanticModel) and isinstance(second, SemanticModel):
        return [float((first.predict(rgb).labels == second.predict(rgb).labels).mean())]
    assert isinstance(first, InstanceModel) and isinstance(second, InstanceModel)
    ours, theirs = first.predict(rgb, 0), second.predict(rgb, 0)
    return _found_again(ours, theirs) + _found_again(theirs, ours)


def _found_again(wanted: InstanceMasks, among: InstanceMasks) -> list[float]:
    """For each sure object, its best mask IoU with one of its class, less their gap in score."""
    best = float(wanted.scores.max(initial=0))
    wanted = wanted[wanted.scores >= min(SURE, max(0.9 * best, 0.1))]
    if not len(wanted) or not len(among):
        return [0.0] * len(wanted)
    masks = ([each["segmentation"] for each in found.to_coco()] for found in (wanted, among))
    ious = mask_utils.iou(*masks, [0] * len(among))
    gaps = np.abs(wanted.scores[:, None] - among.scores)
    return ((ious - gaps) * (wanted.class_ids[:, None] == among.class_ids)).max(1).tolist()
