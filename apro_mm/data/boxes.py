"""Boxes in any of the formats that people have, as one COCO structure."""

from __future__ import annotations

from pathlib import Path

from apro_mm.data.annotations import Record
from apro_mm.data.formats import BOX_FORMATS
from apro_mm.errors import InputError


def read_boxes(ann: Path, images: Path, classes: Path | None = None) -> Record:
    """What `read_coco` gives, after checking that every image is whole and of its stated size.

    Args:
        ann: A COCO file, or a folder of VOC XML or YOLO text files, or one such file.
        images: The folder of the images.
        classes: A file of class names, for VOC and YOLO.
    """
    if not images.is_dir():
        raise InputError(f"{images}: there is no such folder of images")
    found = [each for each in BOX_FORMATS if each.module.holds(ann, classes)]
    if len(found) > 1:
        raise InputError(f"{ann}: it holds both VOC .xml and YOLO .txt labels; keep them apart")
    if not found:
        raise InputError(f"{ann}: no VOC .xml or YOLO .txt label is here; for COCO, name the file")
    return found[0].module.read(ann, images, classes)
