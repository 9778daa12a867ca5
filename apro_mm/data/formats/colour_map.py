"""CVAT's segmentation masks: a picture in colours, and a labelmap.txt that names them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from apro_mm.data.files import blaming, read_text, whole_number
from apro_mm.data.formats.label_map import are_strokes
from apro_mm.data.images import open_image
from apro_mm.data.marks.strokes import Drawing, Mark, Painting, label_of
from apro_mm.errors import InputError

LISTING = "labelmap.txt"


def listing_for(picture: Path, root: Path) -> Path | None:
    """Beside the folder `root` of the pictures, or in it, if this one is in colours."""
    listings = [folder / LISTING for folder in (root, root.resolve().parent)]
    if not (found := [path for path in listings if path.is_file()]):
        return None
    with open_image(picture) as image:
        return found[0] if image.mode in ("RGB", "RGBA") else None


def read_colour_map(path: Path, listing: Path, classes: Sequence[str]) -> Drawing:
    """CVAT leaves black what nobody drew on. Round strokes that is unlabelled, and else a class."""
    with open_image(path) as image:
        codes, size = np.array(image.convert("RGB")).astype(np.int32) @ [65536, 256, 1], image.size
    names = _names_by_colour(listing)
    marks: list[Mark] = []
    for code in np.unique(codes).tolist():
        if code not in names:
            raise InputError(f"{path}: its colour #{code:06x} is not in {listing}")
        if code or not are_strokes(codes):
            with blaming(path, names[code]):
                marks.append(Painting.of(label_of(names[code], classes), codes == code, 0, 0))
    return Drawing(marks, size)


def _names_by_colour(listing: Path) -> dict[int, str]:
    names: dict[int, str] = {}
    for number, line in enumerate(read_text(listing).splitlines(), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            with blaming(listing, f"line {number}"):
                name, colour, *_ = line.strip().rsplit(":", 3)
                red, green, blue = (whole_number(part, "a colour") for part in colour.split(","))
                if names.setdefault(red << 16 | green << 8 | blue, name) != name:
                    raise ValueError(f"{name!r} has the colour of another class")
    return names
