"""Reading, writing and checking images. Every failure names the file."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from apro_mm.data.deep_pixels import is_deep, read_deep
from apro_mm.data.files import replacing
from apro_mm.data.folders import file_key as file_key
from apro_mm.data.folders import key_in, walk
from apro_mm.errors import InputError, InstallError

ImageLike = str | os.PathLike | Image.Image | np.ndarray

MAX_IMAGE_PIXELS = 2**27
COMMON_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp")  # which every tool opens
IMAGE_SUFFIXES = (
    *COMMON_SUFFIXES,
    *(".heic", ".heif"),
    *(".tif", ".tiff", ".webp", ".avif", ".jfif", ".jpe", ".mpo", ".jp2", ".gif", ".ppm", ".pgm"),
)
END_MARKS = {"JPEG": b"\xff\xd9", "PNG": b"IEND\xaeB`\x82"}


@contextmanager
def open_image(path: str | Path) -> Iterator[Image.Image]:
    """Opens an image without decoding it. Any failure inside names the file."""
    try:
        with _opened(path) as image:
            if image.width * image.height > MAX_IMAGE_PIXELS:
                raise Image.DecompressionBombError
            yield image
    except Image.DecompressionBombError:
        raise InputError(f"{path}: over the limit of {MAX_IMAGE_PIXELS:,} pixels") from None
    except (OSError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or f"not a whole image ({error})"
        raise InputError(f"{path}: {cause}") from None


def _opened(path: str | Path) -> Image.Image:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            return Image.open(path)
        except UnidentifiedImageError:
            with open(path, "rb") as file:
                start = file.read(12)
        if start[4:8] == b"ftyp":  # HEIC, which phones write, whatever the file is called
            _learn_heif(path)
        elif start[:4] in (b"II*\0", b"MM\0*"):
            raise OSError("a TIFF must be grey, or have 3 or 4 channels of 8 or 16 bits")
        return Image.open(path)


def _learn_heif(path: str | Path) -> None:
    try:
        from pillow_heif import register_heif_opener
    except ImportError:
        raise InstallError(f"{path}: to read HEIC images, pip install pillow-heif") from None
    register_heif_opener()


def checked_size(path: str | Path, expected: tuple[int, int] | None = None) -> tuple[int, int]:
    """The width and height as shown, if the file is whole and has the expected size."""
    shown, stored = shown_and_stored_size(path)
    if expected is not None and shown != expected:
        raise InputError(size_fault(path, shown, expected, is_turned=expected == stored))
    return shown


def shown_and_stored_size(path: str | Path) -> tuple[tuple[int, int], tuple[int, int]]:
    """Width and height, after and before any EXIF turn, if the file is whole."""
    with open_image(path) as image:
        size, turned = image.size, _orientation(image) in (5, 6, 7, 8)
        if not _ends_properly(path, END_MARKS.get(image.format or "")):
            image.load()
    other = (size[1], size[0]) if turned else size
    return (size, other) if image.format == "TIFF" else (other, size)  # Pillow turns a TIFF's size


def size_fault(
    path: str | Path, shown: tuple[int, int], expected: tuple[int, int], is_turned: bool
) -> str:
    hint = (
        "; its EXIF tag turns it. If the boxes were drawn on it as shown, correct their stated "
        "size; if on it unturned, remove the tag"
    )
    sizes = (
        f"the image is {shown[0]}×{shown[1]}, but its labels are for {expected[0]}×{expected[1]}"
    )
    return f"{path}: {sizes}{hint if is_turned else ''}"


def exif_orientation(path: str | Path) -> int:
    """From 1, which is no turn, to 8."""
    with open_image(path) as image:
        return orientation if (orientation := _orientation(image)) in range(1, 9) else 1


def _orientation(image: Image.Image) -> int:
    # Asking a PNG for its EXIF would decode it.
    exif = image.getexif() if image.format != "PNG" or "exif" in image.info else {}
    return exif.get(ExifTags.Base.Orientation, 1)


def _ends_properly(path: str | Path, mark: bytes | None) -> bool:
    """Spares decoding a whole data set: a file that was cut short lacks its format's last bytes."""
    if mark is None:
        return False
    with open(path, "rb") as file:
        file.seek(-len(mark), os.SEEK_END)
        return file.read() == mark


