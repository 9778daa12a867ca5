"""YOLO's text files: a file an image, and a line an object."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from apro_mm._compat.renames import former_names
from apro_mm.data.annotations import Record, add_box, is_ignored
from apro_mm.data.files import blaming, new_folder, number, read_text, whole_number
from apro_mm.data.folders import file_key
from apro_mm.data.formats.yolo_lines import FARTHEST as FARTHEST
from apro_mm.data.formats.yolo_lines import annotation_fields, fields_of, layout_of
from apro_mm.data.formats.yolo_project import find_class_names, has_keypoints, is_name_file
from apro_mm.data.images import copy_as_shown, files_under
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.names import read_class_names
from apro_mm.data.outlines import inset_outlines, joined
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.data.reading.report import BOXES, IMAGES
from apro_mm.data.reading.source import Source
from apro_mm.errors import InputError
from apro_mm.log import logger
from apro_mm.progress import progress_bar

NO_VAL = "There is no val split, so Ultralytics would validate on the training images."


class Line(NamedTuple):
    number: int
    label: int
    values: tuple[float, ...]


class LabelFile(NamedTuple):
    path: Path
    image: Record
    lines: list[Line]


def recognises(start: str) -> bool:
    rows = [fields for line in start.splitlines()[:5] if (fields := fields_of(line))]
    return any(len(row) >= 5 and all(re.match(r"[-+.]*\d", f) for f in row[:5]) for row in rows)


def read(source: Source) -> Record:
    places = [source.root, *list(source.files.values())[:1]]
    names_file = source.classes or next(filter(None, map(find_class_names, places)), None)
    if names_file is None:
        source.report.notes.append("No list of class names was found; --classes takes one.")
    names = read_class_names(names_file) if names_file else None
    return _read(source, names, has_keypoints([*places, *filter(None, [names_file])]))


def read_yolo(
    files: Mapping[str, Path], folder: Path, names: Mapping[int, str] | None, whole: bool = True
) -> Record:
    """A category's id is its YOLO index, and so is its name if there are no `names`.

    Args:
        files: As `files_under` gives them.
        folder: Holds an image of each file's name.
        whole: Whether its other images belong to the set, as images without objects.
    """
    return _read(Source(files, folder, ImageFolder(folder), whole=whole), names, False)


def label_files(ann: Path, classes: Path | None) -> dict[str, Path]:
    """The text files at `ann`, without the lists of classes that tools put among them."""
    return {
        key: path
        for key, path in files_under(ann, [".txt"]).items()
        if not is_name_file(path) and not (classes and path.resolve() == classes.resolve())
    }


def _read(source: Source, names: Mapping[int, str] | None, are_poses: bool) -> Record:
    labelled, claimed = _read_files(source, names)
    source.report.refuse_if_many_are_bad()
    with blaming(source.root, ""):
        every_line = [line.values for file in labelled.values() for line in file.lines]
        layout = layout_of(every_line, source.reading, are_poses)
    for path in progress_bar(_unlabelled(source, claimed), "Checking images", delay=2):
        with source.report.record(IMAGES, path):
            labelled[path] = LabelFile(path, source.image_fields(path), [])

    coco: Record = dict(images=[], annotations=[])
    for image_id, (_, (path, image, lines)) in enumerate(sorted(labelled.items()), 1):
        coco["images"].append(dict(id=image_id, **image))
        for line in lines:
            try:
                with blaming(path, f"line {line.number}"):
                    fields = annotation_fields(line.values, layout, image["width"], image["height"])
                    add_box(coco, line.label, fields.pop("bbox"), **fields)
            except InputError as error:  # the line has been counted
                source.report.skip(BOXES, str(error))
    names = names or {i: str(i) for i in sorted({a["category_id"] for a in coco["annotations"]})}
    return dict(coco, categories=[dict(id=index, name=name) for index, name in names.items()])


def _read_files(
    source: Source, names: Mapping[int, str] | None
) -> tuple[dict[Path, LabelFile], dict[Path, str]]:
    """The files that could be read, and the key of every file, both by their images."""
    labelled: dict[Path, LabelFile] = {}
    claimed: dict[Path, str] = {}
    for key, path in source.each_file():
        with source.report.record(IMAGES, path):
            if (image := source.images.find(key)) is None:
                raise ValueError(f"there is no image of its name in {source.images.root}")
            if (first := claimed.setdefault(image, key)) != key:
                raise ValueError(f"it and {source.files[first]} are labels for one image, {image}")
            fields, lines = source.image_fields(image), []
            for index, text in enumerate(read_text(path).splitlines(), 1):
                if words := fields_of(text):
                    with source.report.record(BOXES, path, f"line {index}"):
                        label = _label(words, names)
                        values = tuple(number(word, "a coordinate") for word in words[1:])
                        lines.append(Line(index, label, values))
            labelled[image] = LabelFile(path, fields, lines)
    return labelled, claimed


def _unlabelled(source: Source, claimed: dict[Path, str]) -> list[Path]:
    """The images that have no objects, as opposed to those of another split or set."""
    if not source.whole:
        return []
    images = source.images
    mirrors_labels = images.split is None and any(
        file_key(images.name_of(image.with_suffix(""))) == key for image, key in claimed.items()
    )
    takes_all = mirrors_labels or images.only is not None
    folders = {image.parent for image in claimed}
    return [f for f in images.files if f not in claimed and (takes_all or f.parent in folders)]


def _label(words: list[str], names: Mapping[int, str] | None) -> int:
    if re.match(r"[^\W\d]", words[0]):
        raise ValueError(
            f"the class must be a number, got {words[0]!r}. A name with numbers in pixels is not "
            "read, as those could be corners or sizes; a CSV file's header can say which"
        )
    label = whole_number(words[0], "the class")
    if label < 0:
        raise ValueError(f"the class must not be negative, got {label}")
    if names and label not in names:
        raise ValueError(f"the class is {label}, but there are {len(names)} class names")
    return label


def write(masked: MaskedSet, out: Path) -> None:
    indices = _indices(masked.names)
    with new_folder(out) as folder:
        # Ultralytics finds a label by swapping the last "images" in its image's path.
        for stem, image, objects in masked.by_image(without=["images"]):
            lines = []
            masked.left_out["crowds"] += sum(map(is_ignored, objects))
            for annotation in (each for each in objects if not is_ignored(each)):
                if parts := masked.outlines(annotation, image, inset_outlines):
                    points = joined(parts) / (image["width"], image["height"])
                    numbers = " ".join(f"{value:.6f}" for value in np.ravel(points))
                    lines.append(f"{indices[annotation['category_id']]} {numbers}\n")
            copy_as_shown(masked.folder / image["file_name"], folder / "images", stem)
            path = folder / "labels" / f"{stem}.txt"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("".join(lines))
        named = {indices[category]: name for category, name in masked.names.items()}
        names = [named.get(index, str(index)) for index in range(max(named, default=-1) + 1)]
        splits = {split: f"images/{split}" for split in masked.splits}
        first, text = next(iter(splits.values()), "images"), ""
        if "val" not in splits:
            logger.info(NO_VAL)
            text = f"# {NO_VAL}\n"
        project = dict(train=first, val=first) | splits | dict(names=names)
        (folder / "data.yaml").write_text(text + yaml.safe_dump(project, sort_keys=False))


def _indices(names: Mapping[int | str, str]) -> dict[int | str, int]:
    """Classes that came from YOLO with no list are named by their numbers, which they keep."""
    for shift in (0, 1):  # as they were read, or as a COCO file of ours has them
        if all(
            isinstance(key, int) and shift <= key < 10**4 and name == str(key - shift)
            for key, name in names.items()
        ):
            return {key: int(name) for key, name in names.items()}
    return {category: index for index, category in enumerate(names)}


__getattr__ = former_names(__name__)
