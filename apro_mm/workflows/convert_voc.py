"""VOC2012 and SBD, as the augmented set that the paper trains on."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from apro_mm.data.files import read_stems, replacing, write_json
from apro_mm.data.images import checked_size, read_label_png, write_label_png
from apro_mm.data.masks import mask_fields
from apro_mm.errors import InputError
from apro_mm.progress import progress_bar

VOC_CLASSES = (
    "aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow",
    "diningtable", "dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa",
    "train", "tvmonitor",
)  # fmt: skip
VOID = 255


class Labels(NamedTuple):
    """One image's [H, W] class map and instance map, and the class of each instance number."""

    image: Path
    classes: np.ndarray
    instances: np.ndarray
    categories: dict[int, int]


def convert_voc(voc: Path, sbd: Path, out: Path) -> dict[str, int]:
    """Writes what the VOC configs read, and returns the number of images in each split.

    Args:
        voc: The folder VOCdevkit/VOC2012.
        sbd: The folder benchmark_RELEASE/dataset.
    """
    lists = voc / "ImageSets/Segmentation"
    voc_train, val = (read_stems(lists / name) for name in ("train.txt", "val.txt"))
    if not val:
        raise InputError(f"{lists / 'val.txt'} is empty, so validation images would be trained on")
    in_sbd = {*read_stems(sbd / "train.txt"), *read_stems(sbd / "val.txt")}
    in_voc = {*voc_train, *val}  # VOC's own masks are the finer ones
    splits = {"train": sorted((in_sbd | in_voc) - set(val)), "val": val}
    for split, stems in splits.items():
        images: list[dict] = []
        annotations: list[dict] = []
        for image_id, stem in enumerate(progress_bar(stems, split, unit="image"), 1):
            labels = _read_voc(voc, stem) if stem in in_voc else _read_sbd(sbd, stem)
            width, height = checked_size(labels.image, labels.instances.shape[::-1])
            images.append(dict(id=image_id, file_name=f"{stem}.jpg", width=width, height=height))
            for fields in _objects(labels):
                annotations.append(dict(id=len(annotations) + 1, image_id=image_id, **fields))
            _link(labels.image, out / split / f"{stem}.jpg")
            write_label_png(out / "classes" / f"{stem}.png", labels.classes)
        categories = [dict(id=index, name=name) for index, name in enumerate(VOC_CLASSES, 1)]
        content = dict(info={}, images=images, annotations=annotations, categories=categories)
        write_json(out / "annotations" / f"voc_2012_{split}.json", content)
    return {split: len(stems) for split, stems in splits.items()}


def _objects(labels: Labels) -> Iterator[dict]:
    for number, category in labels.categories.items():
        if (mask := labels.instances == number).any():
            yield dict(category_id=category, iscrowd=0, **mask_fields(mask))


def _read_voc(voc: Path, stem: str) -> Labels:
    class_file = voc / "SegmentationClass" / f"{stem}.png"
    instances = read_label_png(voc / "SegmentationObject" / f"{stem}.png")
    classes = read_label_png(class_file)
    if classes.shape != instances.shape:
        raise InputError(f"{class_file}: its size differs from the object mask's")
    categories = {}
    for number in np.setdiff1d(instances, [0, VOID]).tolist():
        votes = np.bincount(classes[instances == number], minlength=256)[1 : len(VOC_CLASSES) + 1]
        if not votes.any():
            raise InputError(f"{class_file}: no class lies under object {number}")
        categories[number] = int(votes.argmax()) + 1
    return Labels(voc / "JPEGImages" / f"{stem}.jpg", classes, instances, categories)


def _read_sbd(sbd: Path, stem: str) -> Labels:
    path = sbd / "inst" / f"{stem}.mat"
    try:
        record = loadmat(str(path))["GTinst"][0, 0]
        instances, listed = record["Segmentation"], record["Categories"].ravel().astype(np.uint8)
        classes = np.insert(listed, 0, 0)[instances]
    except (OSError, KeyError, IndexError, ValueError, MatReadError) as error:
        raise InputError(f"{path}: not an SBD instance file ({error})") from None
    return Labels(
        sbd / "img" / f"{stem}.jpg", classes, instances, dict(enumerate(listed.tolist(), 1))
    )


def _link(source: Path, target: Path) -> None:
    """A hard link, which takes no space, or else a copy."""
    if target.exists() and target.samefile(source):
        return
    with replacing(target, durable=False) as partial:
        try:
            os.link(source.resolve(), partial)
        except OSError:
            shutil.copyfile(source, partial)
