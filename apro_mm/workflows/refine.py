"""What `apro-mm refine` does: sharpening coarse results that are stored in files."""

from __future__ import annotations

import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from apro_mm.data.coarse.placing import placed
from apro_mm.data.coarse.scores import Reading, read_coarse
from apro_mm.data.folders import file_key, key_in, walk
from apro_mm.data.images import (
    IMAGE_SUFFIXES,
    exif_orientation,
    find_images,
    read_rgb,
    write_label_png,
)
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.whole_images import whole_images
from apro_mm.devices import Device, choose_device
from apro_mm.errors import InputError
from apro_mm.inference.refining import guide_at, refined_labels
from apro_mm.log import logger
from apro_mm.ops.refinement import Refinement
from apro_mm.progress import progress_bar

USUAL_SUFFIXES = (".npy", ".png")


def refinement_for(
    terms: str = "both", scale: float | None = None, strength: float = 1.0
) -> Refinement:
    """`terms` is "both", "global" or "local". A given `scale` holds for images of any size."""
    options: dict[str, Any] = {} if scale is None else dict(scale=scale, max_side=sys.maxsize)
    if terms == "global":
        options["local_zeta"] = None
    elif terms == "local":
        options["global_zeta"] = None
    try:
        return Refinement(**options, strength=strength)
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
    fit: str | None = None,
) -> int:
    """Writes a label PNG for each image, and returns how many. `Reading` explains the options."""
    if images.is_dir() and not coarse.is_dir():
        raise InputError(f"{images} is a folder, so {coarse} must be one too")
    photos = whole_images(find_images([images], without=[coarse, out]))
    sources = _partners(photos, coarse) if coarse.is_dir() else [coarse]
    reading, chosen = Reading(logits, channels, kind), choose_device(device)
    output = OutputFolder(out, [vars(refinement), reading, fit], is_flat=True)
    output.check([out / f"{stem}.png" for stem in photos], [*photos.values(), *sources])

    def refine_one(stem: str, source: Path, folder: Path) -> tuple[str, bool]:
        rgb = read_rgb(photos[stem])
        size = rgb.shape[0], rgb.shape[1]
        guide = guide_at(rgb, refinement.working_size(*size), chosen)
        del rgb
        read = read_coarse(source, (guide.shape[1], guide.shape[2]), reading)
        read = placed(read, guide, exif_orientation(photos[stem]), fit)
        labels, has_changed = refined_labels(refinement, read, guide, size)
        write_label_png(folder / f"{stem}.png", labels, read.palette)
        return read.description, bool(has_changed)

    jobs = list(zip(photos, sources, strict=True))
    with output.locked():
        results = [
            output.result(output.key(stem, photos[stem], source), partial(refine_one, stem, source))
            for stem, source in progress_bar(jobs, "Refining", unit="image", delay=2)
        ]
        output.commit()
    readings = Counter(description for description, _ in results)
    logger.info(
        f"Read {'; '.join(f'{count} as {each}' for each, count in readings.most_common())}."
    )
    log_unchanged(sum(not has_changed for _, has_changed in results), len(jobs))
    return len(jobs)


def log_unchanged(count: int, total: int) -> None:
    if count:
        logger.info(
            f"{count} of {total} stayed as they were: their outlines are on the image's edges "
            "already, or have none near them."
        )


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
