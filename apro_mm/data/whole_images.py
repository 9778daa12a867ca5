"""Finding damaged images before long work starts, so that each costs only itself."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from apro_mm.data.images import checked_size, open_image, unusual_tiff_size
from apro_mm.errors import InputError
from apro_mm.log import logger


def check_decodes(path: Path) -> None:
    """A JPEG has no checksum, so only decoding shows damage within. `checked_size` does others."""
    if not unusual_tiff_size(path):
        with open_image(path) as image:
            if image.format in ("JPEG", "MPO"):
                image.draft(None, (1, 1))  # an eighth of the size reads the same bytes
                image.load()


def whole_images(images: Mapping[str, Path]) -> dict[str, Path]:
    """Logs how many it leaves out, and raises if that is all."""
    whole, faults = {}, []
    for name, path in images.items():
        try:
            checked_size(path)
            check_decodes(path)
            whole[name] = path
        except InputError as error:
            faults.append(error)
    if faults and not whole:
        raise faults[0]
    if faults:
        logger.warning(f"Images skipped as damaged: {len(faults):,}. The first: {faults[0]}")
    return whole
