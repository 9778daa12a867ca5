"""What `apro-mm refine` does: sharpening coarse results that are stored in files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from apro_mm.data.files import refuse_to_overwrite
from apro_mm.data.formats.scores import read_labels_as_scores, read_scores
from apro_mm.data.images import find_images, read_rgb, write_label_png
from apro_mm.data.pictures import palette
from apro_mm.errors import InputError
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.ops.refinement import Refinement, best_classes


def refinement_for(terms: str = "both", scale: float | None = None) -> Refinement:
    """`terms` is "both", "global" or "local"."""
    options: dict[str, Any] = {} if scale is None else dict(scale=scale)
    if terms == "global":
        options["local_zeta"] = None
    elif terms == "local":
        options["global_zeta"] = None
    try:
        return Refinement(**options)
    except ValueError as error:
        raise InputError(str(error)) from None


def refine_files(
    images: Path, coarse: Path, out: Path, refinement: Refinement, logits: bool = False
) -> int:
    """Writes a label PNG for each image, and returns how many."""
    if images.is_dir() and not coarse.is_dir():
        raise InputError(f"{images} is a folder, so {coarse} must be one too")
    photos = find_images([images], without=[coarse, out])
    sources = [_partner(stem, coarse) for stem in photos]
    targets = [out / f"{stem}.png" for stem in photos]
    refuse_to_overwrite(targets, [*photos.values(), *sources])
    jobs = list(zip(photos.values(), sources, targets, strict=True))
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


def _partner(stem: str, coarse: Path) -> Path:
    if not coarse.is_dir():
        return coarse
    found = [path for suffix in (".npy", ".png") if (path := coarse / f"{stem}{suffix}").exists()]
    if len(found) != 1:
        raise InputError(f"{coarse} must hold {stem}.npy or {stem}.png, and not both")
    return found[0]
