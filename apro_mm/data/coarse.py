"""Refining coarse results that are stored in files."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from tqdm import tqdm

from apro_mm.data.files import refuse_to_overwrite
from apro_mm.data.images import find_images, read_label_png, read_rgb, write_label_png
from apro_mm.data.marks import UNLABELLED
from apro_mm.data.pictures import palette
from apro_mm.errors import InputError
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.refinement import Refinement, best_classes


def refine_files(
    images: Path, coarse: Path, out: Path, refinement: Refinement, logits: bool = False
) -> int:
    """Writes a label PNG for each image, and returns how many."""
    if images.is_dir() and not coarse.is_dir():
        raise InputError(f"{images} is a folder, so {coarse} must be one too")
    jobs = [
        (image, _partner(image, coarse), out / f"{stem}.png")
        for stem, image in find_images([images]).items()
    ]
    refuse_to_overwrite([job[2] for job in jobs], [path for job in jobs for path in job[:2]])
    device = "cuda" if torch.cuda.is_available() else "cpu"
    for image, source, target in tqdm(jobs, "Refining", unit="image", delay=2):
        rgb = torch.from_numpy(read_rgb(image)).permute(2, 0, 1).to(device)
        size = rgb.shape[1], rgb.shape[2]
        if source.suffix.lower() == ".npy":
            probabilities = read_scores(source, logits)
            values = np.arange(len(probabilities))
        else:
            probabilities, values = read_labels_as_scores(source, refinement.working_size(*size))
        refined = refinement(probabilities[None].to(device), guide_from_rgb(rgb[None]))[0]
        write_label_png(target, values[best_classes(refined, size).cpu().numpy()], palette())
    return len(jobs)


def _partner(image: Path, coarse: Path) -> Path:
    if not coarse.is_dir():
        return coarse
    found = [
        path for suffix in (".npy", ".png") if (path := coarse / f"{image.stem}{suffix}").exists()
    ]
    if len(found) != 1:
        raise InputError(f"{coarse} must hold {image.stem}.npy or {image.stem}.png, and not both")
    return found[0]


def read_scores(path: Path, logits: bool) -> Tensor:
    """[K, h, w] probabilities. Scores outside [0, 1] are logits. One channel is a foreground."""
    try:
        array = np.load(path, mmap_mode="r")
        scores = torch.from_numpy(np.array(array, np.float32))
    except (OSError, ValueError, EOFError, TypeError) as error:
        raise InputError(f"{path}: not an array of numbers ({error})") from None
    if scores.dim() == 2 and array.dtype.kind in "iu":
        raise InputError(f"{path}: it holds labels, not scores; save them as a PNG")
    scores = (
        scores[None]
        if scores.dim() == 2
        else scores[0]
        if scores.dim() == 4 and len(scores) == 1
        else scores
    )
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