def read_rgb(path: str | Path) -> np.ndarray:
    """Any image as it is shown: [H, W, 3] of uint8. Every command loads images with this."""
    with open_image(path) as image:
        if is_deep(image):
            return read_deep(image, path)
        image.info.pop("transparency", None)  # Pillow warns that RGB has none
        return np.array(ImageOps.exif_transpose(image).convert("RGB"))


def copy_as_shown(path: Path, folder: Path, stem: str) -> Path:
    """Copies an image for another tool: as a PNG, if that tool might show it differently."""
    with open_image(path) as image:
        is_plain = not is_deep(image) and _orientation(image) == 1
        is_plain &= path.suffix.lower() in COMMON_SUFFIXES and image.format != "HEIF"
    copy = folder / f"{stem}{path.suffix if is_plain else '.png'}"
    copy.parent.mkdir(parents=True, exist_ok=True)
    if is_plain:
        shutil.copyfile(path, copy)
    else:
        Image.fromarray(read_rgb(path)).save(copy)
    return copy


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


def find_images(
    paths: Iterable[Path], without: Iterable[Path] = (), suffixes: Sequence[str] = IMAGE_SUFFIXES
) -> dict[str, Path]:
    """The given files, and the images in and below the given folders, each by a name of its own.

    A name is the image's path within its folder, without the suffix. If two would be equal, all
    start at the folder that the images have in common. The folders `without` are not entered.
    """
    bases, left_out = {}, list(without)
    for path in paths:
        files = walk(path, suffixes, left_out) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path}: there is no image in this folder")
        bases.update(dict.fromkeys(files, path if path.is_dir() else path.parent))
    names = {file: file.relative_to(base).with_suffix("") for file, base in bases.items()}
    if len(set(names.values())) < len(names):
        common = os.path.commonpath([os.path.abspath(file.parent) for file in bases])
        names = {file: Path(os.path.relpath(file, common)).with_suffix("") for file in bases}
    found: dict[str, Path] = {}
    for file, name in names.items():
        if os.path.abspath(first := found.setdefault(name.as_posix(), file)) != os.path.abspath(
            file
        ):
            raise InputError(f"{file} and {first} have the same name; rename one")
    return found


def files_under(root: Path, suffixes: Sequence[str]) -> dict[str, Path]:
    """The files of these kinds in a folder and below, or one file, by `file_key` of each path."""
    if not root.exists():
        raise InputError(f"{root}: No such file or directory")
    if not root.is_dir():
        return {file_key(root.stem): root} if root.suffix.lower() in suffixes else {}
    return by_key(root, walk(root, suffixes))


def by_key(root: Path, files: Iterable[Path]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in files:
        if (first := found.setdefault(key_in(root, path), path)) != path:
            raise InputError(f"{path} and {first} have the same name; rename one")
    return found


def as_rgb(image: ImageLike) -> np.ndarray:
    """A path, a PIL image, or an array of uint8 in RGB or grey -> [H, W, 3] of uint8."""
    if isinstance(image, str | os.PathLike):
        return read_rgb(Path(image))
    if isinstance(image, Image.Image):
        if is_deep(image):
            return read_deep(image, getattr(image, "filename", "") or "the image")
        return np.array(ImageOps.exif_transpose(image).convert("RGB"))
    if not isinstance(image, np.ndarray):
        raise InputError(f"an image is a path, a PIL image or an array, not {type(image).__name__}")
    if image.dtype != np.uint8 or not image.size or image.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(
            f"an image is RGB [H, W, 3] of uint8, not {[*image.shape]} of {image.dtype}"
        )
    if image.ndim == 1:
        raise InputError(f"an image is RGB [H, W, 3] of uint8, not {[*image.shape]}")
    channels = np.atleast_3d(image)[..., :3]
    return np.array(np.broadcast_to(channels, (*image.shape[:2], 3)), order="C")
