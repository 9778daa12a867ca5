"""Images with their clicks, strokes or label maps, read and checked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from apro_mm.data.formats.label_map import (
    brush_error,
    is_full_map,
    looks_brushed,
    read_label_map,
    shows_255_as_white,
)
from apro_mm.data.images import checked_size, find_images
from apro_mm.data.marks.files import PICTURES, READERS, MarkFiles
from apro_mm.data.marks.strokes import PADDING, UNLABELLED, Drawing, Mark, OpenClasses, draw_marks
from apro_mm.data.names import class_index
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.errors import InputError
from apro_mm.progress import progress_bar


@dataclass
class MarkedImage:
    """`size` is its width and height, and `brush` the label of what is painted in `label_map`."""

    name: str
    path: Path
    size: tuple[int, int] = (0, 0)
    marks: list[Mark] = field(default_factory=list)
    label_map: Path | None = None
    brush: int | None = None
    unlabelled_is_0: bool = False  # in `label_map`, as napari and ilastik have it

    def labels(self) -> np.ndarray:
        """[H, W] of uint8, in which 255 is unlabelled."""
        if self.label_map is not None:
            labels = read_label_map(self.label_map, self.brush)
            if self.unlabelled_is_0:
                labels[labels == 0] = UNLABELLED
            return draw_marks(labels, self.marks)
        return draw_marks(np.full(self.size[::-1], UNLABELLED, np.uint8), self.marks)


class MarkReader:
    """The images in a folder, and the marks for them in each of `paths`.

    Args:
        classes: Their names. `OpenClasses` gain those that the marks name.
        brush: The class of what is painted, in PNGs that hold no class indices.
        first_label: The value of the first class in a PNG.
        without: Folders that hold neither images nor marks.
    """

    def __init__(
        self,
        folder: Path,
        paths: Sequence[Path],
        classes: Sequence[str],
        brush: str | None = None,
        merge_objects: bool = False,
        first_label: int = 0,
        without: Sequence[Path] = (),
    ) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder of images")
        self.images = find_images([folder], without=[*paths, *without])
        self.classes, self.first_label = classes, first_label
        self.brush = None if brush is None else _brush_label(brush, classes) + first_label
        finder = ImageFolder(folder, only=list(self.images.values()))
        self.sources = [MarkFiles(path, finder, classes, merge_objects, without) for path in paths]
        self._brushed: Path | None = None
        self._has_full_map = False

    def has_labels(self, name: str) -> bool:
        return any(self.images[name] in source.entries for source in self.sources)

    def read(self, names: Iterable[str]) -> Iterator[MarkedImage]:
        for name in progress_bar(names, "Checking images", delay=2):
            image = MarkedImage(name, self.images[name], brush=self.brush)
            entries = (source.entries.get(image.path) for source in self.sources)
            sizes = {self._add(image, entry) for entry in entries if entry is not None} - {None}
            for size in sizes or [None]:
                image.size = checked_size(image.path, size)
            yield image
        # Among full maps, one of 0 and 255 alone is all background, with some of it ignored.
        if self._brushed and not (self._has_full_map or self._any_full_map()):
            raise brush_error(self._brushed)

    def _add(self, image: MarkedImage, entry: Drawing | Path) -> tuple[int, int] | None:
        """Adds labels to an image, and returns the size that they are for, if they say."""
        if isinstance(entry, Path) and entry.suffix.lower() in READERS:
            entry = READERS[entry.suffix.lower()](entry, self.classes)
        if isinstance(entry, Drawing):
            image.marks += entry.marks
            return entry.size
        if image.label_map is not None:
            raise InputError(f"{entry} and {image.label_map} are label maps for one image")
        image.label_map, labels = entry, read_label_map(entry, self.brush)
        self._check_values(entry, labels)
        return labels.shape[1], labels.shape[0]

    def _check_values(self, path: Path, labels: np.ndarray) -> None:
        highest = int(labels.max(where=labels != UNLABELLED, initial=0))
        count = PADDING if isinstance(self.classes, OpenClasses) else len(self.classes)
        if looks_brushed(labels, len(self.classes) or PADDING) and shows_255_as_white(path):
            if highest >= count + self.first_label:
                raise brush_error(path)
            self._brushed = self._brushed or path
        if highest >= count + self.first_label:
            raise InputError(f"{path}: it holds the label {highest}, but there are {count} classes")
        self._has_full_map = self._has_full_map or is_full_map(labels)

    def _any_full_map(self) -> bool:
        entries = (entry for source in self.sources for entry in source.entries.values())
        maps = (
            each for each in entries if isinstance(each, Path) and each.suffix.lower() in PICTURES
        )
        return any(is_full_map(read_label_map(path)) for path in maps)


def _brush_label(name: str, classes: Sequence[str]) -> int:
    try:
        return class_index(name, classes)
    except ValueError as error:
        raise InputError(f"The brush has an {error}") from None
