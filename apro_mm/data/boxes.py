"""Boxes in any of the formats that people have, as one COCO structure."""

from __future__ import annotations

from pathlib import Path

from tqdm import tqdm

from apro_mm.data.coco import Record, read_coco
from apro_mm.data.images import checked_size, files_under
from apro_mm.data.names import read_class_names
from apro_mm.data.voc_boxes import read_voc_boxes
from apro_mm.data.yolo import find_class_names, label_files, read_yolo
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
    if not ann.is_dir() and ann.suffix.lower() not in (".xml", ".txt"):
        if classes is not None:
            raise InputError(f"{ann} names its own classes; {classes} is for VOC or YOLO labels")
        coco = read_coco(ann)
        for image in tqdm(coco["images"], "Checking images", delay=2):
            checked_size(images / image["file_name"], (image["width"], image["height"]))
        return coco

    xml, text = files_under(ann, [".xml"]), label_files(ann, classes)
    if xml and text:
        raise InputError(f"{ann}: it holds both VOC .xml and YOLO .txt labels; keep them apart")
    if not xml and not text:
        raise InputError(f"{ann}: no VOC .xml or YOLO .txt label is here; for COCO, name the file")
    if text and classes is None:
        classes = find_class_names(ann)
    names = read_class_names(classes) if classes else None
    if xml:
        return read_voc_boxes(xml, images, names)
    return read_yolo(text, images, names, whole=ann.is_dir())
