"""A model's coarse result for one image: an array of scores, or a picture of labels."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.data.images import read_label_png
from apro_mm.data.strokes import UNLABELLED
from apro_mm.errors import InputError


def read_scores(path: Path, logits: bool) -> Tensor:
    """[K, h, w] probabilities. Scores outside [0, 1] are logits. One channel is a foreground."""
    try:
        array = np.load(path, mmap_mode="r")
        scores = torch.from_numpy(np.array(array, np.float32))
    except (OSError, ValueError, EOFError, TypeError) as error:
        raise InputError(f"{path}: not an array of numbers ({error})") from None
    if scores.dim() == 2 and array.dtype.kind in "iu":
        raise InputError(f"{path}: it holds labels, not scores; save them as a PNG")
    if scores.dim() == 2:
        scores = scores[None]
    elif scores.dim() == 4 and len(scores) == 1:  # a batch of one
        scores = scores[0]
    if scores.dim() != 3 or scores.numel() == 0 or len(scores) > UNLABELLED:
        raise InputError(
            f"{path}: expected [classes, h, w] with at most 255 classes, got {list(array.shape)}"
        )
    if not scores.isfinite().all():
        raise InputError(f"{path}: it holds NaN or Inf")
    if logits or scores.min() < 0 or scores.max() > 1 + 1e-3:
        scores = scores.sigmoid() if len(scores) == 1 else scores.softmax(0)
    return torch.cat([1 - scores, scores]) if len(scores) == 1 else scores


def read_labels_as_scores(path: Path, size: tuple[int, int]) -> tuple[Tensor, np.ndarray]:
    """A plane, no larger than `size`, for each value in the file (255 too), and those values."""
    labels = read_label_png(path)
    size = min(size[0], labels.shape[0]), min(size[1], labels.shape[1])
    values = np.unique(labels)
    planes = [
        F.adaptive_avg_pool2d(torch.from_numpy(labels == value)[None].float(), size)
        for value in values
    ]
    return torch.cat(planes), values
