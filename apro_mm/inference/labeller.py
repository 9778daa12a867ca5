"""Masks for boxes, from a pretrained teacher."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from apro_mm.data.crops import Box
from apro_mm.data.images import ImageLike, as_rgb
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.patches import MaskPatch
from apro_mm.devices import Device, choose_device
from apro_mm.errors import InputError
from apro_mm.inference.blending import final_logits
from apro_mm.inference.overlaps import MaskCandidate, fill_with_what_is_free, resolve_overlaps
from apro_mm.models.student import load_student
from apro_mm.progress import progress_bar
from apro_mm.teachers.box_logits import are_loose, confidence
from apro_mm.teachers.loading import load_box_teacher, teacher_source


class BoxLabeller:
    """What `apro-mm label` does for one image, but for fitting a student. Threads may share it.

    Args:
        weights: MobileSAM's, SAM's or SAM 2.1's: a file, a folder or a hub name. By
            default the student's own teacher, or SAM 2.1 tiny.
        fast: One view of each box, and MobileSAM by default.
        student: A file that `label` saved.
        progress: Whether a long call shows a bar.
    """

    def __init__(
        self,
        weights: str | os.PathLike | None = None,
        *,
        device: Device = None,
        fast: bool = False,
        student: str | os.PathLike | None = None,
        progress: bool = True,
    ) -> None:
        self.device, self.fast, self.progress = choose_device(device), fast, progress
        self.student = load_student(Path(student)).to(self.device) if student else None
        source = teacher_source(weights, fast, self.student.teacher if self.student else None)
        self.teacher = load_box_teacher(source).to(self.device)

    def predict(
        self,
        image: ImageLike,
        boxes: Any,
        class_ids: Any = None,
        class_names: Sequence[str] | None = None,
    ) -> InstanceMasks:
        """A mask for each box, in their order. The scores say how sure each mask is.

        Args:
            image: A path, a PIL image, or RGB [H, W, 3] of uint8.
            boxes: [N, 4] as x0, y0, x1, y1 in pixels.
            class_ids: [N] places in `class_names`, which the result only carries.
        """
        rgb = as_rgb(image)
        corners = _checked_boxes(boxes, rgb.shape)
        labels, names = _checked_classes(class_ids, class_names, len(corners))
        whole = [
            Box.of((x0, y0, x1 - x0, y1 - y0), rgb.shape) for x0, y0, x1, y1 in corners.tolist()
        ]
        groups = [whole] if self.teacher.sees_whole_images and whole else [[box] for box in whole]
        bar = progress_bar(groups, "Labelling", unit="box", delay=5, disable=not self.progress)
        pooled = [
            each for group in bar for each in self.teacher.image_logits(rgb, group, self.fast)
        ]
        is_loose = are_loose(pooled)
        candidates = [
            MaskCandidate.of(box, final_logits(rgb, box, logits, self.student, is_loose))
            for box, logits in zip(whole, pooled, strict=True)
        ]
        resolve_overlaps(candidates)
        scores = []
        for candidate, logits in zip(candidates, pooled, strict=True):
            scores.append(confidence(logits, candidate.mask) if candidate.mask.any() else 0.0)
            if not candidate.mask.any():
                fill_with_what_is_free(candidate, candidates)
        patches = [MaskPatch(each.mask.numpy(), *each.box[:2]).trimmed() for each in candidates]
        return InstanceMasks.of(corners, scores, labels, names, patches, rgb)


def _as_array(values: Any) -> np.ndarray:
    return np.asarray(values.tolist() if hasattr(values, "tolist") else values)


def _checked_boxes(boxes: Any, size: Sequence[int]) -> np.ndarray:
    try:
        corners = _as_array(boxes).astype(float)
    except (TypeError, ValueError):
        raise InputError("boxes must be numbers, [N, 4] as x0, y0, x1, y1") from None
    if corners.size and (corners.ndim > 2 or corners.shape[-1:] != (4,)):
        raise InputError(f"boxes must be [N, 4] as x0, y0, x1, y1, not {list(corners.shape)}")
    corners = corners.reshape(-1, 4)
    if corners.size and corners.max() <= 1 < min(size[:2]):
        raise InputError("these boxes seem to be fractions of the image; give them in pixels")
    for index, (x0, y0, x1, y1) in enumerate(corners.tolist()):
        box = f"box {index}, {[x0, y0, x1, y1]},"
        if not (np.isfinite([x0, y0, x1, y1]).all() and x0 < x1 and y0 < y1):
            raise InputError(f"{box} is not x0, y0, x1, y1; a COCO box has a width and a height")
        if x1 <= 0 or y1 <= 0 or x0 >= size[1] or y0 >= size[0]:
            raise InputError(f"{box} is outside the image of {size[1]}×{size[0]}")
    return corners


def _checked_classes(
    class_ids: Any, names: Sequence[str] | None, count: int
) -> tuple[np.ndarray, Sequence[str]]:
    if class_ids is None:
        if names is not None and len(names) != 1:
            raise InputError("several class_names need class_ids, to say which box is which")
        return np.zeros(count, int), names or ["object"]
    labels = _as_array(class_ids)
    if labels.shape != (count,) or (count and (labels.dtype.kind not in "iu" or labels.min() < 0)):
        raise InputError(f"class_ids must be {count} whole numbers from 0, one for each box")
    needed = int(labels.max(initial=0)) + 1
    if names is not None and len(names) < needed:
        raise InputError(f"class_ids reach {needed - 1}, but there are {len(names)} class_names")
    return labels, names or [str(label) for label in range(needed)]
