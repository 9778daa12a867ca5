"""Reading, writing and checking images. Every failure names the file."""

from __future__ import annotations

import os
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps

from apro_mm.data.files import replacing
from apro_mm.errors import InputError

MAX_IMAGE_PIXELS = 2**27
IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".webp")
END_MARKS = {"JPEG": b"\xff\xd9", "PNG": b"IEND\xaeB`\x82"}


@contextmanager
def open_image(path: str | Path) -> Iterator[Image.Image]:
    """Opens an image without decoding it. Any failure inside names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path)
        with image:
            if image.width * image.height > MAX_IMAGE_PIXELS:
                raise Image.DecompressionBombError
            yield image
    except Image.DecompressionBombError:
        raise InputError(f"{path}: over the limit of {MAX_IMAGE_PIXELS:,} pixels") from None
    except (OSError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or f"not a whole image ({error})"
        raise InputError(f"{path}: {cause}") from None


def checked_size(path: str | Path, expected: tuple[int, int] | None = None) -> tuple[int, int]:
    """The width and height as shown, if the file is whole and has the expected size."""
    with open_image(path) as image:
        stored = image.size
        # Asking a PNG for its EXIF would decode it.
        exif = image.getexif() if image.format != "PNG" or "exif" in image.info else {}
        turned = exif.get(ExifTags.Base.Orientation) in (5, 6, 7, 8)
        if not _ends_properly(path, END_MARKS.get(image.format or "")):
            image.load()
    size = (stored[1], stored[0]) if turned and image.format != "TIFF" else stored
    if expected is not None and size != expected:
        hint = ""
        if expected == stored:
            hint = "; its EXIF tag turns it, so remove the tag or label it as shown"
        raise InputError(
            f"{path}: the image is {size[0]}×{size[1]}, "
            f"but its labels are for {expected[0]}×{expected[1]}{hint}"
        )
    return size


def _ends_properly(path: str | Path, mark: bytes | None) -> bool:
    """Spares decoding a whole data set: a file that was cut short lacks its format's last bytes."""
    if mark is None:
        return False
    with open(path, "rb") as file:
        file.seek(-len(mark), os.SEEK_END)
        return file.read() == mark


def read_rgb(path: str | Path) -> np.ndarray:
    """Any image as it is shown: [H, W, 3] of uint8."""
    with open_image(path) as stored:
        image = ImageOps.exif_transpose(stored)
        if image.mode.startswith("I;16"):  # which Pillow would clip
            image = Image.fromarray((np.array(image) >> 8).astype(np.uint8))
        elif image.mode in ("I", "F"):
            raise InputError(
                f"{path}: 32-bit pixels have no known range; save it with 8 or 16 bits"
            )
        return np.array(image.convert("RGB"))


def read_label_png(path: str | Path) -> np.ndarray:
    """[H, W] of class indices, from a grey or a palette image."""
    with open_image(path) as image:
        labels = np.array(image)
        if image.mode in ("RGB", "RGBA", "LA"):
            if image.mode != "LA" and (labels[..., :3] != labels[..., :1]).any():
                raise InputError(
                    f"{path}: it holds colours; save labels as a grey or a palette PNG"
                )
            labels = labels[..., 0]
    if labels.ndim != 2 or labels.max() > 255:
        raise InputError(f"{path}: labels must be one channel of values from 0 to 255")
    return labels.astype(np.uint8)


def write_label_png(path: str | Path, labels: np.ndarray, palette: Iterable[int] = ()) -> None:
    """labels: [H, W] from 0 to 255; palette: red, green and blue for each index in turn"""
    image = Image.fromarray(labels.astype(np.uint8))
    if colours := list(palette):
        image.putpalette(colours + [255] * (768 - len(colours)))  # short palettes lose index bits
    with replacing(path, durable=False) as partial:
        image.save(partial, "PNG")


def find_images(paths: Iterable[Path]) -> dict[str, Path]:
    """The given files, and the images in the given folders, by their stems."""
    found: dict[str, Path] = {}
    for path in paths:
        files = [path]
        if path.is_dir():
            files = sorted(
                f for f in path.iterdir() if f.suffix.lower() in IMAGE_SUFFIXES and f.name[0] != "."
            )
            if not files:
                raise InputError(f"{path}: there is no image in this folder")
        for file in files:
            if found.setdefault(file.stem, file) != file:
                raise InputError(f"{file} and {found[file.stem]} have the same name; rename one")
    return found


def files_under(root: Path, suffixes: Sequence[str]) -> dict[str, Path]:
    """The files of these kinds in a folder and below, or one file, by `file_key` of each path."""
    if not root.exists():
        raise InputError(f"{root}: No such file or directory")
    found: dict[str, Path] = {}
    for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
        name = path.relative_to(root if path != root else root.parent)
        if path.suffix.lower() in suffixes and not any(part[0] == "." for part in name.parts):
            key = file_key(name.with_suffix("").as_posix())
            if found.setdefault(key, path) != path:
                raise InputError(f"{path} and {found[key]} have the same name; rename one")
    return found


def file_key(stem: str) -> str:
    """Equal for names that Windows or macOS would take for the same."""
    return unicodedata.normalize("NFC", stem).casefold()
