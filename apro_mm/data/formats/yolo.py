"""Boxes in YOLO's text files: a file an image, and a line an object."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from tqdm import tqdm

from apro_mm.data.annotations import Record, add_box, add_image
from apro_mm.data.files import blaming, number, read_text, whole_number
from apro_mm.data.images import IMAGE_SUFFIXES, files_under
from apro_mm.data.names import read_class_names
from apro_mm.errors import InputError

NAME_FILES = ("classes.txt", "obj.names", "classes.names", "data.yaml", "data.yml", "dataset.yaml")
FARTHEST = 2  # a box may overhang its image, but larger values are pixels by mistake


def holds(ann: Path, classes: Path | None) -> bool:
    return bool(label_files(ann, classes))


def read(ann: Path, images: Path, classes: Path | None) -> Record:
    names_file = classes or find_class_names(ann)
    names = read_class_names(names_file) if names_file else None
    return read_yolo(label_files(ann, classes), images, names, whole=ann.is_dir())


def label_files(ann: Path, classes: Path | None) -> dict[str, Path]:
    """The text files at `ann`, without the lists of classes that tools put among them."""
    return {
        key: path
        for key, path in files_under(ann, [".txt"]).items()
        if path.name.lower() not in NAME_FILES and not (classes and _is_same(path, classes))
    }


def _is_same(first: Path, second: Path) -> bool:
    return first.name == second.name and first.resolve() == second.resolve()


def find_class_names(ann: Path) -> Path | None:
    """Looks beside the labels, and in the two folders above them."""
    folder = ann.absolute() if ann.is_dir() else ann.absolute().parent
    for place in [folder, *folder.parents][:3]:
        present = {path.name.lower(): path for path in place.glob("*")}
        if found := [present[name] for name in NAME_FILES if name in present]:
            return found[0]
    return None


def read_yolo(
    files: Mapping[str, Path], folder: Path, names: Mapping[int, str] | None, whole: bool = True
) -> Record:
    """A category's id is its YOLO index, and so is its name if there are no `names`.

    Args:
        files: As `files_under` gives them.
        folder: Holds an image of each file's name.
        whole: Whether its other images belong to the set, as images without objects.
    """
    images = files_under(folder, IMAGE_SUFFIXES)
    if orphans := [path for key, path in files.items() if key not in images]:
        raise InputError(f"{orphans[0]}: there is no image of its name in {folder}")
    coco: Record = dict(images=[], annotations=[])
    for key in tqdm(images if whole else files, "Reading labels", delay=2):
        image = add_image(coco, folder, images[key])
        lines = read_text(files[key]).splitlines() if key in files else []
        for index, line in enumerate(lines, 1):
            if fields := _fields(line):
                with blaming(files[key], f"line {index}"):
                    label = _label(fields[0], names)
                    box, others = _shape(fields[1:], image["width"], image["height"])
                    add_box(coco, label, box, **others)
    names = names or {i: str(i) for i in sorted({a["category_id"] for a in coco["annotations"]})}
    return dict(coco, categories=[dict(id=index, name=name) for index, name in names.items()])


def _fields(line: str) -> list[str]:
    """Commas separate the fields, unless there are enough without them: then they are decimal."""
    fields = re.findall(r"[^\s;\"\ufeff]+", line.partition("#")[0])
    if len(fields) >= 5:
        return [field.strip(",").replace(",", ".") for field in fields if field != ","]
    return " ".join(fields).replace(",", " ").split()


def _label(field: str, names: Mapping[int, str] | None) -> int:
    label = whole_number(field, "the class")
    if label < 0:
        raise ValueError(f"the class must not be negative, got {label}")
    if names and label not in names:
        raise ValueError(f"the class is {label}, but there are {len(names)} class names")
    return label


def _shape(fields: list[str], width: int, height: int) -> tuple[list[float], Record]:
    """A box in pixels, and the annotation's other fields."""
    values = [number(field, "a coordinate") for field in fields]
    others: Record = dict(score=values.pop()) if len(values) == 5 else {}
    if len(values) < 4 or len(values) % 2:
        raise ValueError(
            f"expected a class, then x, y, width and height or a polygon; got {len(fields) + 1} "
            "values"
        )
    if (farthest := max(values, key=abs)) and abs(farthest) >= FARTHEST:
        raise ValueError(f"coordinates must be fractions of the image's size, got {farthest:g}")
    pixels = [value * (width, height)[index % 2] for index, value in enumerate(values)]
    xs, ys = pixels[::2], pixels[1::2]
    if len(values) == 4:
        box = [xs[0] - xs[1] / 2, ys[0] - ys[1] / 2, xs[1], ys[1]]
    else:
        box = [min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys)]
        others["segmentation"] = [[round(value, 2) for value in pixels]]
    return [round(value, 2) + 0.0 for value in box], others
