"""Builds the COCO structure for formats that name their images and classes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from apro_mm.data.annotations import Record, add_box
from apro_mm.data.files import whole_number
from apro_mm.data.names import class_index, clean_name, plain_name
from apro_mm.data.reading.report import BOXES, IMAGES
from apro_mm.data.reading.source import Source
from apro_mm.errors import AmbiguityError, InputError


class Collector:
    """Categories count from 1: in the order of `names`, or the tool's, or else of the alphabet."""

    def __init__(self, source: Source, names: Mapping[int, str] | None = None) -> None:
        self.source, self.report = source, source.report
        self.coco: Record = dict(images=[], annotations=[])
        self._given = list((names or source.given_names() or {}).values())
        self._given_as: dict[str, list[str]] = defaultdict(list)
        for name in self._given:
            self._given_as[plain_name(name)].append(name)
        self._declared: dict[str, None] = {}
        self._spellings: dict[str, tuple[str, Path]] = {}
        self._labelled: dict[str, str] = {}
        self._path, self._place, self._box_place = Path(), "", ""

    @contextmanager
    def image_record(self, path: Path, place: str = "") -> Iterator[None]:
        """Reads one image's labels. After a fault, nothing of that image stays."""
        self._path, self._place = path, place
        lengths = {section: len(records) for section, records in self.coco.items()}
        with self.report.record(IMAGES, path, place):
            yield
            return
        for section, length in lengths.items():
            del self.coco[section][length:]

    def box_record(self, place: str) -> AbstractContextManager[None]:
        self._box_place = place
        return self.report.record(BOXES, self._path, place)

    def declare(self, names: Iterable[Any]) -> None:
        """The classes that the tool lists, used or not."""
        self._declared.update(dict.fromkeys(map(clean_name, names)))

    def add_image(
        self,
        *names: str,
        size: tuple[Any, Any] = (None, None),
        embedded: Callable[[], Path] | None = None,
    ) -> Record:
        """The first of these names that finds an image. Tools leave a `size` out, or write 0.

        If none does, `embedded` unpacks the copy that the labels hold.
        """
        images = self.source.images
        path = next(filter(None, map(images.find, filter(None, names))), None)
        if path is None and embedded:
            path = embedded()
            self.report.count("Images taken from the copies within their labels")
        if path is None:
            which = f"named {names[0]!r}" if self._place else "of its name"
            raise ValueError(f"there is no image {which} in {images.root}")
        fields = self.source.image_fields(path, stated_size(*size))
        label = f"{self._path}, {self._place}".removesuffix(", ")
        if (first := self._labelled.setdefault(fields["file_name"], label)) != label:
            raise InputError(f"{label} and {first} are labels for one image, {path}")
        self.coco["images"].append(dict(id=len(self.coco["images"]) + 1, **fields))
        return self.coco["images"][-1]

    def add_box(self, name: Any, bbox: list[float], **fields: Any) -> Record:
        """Adds an annotation to the last image, and returns it."""
        add_box(self.coco, self._class_of(clean_name(name)), bbox)
        self.coco["annotations"][-1].update(fields)
        return self.coco["annotations"][-1]

    def leave_out(self, kind: str) -> None:
        self.report.count(f"Shapes left out, as a {kind!r} encloses nothing")

    def finish(self) -> Record:
        used = {annotation["category_id"] for annotation in self.coco["annotations"]}
        classes = self._given or [*self._declared, *sorted(used - set(self._declared))]
        ids = {name: index for index, name in enumerate(classes, 1)}
        for annotation in self.coco["annotations"]:
            annotation["category_id"] = ids[annotation["category_id"]]
        return dict(self.coco, categories=[dict(id=i, name=name) for name, i in ids.items()])

    def _class_of(self, name: str) -> str:
        if self._given:
            alike = self._given_as.get(plain_name(name)) or self._given
            return alike[class_index(name, alike)]
        if name not in self._declared:
            first, where = self._spellings.setdefault(plain_name(name), (name, self._path))
            if first != name:
                raise AmbiguityError(
                    f"{self._path}, {self._box_place}: is {name!r} the class {first!r} of "
                    f"{where.name}? List the classes in a --classes file"
                )
        return name


def stated_size(width: Any, height: Any) -> tuple[int, int] | None:
    sides = [
        0 if side is None or not str(side).strip() else whole_number(side, name)
        for name, side in (("width", width), ("height", height))
    ]
    return (sides[0], sides[1]) if all(sides) else None
