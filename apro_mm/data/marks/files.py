"""Finding which files of marks belong to which images."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from apro_mm.data.files import blaming, read_start
from apro_mm.data.folders import walk
from apro_mm.data.formats import colour_map, cvat, label_studio, labelme
from apro_mm.data.formats.scribblesup import read_scribble_xml
from apro_mm.data.formats.whats_the_point import read_clicks
from apro_mm.data.marks.strokes import PADDING, Drawing, Mark, OpenClasses
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.errors import InputError

READERS = {".xml": read_scribble_xml, ".json": labelme.read_labelme}
PICTURES = (".png", ".tif", ".tiff")
SUFFIXES = (*PICTURES, *READERS)


class MarkFiles:
    """The marks in one file or folder. A file that is for one image is not read yet.

    Args:
        merge_objects: Makes every click with a class above 0 a click on class 1.
        without: Folders that are not entered.

    Attributes:
        entries: For each image that has marks here, they or their file.
        strays: Files and records whose image is not there.
    """

    def __init__(
        self,
        path: Path,
        images: ImageFolder,
        classes: Sequence[str],
        merge_objects: bool = False,
        without: Iterable[Path] = (),
    ) -> None:
        self.images, self.classes, self.merge_objects = images, classes, merge_objects
        self.entries: dict[Path, Drawing | Path] = {}
        self.strays: list[str] = []
        self._origins: dict[Path, Path] = {}
        if not path.exists():
            raise InputError(f"{path}: No such file or directory")
        own = {image.resolve() for image in images.files}
        files = walk(path, SUFFIXES, without) if path.is_dir() else [path]
        self.files = [file for file in files if file.resolve() not in own]

        single = []
        for file in self.files:
            start = "" if file.suffix.lower() in PICTURES else read_start(file)
            if cvat.recognises(start):
                self._add_drawings(file, cvat.read_cvat_marks(file, classes))
            elif label_studio.recognises(start):
                self._add_drawings(file, label_studio.read_marks(file, classes))
            elif file == path and _holds_clicks(file, start):
                self._add_clicks([file])
            else:
                single.append(file)
        self._match(single, path if path.is_dir() else path.parent)
        if not self.entries and path.is_dir():
            self._add_clicks(file for file in single if '"cls"' in read_start(file))

    def _add_drawings(self, file: Path, drawings: list[tuple[tuple[str, ...], Drawing]]) -> None:
        for names, drawing in drawings:
            if image := self._image_named(names, file):
                self._add(image, drawing, file)
            elif drawing.marks:
                self.strays.append(f"{file}, {names[0]}")

    def _add_clicks(self, files: Iterable[Path]) -> None:
        """Such a file lists the clicks of a whole collection, so those of other images are fine."""
        is_open = self.merge_objects or isinstance(self.classes, OpenClasses)
        by_name = {self._name(image): image for image in self.images.files}
        found: dict[Path, list[Mark]] = defaultdict(list)
        for file in files:
            self.strays = [stray for stray in self.strays if stray != str(file)]
            for name, marks in read_clicks(file, PADDING if is_open else len(self.classes)).items():
                if image := by_name.get(name) or self._image_named([name], file):
                    found[image] += marks
        for image, marks in found.items():
            if self.merge_objects:
                marks = [Mark(min(mark.label, 1), mark.points) for mark in marks]
            self.entries[image] = Drawing(marks, None)

    def _match(self, files: Sequence[Path], root: Path) -> None:
        """A file at the same path as an image wins over one that only has its name."""
        by_name = {self._name(image): image for image in self.images.files}
        names = {file: file.relative_to(root).with_suffix("").as_posix() for file in files}
        exact = {by_name[name] for name in names.values() if name in by_name}
        for file, name in names.items():
            if name in by_name:
                self._add(by_name[name], self._entry(file, root), file)
                continue
            image = self._image_named([name, *_stated_image(file)], file)
            if image is None:
                self.strays.append(str(file))
            elif image not in exact:
                self._add(image, self._entry(file, root), file)

    def _entry(self, file: Path, root: Path) -> Drawing | Path:
        listing = colour_map.listing_for(file, root) if file.suffix.lower() in PICTURES else None
        return colour_map.read_colour_map(file, listing, self.classes) if listing else file

    def _name(self, image: Path) -> str:
        return Path(self.images.name_of(image)).with_suffix("").as_posix()

    def _image_named(self, names: Iterable[str], file: Path) -> Path | None:
        with blaming(file, ""):
            return next(filter(None, map(self.images.find, names)), None)

    def _add(self, image: Path, entry: Drawing | Path, file: Path) -> None:
        if image in self.entries:
            raise InputError(f"{file} and {self._origins[image].name} are labels for one image")
        self.entries[image], self._origins[image] = entry, file


def _holds_clicks(file: Path, start: str) -> bool:
    return file.suffix.lower() not in (*PICTURES, ".xml") and not labelme.recognises(start)


def _stated_image(file: Path) -> list[str]:
    return labelme.image_names(file) if labelme.recognises(read_start(file)) else []
