"""Boxes in any of the formats that people have, as one COCO structure."""

from __future__ import annotations

import logging
import os
from pathlib import Path
from typing import NamedTuple

from apro_mm.data.annotations import Record
from apro_mm.data.formats import format_choices
from apro_mm.data.plurals import counted
from apro_mm.data.provenance import remembered_images
from apro_mm.data.reading.discovery import OTHER_SPLITS, Search
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.data.reading.report import Report
from apro_mm.data.reading.source import Source
from apro_mm.errors import InputError
from apro_mm.log import logger


class BoxSet(NamedTuple):
    """What was read.

    Attributes:
        coco: As `read_coco` gives it. Every image is whole, and of its stated size.
        folder: Where the images' file names start.
        summary: One line on what was found.
        warnings: What was skipped or assumed, a line each.
    """

    coco: Record
    folder: Path
    label_files: list[Path]
    summary: str
    warnings: list[str]

    def announce(self) -> BoxSet:
        print(self.summary, *self.warnings, sep="\n", flush=True)
        return self

    def logged(self) -> BoxSet:
        logger.info(self.summary)
        for warning in self.warnings:
            level = logging.INFO if warning.startswith(OTHER_SPLITS) else logging.WARNING
            logger.log(level, warning, extra=dict(is_output=True))
        return self


def load_boxes(
    ann: Path,
    images: Path | None = None,
    classes: Path | None = None,
    format: str | None = None,
    split: str | None = None,
    strict: bool = False,
    usual_split: str = "train",
    decodes: bool = False,
) -> BoxSet:
    """Reads one split of a set, and checks its images.

    Args:
        ann: A set's root, a data.yaml, a label file or a folder of them.
        images: The folder of the images, if they are not where the labels say.
        classes: A file of class names.
        format: One of `format_choices()`. By default the content decides.
        split: "train", "val" or "test". By default the only one, or else `usual_split`.
        strict: Whether one bad record refuses the set. By default, only many do.
        decodes: Whether to decode every JPEG, as `strict` does, so that none fails later.
    """
    choices = format_choices()
    if format is not None and format not in choices:
        raise InputError(f"unknown format {format!r}; the formats are {', '.join(choices)}")
    kind, reading = choices[format] if format else (None, "")
    report, images = Report(strict), images or remembered_images(ann)
    search = Search(ann, images, classes, kind, split, usual_split, report.notes)
    found = search.run()
    source = Source(
        found.files,
        found.root,
        found.images,
        found.classes,
        report,
        found.whole,
        reading,
        subset=search.subset,
        decodes=decodes or strict,
    )
    coco = source.settled(found.format.module.read(source))
    report.refuse_if_many_are_bad()
    folder = images or _narrowed(coco, found.images)

    split_name = f", {found.images.split} split" if found.images.split else ""
    sections = dict(images="image", annotations="box", categories="class")
    counts = ", ".join(counted(len(coco[key]), word) for key, word in sections.items())
    summary = f"{ann}: {found.format.title}{split_name}; {counts}; the images are in {folder}"
    return BoxSet(coco, folder, list(found.files.values()), summary, report.lines())


def splits_of(
    ann: Path, images: Path | None, classes: Path | None, format: str | None
) -> list[str]:
    """The splits that a set's root or its data.yaml has, beside the one that training reads."""
    kind = format_choices()[format][0] if format else None
    search = Search(ann, images, classes, kind)
    search.run()
    return search.other_splits


def read_boxes(
    ann: Path,
    images: Path | None = None,
    classes: Path | None = None,
    format: str | None = None,
    split: str | None = None,
    strict: bool = False,
) -> Record:
    """The `coco` of `load_boxes`, whose warnings are logged.

    Without `images`, file names start at `ann`, or at its folder if it is a file.
    """
    boxes = load_boxes(ann, images, classes, format, split, strict)
    for warning in boxes.warnings:
        logging.getLogger(__name__).warning(warning)
    if images is None:
        _rebase(boxes.coco, boxes.folder, ann if ann.is_dir() else ann.parent)
    return boxes.coco


def _narrowed(coco: Record, images: ImageFolder) -> Path:
    """Images that had to be searched for are named from the deepest folder that has them all."""
    if not images.was_searched or not coco["images"]:
        return images.root
    paths = [os.path.abspath(images.root / image["file_name"]) for image in coco["images"]]
    folder = Path(os.path.commonpath([os.path.dirname(path) for path in paths]))
    _rebase(coco, images.root, folder)
    return folder


def _rebase(coco: Record, old: Path, new: Path) -> None:
    for image in coco["images"]:
        image["file_name"] = ImageFolder(new).name_of(old / image["file_name"])
