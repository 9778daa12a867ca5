"""What `apro-mm refine` does: sharpening coarse results that are stored in files."""

from __future__ import annotations

import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from apro_mm.data.coarse.scores import Reading, read_coarse
from apro_mm.data.files import refuse_to_overwrite
from apro_mm.data.folders import file_key, key_in, walk
from apro_mm.data.images import IMAGE_SUFFIXES, find_images, read_rgb, write_label_png
from apro_mm.devices import Device, choose_device
from apro_mm.errors import InputError
from apro_mm.log import logger
from apro_mm.ops.guides import guide_from_rgb, resize
from apro_mm.ops.large_refinement import fill_in_place, is_large, refine_in_place, resized_planes
from apro_mm.ops.refinement import Refinement, best_classes, filled_from_image
from apro_mm.progress import progress_bar

USUAL_SUFFIXES = (".npy", ".png")


def refinement_for(terms: str = "both", scale: float | None = None) -> Refinement:
    """`terms` is "both", "global" or "local". A given `scale` holds for images of any size."""
    options: dict[str, Any] = {} if scale is None else dict(scale=scale, max_side=sys.maxsize)
    if terms == "global":
        options["local_zeta"] = None
    elif terms == "local":
        options["global_zeta"] = None
    try:
        return Refinement(**options)
    except ValueError as error:
        raise InputError(str(error)) from None


def refine_files(
    images: Path,
    coarse: Path,
    out: Path,
    refinement: Refinement,
    logits: bool = False,
    channels: str | None = None,
    kind: str | None = None,
    device: Device = None,
) -> int:
    """Writes a label PNG for each image, and returns how many. `Reading` explains the options."""
    if images.is_dir() and not coarse.is_dir():
        raise InputError(f"{images} is a folder, so {coarse} must be one too")
    photos = find_images([images], without=[coarse, out])
    sources = _partners(photos, coarse) if coarse.is_dir() else [coarse]
    targets = [out / f"{stem}.png" for stem in photos]
    refuse_to_overwrite(targets, [*photos.values(), *sources])
    jobs = list(zip(photos.values(), sources, targets, strict=True))
    chosen = choose_device(device)
    readings = Counter(
        _refine_file(image, source, target, refinement, Reading(logits, channels, kind), chosen)
        for image, source, target in progress_bar(jobs, "Refining", unit="image", delay=2)
    )
    logger.info(
        f"Read {', '.join(f'{count} as {each}' for each, count in readings.most_common())}."
    )
    return len(jobs)


def _refine_file(
    image: Path,
    source: Path,
    target: Path,
    refinement: Refinement,
    reading: Reading,
    device: torch.device,
) -> str:
    """Returns what the source was read as."""
    rgb = torch.from_numpy(read_rgb(image)).permute(2, 0, 1).to(device)
    size = rgb.shape[1], rgb.shape[2]
    working_size = refinement.working_size(*size)
    guide = resize(guide_from_rgb(rgb[None]), working_size).contiguous()
    del rgb
    coarse = read_coarse(source, working_size, reading)
    large = is_large(len(coarse.values), working_size)
    scores = resized_planes(
        coarse.probabilities.to(device), working_size, torch.float16 if large else torch.float32
    )
    coarse = coarse._replace(probabilities=scores)  # lets go of those that were read
    if large:
        if coarse.has_gaps:
            fill_in_place(scores, guide)
        refine_in_place(refinement, scores, guide)
    else:
        filled = filled_from_image(scores[None], guide) if coarse.has_gaps else scores[None]
        scores = replace(refinement, scale=1)(filled, guide)[0]
    labels = best_classes(scores, size).cpu().numpy()
    write_label_png(target, coarse.values[labels], coarse.palette)
    return coarse.description


def _partners(photos: Mapping[str, Path], folder: Path) -> list[Path]:
    """The coarse result of each image: the file of its name, whatever the letter case."""
    by_key = defaultdict(list)
    for path in walk(folder, (".npy", *IMAGE_SUFFIXES)):
        by_key[key_in(folder, path)].append(path)
    return [
        _best_of(by_key[file_key(stem)], photo, folder / stem) for stem, photo in photos.items()
    ]


def _best_of(found: list[Path], photo: Path, wanted: Path) -> Path:
    found = [path for path in found if not path.samefile(photo)] or found
    found = [path for path in found if path.suffix.lower() in USUAL_SUFFIXES] or found
    found = [path for path in found if path.stem == photo.stem] or found
    if len(found) != 1:
        folder, stem = wanted.parent, wanted.name
        raise InputError(f"{folder} must hold {stem}.npy or {stem}.png, and not both")
    return found[0]
