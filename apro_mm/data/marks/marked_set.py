"""A user's marks and images, as the commands take them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apro_mm.data.formats.label_map import are_strokes, read_label_map
from apro_mm.data.images import checked_size
from apro_mm.data.marks.files import PICTURES
from apro_mm.data.marks.images import MarkedImage, MarkReader
from apro_mm.data.marks.strokes import IGNORE, PADDING, UNLABELLED, OpenClasses
from apro_mm.data.names import plain_name, read_class_names
from apro_mm.data.plurals import counted
from apro_mm.data.reading.report import few_of
from apro_mm.data.whole_images import check_decodes
from apro_mm.errors import InputError
from apro_mm.log import logger

NO_CLASS = "unlabelled"  # holds the place of 0, so that the other values stay
BACKGROUND_NAMES = ("background", "bg")


class MarkedSet(NamedTuple):
    """`marked` has the labels that each image's marks name, and `files` all that was read."""

    folder: Path
    images: list[MarkedImage]
    classes: list[str]
    marked: list[list[int]]
    files: list[Path]

    @property
    def background(self) -> int | None:
        return next((i for i, name in enumerate(self.classes) if is_background(name)), None)

    @property
    def labels_in_use(self) -> list[int]:
        return sorted({label for labels in self.marked for label in labels})

    def summary(self) -> str:
        return (
            f"{counted(len(self.images), 'image')}, {sum(map(bool, self.marked)):,} with marks; "
            f"{counted(len(self.classes), 'class')} ({', '.join(self.classes[:8])}"
            f"{', ...' if len(self.classes) > 8 else ''})."
        )


def is_background(name: str) -> bool:
    return plain_name(name) in BACKGROUND_NAMES


def load_marks(
    paths: Sequence[Path],
    folder: Path | None,
    classes: Path | Sequence[str] | None = None,
    brush: str | None = None,
    without: Iterable[Path] = (),
) -> MarkedSet:
    """With no `folder`, the images lie beside the marks. With no `classes`, the marks name them.

    The folders `without` are not searched for images.
    """
    folder, left_out = folder or (paths[0] if paths[0].is_dir() else paths[0].parent), [*without]
    if classes is None:
        names = _classes_in(folder, paths, brush, left_out)
    else:
        names = _listed_classes(classes) if isinstance(classes, Path) else list(classes)
    if len(names) > PADDING:
        raise InputError(f"There are {len(names)} classes, but a label map holds {PADDING}")
    reader = MarkReader(folder, paths, names, brush, without=left_out)
    if highest := 0 if brush else _highest_on_0(reader, are_listed=classes is not None):
        logger.warning(
            "These are strokes on 0, so 0 is read as unlabelled. If it is a class, name it "
            "background, first in --classes."
        )
        if classes is None:
            names = [NO_CLASS, *names[1:]]
        elif names[0] != NO_CLASS:  # the list begins with the name of 1
            names = [NO_CLASS, *names]
        reader = MarkReader(folder, paths, names, without=left_out)
    images = [replace(each, unlabelled_is_0=highest > 0) for each in reader.read(_whole(reader))]
    marked = [_labels_of(image) for image in images]
    strays = [stray for source in reader.sources for stray in source.strays]
    if not any(marked):
        hint = f"; {strays[0]} matches no image" if strays else ""
        raise InputError(f"{paths[0]}: there is no mark for any image in {folder}{hint}")
    if strays:
        logger.warning(f"Left out, as they match no image: {len(strays)}, from {strays[0]}")
    files = [*reader.images.values(), *(file for each in reader.sources for file in each.files)]
    if isinstance(classes, Path):
        files.append(classes)
    return MarkedSet(folder, images, names, marked, files)


def _highest_on_0(reader: MarkReader, are_listed: bool) -> int:
    """The highest label, if all maps are strokes on 0, and else 0. A lone class may be cracks."""
    values: set[int] = set()
    for source in reader.sources:
        for entry in source.entries.values():
            if isinstance(entry, Path) and entry.suffix.lower() in PICTURES:
                labels = read_label_map(entry)
                if labels.max() == UNLABELLED or (labels.any() and not are_strokes(labels)):
                    return 0
                values |= set(np.unique(labels[labels > 0]).tolist())
    names_0 = (
        are_listed
        and is_background(reader.classes[0])
        and max(values, default=0) < len(reader.classes)
    )
    return 0 if len(values) < 2 or names_0 else max(values)


def _whole(reader: MarkReader, quietly: bool = False) -> list[str]:
    """The names of the images that can be read. A damaged one costs only itself."""
    names, faults = [], []
    for name, path in reader.images.items():
        try:
            checked_size(path)
            check_decodes(path)
            names.append(name)
        except InputError as error:
            faults.append(error)
    if len(faults) > few_of(len(reader.images)):
        raise faults[0]
    if faults and not quietly:
        logger.warning(f"Skipped {counted(len(faults), 'image')}. The first: {faults[0]}")
    return names


def _labels_of(image: MarkedImage) -> list[int]:
    if image.label_map is None and not image.marks:
        return []
    return np.flatnonzero(np.bincount(image.labels().ravel())[:UNLABELLED]).tolist()


def _listed_classes(path: Path) -> list[str]:
    listed = read_class_names(path)
    if list(listed) != list(range(len(listed))):
        raise InputError(f"{path}: the classes must be numbered from 0, with no gap")
    return [name for name in listed.values() if name != IGNORE]  # first in LabelMe's lists


def _classes_in(
    folder: Path, paths: Sequence[Path], brush: str | None, without: list[Path]
) -> list[str]:
    """The background, and then the others by name, or by number if the marks hold numbers."""
    found = OpenClasses([brush] if brush else [])
    reader = MarkReader(folder, paths, found, brush, without=without)
    images = list(reader.read(filter(reader.has_labels, _whole(reader, quietly=True))))
    if not found:
        highest = max((label for image in images for label in _labels_of(image)), default=0)
        return ["background", *(f"class {label}" for label in range(1, highest + 1))]
    if not brush and any(image.label_map for image in images):
        raise InputError("Some marks have names and others numbers; list the names with --classes")
    names = sorted(found, key=lambda name: (not is_background(name), name))
    return names if len(names) > 1 or is_background(names[0]) else ["background", *names]
