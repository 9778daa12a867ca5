"""The TIFFs of microscopes and satellites, which Pillow refuses or misreads."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageOps

from apro_mm.data.deep_pixels import NO_DATA, in_8_bits
from apro_mm.errors import InputError
from apro_mm.log import logger

STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
GREY, RGB, BAND_AFTER_BAND = 1, 2, 2


def unusual_tiff_size(path: str | Path) -> tuple[int, int] | None:
    """Width and height as shown, if it is a TIFF for `read_unusual_tiff`."""
    with _first_series(path) as series:
        if series is None or not _is_unusual(series):
            return None
        page = series.keyframe
        size = page.imagewidth, page.imagelength
        return size[::-1] if _orientation(page) >= 5 else size


def read_unusual_tiff(path: str | Path) -> np.ndarray:
    """[H, W, 3] of uint8. The first three bands or channels are the colour."""
    with _first_series(path) as series:
        page = series.keyframe
        if _has_channels(series):  # each has a range of its own
            sides = [
                n for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS"
            ]
            step = int(np.prod(sides[series.axes.index("C") + 1 :]))
            count = min(sides[series.axes.index("C")], 3)
            planes = [series.asarray(key=index * step) for index in range(count)]
            bands = [_shown(plane.reshape(page.shape[:2]), page) for plane in planes]
            values = np.dstack([*bands, *[np.zeros_like(bands[0])] * (3 - count)])
        else:
            samples = np.atleast_3d(page.asarray())
            samples = np.moveaxis(samples, 0, 2) if page.axes.startswith("S") else samples
            values = _shown(
                samples[..., :3] if samples.shape[2] >= 3 else samples[..., [0] * 3], page
            )
        image = Image.fromarray(values)
        image.getexif()[ExifTags.Base.Orientation] = _orientation(page)
        return np.array(ImageOps.exif_transpose(image))


def _shown(values: np.ndarray, page: Any) -> np.ndarray:
    if values.dtype == np.uint8:
        return values
    return in_8_bits(values, values.dtype == np.uint16, page.tags.valueof(NO_DATA))


@contextmanager
def _first_series(path: str | Path) -> Iterator[Any]:
    """None, for another kind of file."""
    try:
        with open(path, "rb") as file:
            is_tiff = file.read(4) in STARTS
    except OSError:  # which opening it as an image reports
        is_tiff = False
    if not is_tiff:
        yield None
        return
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff.series[0]
    except Exception as error:  # its codecs have errors of their own
        raise InputError(f"{path}: not a whole image, or not readable here ({error})") from None


def _is_unusual(series: Any) -> bool:
    page = series.keyframe
    sizes = dict(zip(series.axes, series.shape, strict=True))
    if any(count > (3 if axis == "C" else 1) for axis, count in sizes.items() if axis not in "YXS"):
        _say_once("Of a TIFF stack, only the first page is seen, or its first three channels.")
    if page.photometric not in (GREY, RGB):
        return False
    is_deep, bands = page.bitspersample > 8, page.samplesperpixel
    return (
        _has_channels(series)
        or page.bitspersample == 64
        or (page.dtype is not None and page.dtype == np.float16)
        or bands > (2 if page.photometric == GREY else 4)
        or (
            is_deep
            and bands > 1
            and (page.planarconfig == BAND_AFTER_BAND or page.dtype != np.uint16)
        )
    )


def _has_channels(series: Any) -> bool:
    return "C" in series.axes and series.keyframe.samplesperpixel == 1


def _orientation(page: Any) -> int:
    return int(page.tags.valueof(int(ExifTags.Base.Orientation), 1))


@lru_cache(1)
def _say_once(words: str) -> None:
    logger.warning(words)
