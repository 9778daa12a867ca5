"""Reading, writing and checking images. Every failure names the file."""

from __future__ import annotations

import io
import os
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, ImageStat, UnidentifiedImageError

from apro_mm.data.deep_pixels import is_deep, read_deep
from apro_mm.data.files import replacing
from apro_mm.data.folders import file_key as file_key
from apro_mm.data.folders import key_in, walk
from apro_mm.data.tiff import read_unusual_tiff, unusual_tiff_size
from apro_mm.errors import InputError, InstallError

ImageLike = str | os.PathLike | Image.Image | np.ndarray

MAX_IMAGE_PIXELS = 2**27
COMMON_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp")  # which every tool opens
IMAGE_SUFFIXES = (
    *COMMON_SUFFIXES,
    *(".heic", ".heif"),
    *(".tif", ".tiff", ".webp", ".avif", ".jfif", ".jpe", ".mpo", ".jp2", ".gif", ".ppm", ".pgm"),
)
EXIF_SIGNS = re.compile(rb"eXIf|Raw profile type exif|XML:com\.adobe\.xmp")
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
            return _with_its_end(Image.open(path), path)
        except UnidentifiedImageError:
            with open(path, "rb") as file:
                start = file.read(12)
        if start[4:8] == b"ftyp":  # HEIC, which phones write, whatever the file is called
            _learn_heif(path)
        elif start[:4] in (b"II*\0", b"MM\0*"):
            raise OSError("here a TIFF must be grey, or RGB of 8 or 16 bits")
        return Image.open(path)


def _with_its_end(image: Image.Image, path: str | Path) -> Image.Image:
    """Some cameras leave out a JPEG's last two bytes. It is whole if no more would count."""
    if image.format != "JPEG" or _ends_properly(path, END_MARKS["JPEG"]):
        return image
    data, end = Path(path).read_bytes(), END_MARKS["JPEG"]
    if image.width * image.height > MAX_IMAGE_PIXELS or end in data[data.rfind(b"\xff\xda") :]:
        return image
    first, second = (Image.open(io.BytesIO(data + tail + end)) for tail in (b"", b"\x5a" * 64))
    if image.info.get("progressive") or first.tobytes() != second.tobytes():
        return image
    image.close()
    return first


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
    if unusual := _checked_tiff_size(path):
        read_unusual_tiff(path)
        return unusual, unusual
    with open_image(path) as image:
        size, turned = image.size, _orientation(image) in (5, 6, 7, 8)
        is_damaged = image.format == "PNG" and not _has_its_checksums(path)
        if is_damaged or not _ends_properly(path, END_MARKS.get(image.format or "")):
            image.load()
    other = (size[1], size[0]) if turned else size
    return (size, other) if image.format == "TIFF" else (other, size)  # Pillow turns a TIFF's size


def _checked_tiff_size(path: str | Path) -> tuple[int, int] | None:
    if (size := unusual_tiff_size(path)) and size[0] * size[1] > MAX_IMAGE_PIXELS:
        raise InputError(f"{path}: over the limit of {MAX_IMAGE_PIXELS:,} pixels")
    return size


def _has_its_checksums(png: str | Path) -> bool:
    try:
        with Image.open(png) as image:
            image.verify()
    except (OSError, SyntaxError):
        return False
    return True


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
    if _checked_tiff_size(path):
        return 1
    with open_image(path) as image:
        return orientation if (orientation := _orientation(image)) in range(1, 9) else 1


def _orientation(image: Image.Image) -> int:
    # Asking a PNG for its EXIF decodes it, as that may come last, or be in a text.
    name = getattr(image, "filename", "") if image.format == "PNG" else ""
    exif = image.getexif() if not name or EXIF_SIGNS.search(Path(name).read_bytes()) else {}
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
    if _checked_tiff_size(path):
        return read_unusual_tiff(path)
    with open_image(path) as image:
        return read_deep(image, path) if is_deep(image) else _as_shown(image)


def _as_shown(image: Image.Image) -> np.ndarray:
    """What is clear shows white behind a dark picture, and black behind a light one."""
    image.load()  # which turns a TIFF
    if image.getexif().get(ExifTags.Base.Orientation, 1) != 1:  # copies of a large one are slow
        image = ImageOps.exif_transpose(image)
    if not image.has_transparency_data:
        return np.array(image if image.mode == "RGB" else image.convert("RGB"))
    layer = image.convert("RGBA")
    if not _has_clear_parts(layer):
        return np.array(layer.convert("RGB"))
    alpha = layer.getchannel("A")
    is_dark = ImageStat.Stat(layer.convert("L"), alpha).mean[0] < 128
    backdrop = Image.new("RGB", layer.size, "white" if is_dark else "black")
    backdrop.paste(layer, mask=alpha)
    return np.array(backdrop)


def _has_clear_parts(layer: Image.Image) -> bool:
    """An alpha channel is nearly all 0 or 255. A fourth band of infrared is not."""
    counts = layer.getchannel("A").histogram()
    return 0 < counts[0] < sum(counts) and counts[0] + counts[255] > 0.6 * sum(counts)


def copy_as_shown(path: Path, folder: Path, stem: str) -> Path:
    """Copies an image for another tool: as a PNG, if that tool might show it differently."""
    if is_plain := path.suffix.lower() in COMMON_SUFFIXES and not _checked_tiff_size(path):
        with open_image(path) as image:
            is_plain = not is_deep(image) and _orientation(image) == 1 and image.format != "HEIF"
            is_plain &= not (
                image.has_transparency_data and _has_clear_parts(image.convert("RGBA"))
            )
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
        return _as_shown(image)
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
