"""Images of more than 8 bits a sample, brought to 8."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image, ImageFile, ImageOps

SIXTEEN_BITS = 2**16
NO_DATA = 42113  # GDAL's tag
OUTLIERS_PER_CENT = 0.01  # at each end, so that a few hot pixels do not set the range


def is_deep(image: Image.Image) -> bool:
    """For an image that has not been decoded."""
    return image.mode in ("I", "F") or image.mode.startswith("I;16") or _is_deep_colour(image)


def read_deep(image: Image.Image, path: str | Path) -> np.ndarray:
    """[H, W, 3] of uint8. 16 bits that use over half of their range keep their brightness.

    Any other range is stretched: 12-bit cameras, depth and heat would be black or flat.
    """
    in_colour, may_be_full = _is_deep_colour(image), image.mode not in ("I", "F")
    values = np.array(ImageOps.exif_transpose(image))
    if in_colour:
        values = (values.astype(np.uint16) << 8 | _low_bytes(path))[..., :3]
    shown = in_8_bits(values, may_be_full, getattr(image, "tag_v2", {}).get(NO_DATA))
    return shown if in_colour else np.dstack([shown] * 3)


def in_8_bits(values: np.ndarray, may_be_full: bool, no_data: str | None = None) -> np.ndarray:
    """`no_data` is the value that a raster has where it knows nothing, as its tag has it."""
    is_known = np.abs(values) < 1e30  # rasters also mark that by NaN, or by a huge value
    with suppress(TypeError, ValueError):
        is_known &= ~np.isclose(values, float(str(no_data).strip("\0 ")), rtol=1e-7, atol=0)
    low, high = _range_in_use(values[is_known])
    if may_be_full and (high - low >= SIXTEEN_BITS / 2 or high == low):
        return (values >> 8).astype(np.uint8)
    scaled = (values.astype(np.promote_types(values.dtype, np.float32)) - low) / ((high - low) or 1)
    return (np.nan_to_num(scaled).clip(0, 1) * 255).round().astype(np.uint8)


def _range_in_use(known: np.ndarray) -> tuple[float, float]:
    if not known.size:
        return 0, 0
    low, high = np.percentile(known, [OUTLIERS_PER_CENT, 100 - OUTLIERS_PER_CENT])
    return (float(low), float(high)) if high > low else (float(known.min()), float(known.max()))


def _is_deep_colour(image: Image.Image) -> bool:
    tiles = getattr(image, "tile", None)
    if image.format not in ("PNG", "TIFF") or not tiles:
        return False
    return _raw_mode(tiles[0].args).startswith(("RGB;16", "RGBA;16", "RGBX;16"))


def _raw_mode(arguments: str | tuple) -> str:
    return arguments if isinstance(arguments, str) else arguments[0]


def _low_bytes(path: str | Path) -> np.ndarray:
    """Pillow keeps the high byte of 16-bit colour. Told the other byte order, it keeps the low."""
    with Image.open(path) as image:
        assert isinstance(image, ImageFile.ImageFile)
        image.tile = [tile._replace(args=_other_order(tile.args)) for tile in image.tile]
        return np.array(ImageOps.exif_transpose(image))


def _other_order(arguments: str | tuple | None) -> str | tuple:
    assert arguments is not None
    mode = _raw_mode(arguments)
    other = mode[:-1] + ("L" if mode.endswith("B") else "B")
    return other if isinstance(arguments, str) else (other, *arguments[1:])
