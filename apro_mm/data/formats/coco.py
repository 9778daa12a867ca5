"""COCO JSON."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pycocotools import mask as mask_utils

from apro_mm.data.annotations import Record
from apro_mm.data.files import blaming, new_folder, read_json, replacing, whole_number
from apro_mm.data.formats.coco_boxes import read_box, settle_units
from apro_mm.data.images import copy_as_shown
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import encoded
from apro_mm.data.names import clean_name
from apro_mm.data.outlines import edge_outlines
from apro_mm.data.reading.collector import stated_size
from apro_mm.data.reading.report import BOXES, IMAGES, Report
from apro_mm.data.reading.source import Source
from apro_mm.data.seals import seal
from apro_mm.errors import AmbiguityError, InputError
from apro_mm.log import logger
from apro_mm.progress import progress_bar

Identifier = int | str


def recognises(start: str) -> bool:
    if start.startswith("["):  # results, which `read_coco` refuses by that name
        return '"image_id"' in start and '"category_id"' in start
    sections = r'"(images|categories)"\s*:\s*\[\s*[{\]]|"category_id"\s*:'
    return start.startswith("{") and bool(re.search(sections, start))


def read(source: Source) -> Record:
    path = _the_one_file(source)
    if source.classes is not None:
        raise InputError(f"{path} names its own classes, so leave --classes out")

    def find_image(image: Record) -> None:
        name = _file_name(image)
        size = stated_size(image.get("width"), image.get("height"))
        plain = source.images.root / name
        found = plain if os.path.isfile(plain) else source.images.find(name) or plain
        image.update(source.image_fields(found, size))
        if found == plain:  # as the user wrote it
            image["file_name"] = name

    return _read(path, source.report, find_image)


def _the_one_file(source: Source) -> Path:
    files = list(source.files.values())
    # COCO's own folder has captions and keypoints beside these.
    files = [path for path in files if path.name.startswith("instances")] or files
    if len(files) > 1:
        raise InputError(f"{files[0]} and {files[1]} are both COCO files; name the one to read")
    return files[0]


def read_coco(path: str | Path) -> Record:
    """A COCO file with its standard fields checked and made regular, and all others kept.

    Numbers are numbers, file names use forward slashes, boxes are upright and in pixels, and every
    annotation has an `id` of its own, `area` and `iscrowd`. Any bad record is an error.
    """
    return _read(path, Report(strict=True), _read_image)


def _read(path: str | Path, report: Report, read_image: Callable[[Record], None]) -> Record:
    coco = _read_sections(path)
    categories = _read_categories(path, coco)
    images = _read_images(path, coco, report, read_image)
    boxes = []
    for index, annotation in enumerate(coco["annotations"]):
        with report.record(BOXES, path, f"annotations[{index}]"):
            annotation = _as_record(annotation)
            for field, known in (("image_id", images), ("category_id", categories)):
                if (key := _identifier(annotation[field], field)) not in known:
                    raise ValueError(f"{field} {key!r} is not listed in the file")
                annotation[field] = known[key]
            if annotation["image_id"] is not None:  # or else its image was skipped
                read_box(annotation, report)
                if annotation.get("id") is not None:
                    _identifier(annotation["id"], "id")
                boxes.append(annotation)
    coco["annotations"] = boxes
    _give_own_ids(boxes, report)
    _drop_unused_twins(path, coco)
    settle_units(coco, path, report)
    return coco


def _read_sections(path: str | Path) -> Record:
    coco = read_json(path)
    if isinstance(coco, list) and coco and isinstance(coco[0], dict) and "image_id" in coco[0]:
        raise InputError(
            f"{path}: these are COCO results, which name no image or class. Put the list as "
            "`annotations` into a file that has the images and categories"
        )
    if not isinstance(coco, dict):
        raise InputError(f"{path}: expected an object with images, annotations and categories")
    coco.setdefault("annotations", [])
    for name in ("images", "categories", "annotations"):
        if not isinstance(coco.get(name), list):
            raise InputError(f"{path}: expected a list named {name!r}")
    return coco


def _read_categories(path: str | Path, coco: Record) -> dict[Identifier, Any]:
    ids = _Ids(coco["categories"])
    for index, category in enumerate(coco["categories"]):
        with blaming(path, f"categories[{index}]"):
            ids.enter(_as_record(category), f"{path}, categories[{index}]")
            category["name"] = clean_name(category["name"])
    return ids.known


def _read_images(
    path: str | Path, coco: Record, report: Report, read_image: Callable[[Record], None]
) -> dict[Identifier, Any]:
    """Each id by its `_identifier`. That of an image that was skipped is None."""
    ids, good = _Ids(coco["images"]), []
    for index, image in enumerate(progress_bar(coco["images"], "Checking images", delay=2)):
        with report.record(IMAGES, path, f"images[{index}]"):
            key = ids.enter(_as_record(image), f"{path}, images[{index}]")
            ids.known[key] = None
            read_image(image)
            ids.known[key] = image["id"]
            good.append(image)
    coco["images"] = good
    return ids.known


class _Ids:
    """Beside an id such as "007" or "cat", all ids that are text are names, and stay so."""

    def __init__(self, records: list) -> None:
        self.has_names = any(isinstance(r, dict) and _is_name(r.get("id")) for r in records)
        self.known: dict[Identifier, Any] = {}

    def enter(self, record: Record, place: str = "") -> Identifier:
        if (key := _identifier(record["id"], "id")) in self.known:
            raise AmbiguityError(f"{place}: id {key!r} is used twice")
        stays = self.has_names and isinstance(record["id"], str)
        record["id"] = self.known[key] = record["id"] if stays else key
        return key


def _give_own_ids(annotations: list[Record], report: Report) -> None:
    """Nothing refers to these ids, so tools leave them out, or count from 1 in every image."""
    ids, unnamed = _Ids(annotations), []
    for annotation in annotations:
        if annotation.get("id") is None:
            unnamed.append(annotation)
        elif _identifier(annotation["id"], "id") in ids.known:
            report.count("Annotations given a new id, as theirs was used twice")
            unnamed.append(annotation)
        else:
            ids.enter(annotation)
    last = max((key for key in ids.known if isinstance(key, int)), default=0)
    for new_id, annotation in enumerate(unnamed, last + 1):
        annotation["id"] = new_id


def _drop_unused_twins(path: str | Path, coco: Record) -> None:
    """Roboflow lists a parent of all classes, which may have the name of one."""
    used = {annotation["category_id"] for annotation in coco["annotations"]}
    kept: dict[str, Record] = {}
    for category in sorted(coco["categories"], key=lambda each: each["id"] not in used):
        if kept.setdefault(category["name"], category) is not category and category["id"] in used:
            raise InputError(f"{path}: two categories are named {category['name']!r}")
    coco["categories"] = [each for each in coco["categories"] if kept[each["name"]] is each]


def _as_record(value: Any) -> Record:
    if not isinstance(value, dict):
        raise ValueError(f"expected an object, got {value!r}")
    return value


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and not re.fullmatch(r"\s*(0|-?[1-9]\d*)\s*", value)


def _identifier(value: Any, name: str) -> Identifier:
    """7 and "7" are the same id. Some tools use names as ids."""
    if isinstance(value, str) and not value.strip().removeprefix("-").isdecimal():
        return value
    return whole_number(value, name)


def _file_name(image: Record) -> str:
    if "file_name" not in image and isinstance(image.get("coco_url"), str):  # LVIS
        return "/".join(image["coco_url"].split("/")[-2:])
    if not isinstance(image["file_name"], str):
        raise ValueError(f"file_name must be text, got {image['file_name']!r}")
    return image["file_name"].replace("\\", "/")


def _read_image(image: Record) -> None:
    image["file_name"] = _file_name(image)
    for field in ("width", "height"):
        image[field] = whole_number(image[field], field)
        if image[field] <= 0:
            raise ValueError(f"{field} must be positive, got {image[field]}")


def write(masked: MaskedSet, out: Path) -> None:
    """To a .json file. Several splits may go to a folder instead, with their images, for CVAT."""
    shift = 0 in masked.names and not masked.has_own_ids
    if 0 in masked.names and not shift:
        logger.warning("The category id 0 is kept, but CVAT takes it to mean no label.")
    if out.suffix.lower() == ".json":
        return _write_file(masked, masked.coco, out, shift)
    with new_folder(out) as folder:
        for split in masked.splits:
            images = []
            for stem, image in (pair for pair in masked.stems() if pair[1]["split"] == split):
                copy = copy_as_shown(masked.folder / image["file_name"], folder / "images", stem)
                name = copy.relative_to(folder / "images" / split).as_posix()
                own = {key: value for key, value in image.items() if key != "name_in_split"}
                images.append(dict(own, file_name=name))
            ids = {image["id"] for image in images}
            annotations = [each for each in masked.coco["annotations"] if each["image_id"] in ids]
            coco = dict(
                images=images, categories=masked.coco["categories"], annotations=annotations
            )
            _write_file(masked, coco, folder / f"annotations/instances_{split}.json", shift)


def _write_file(masked: MaskedSet, coco: Record, out: Path, shift: bool) -> None:
    """One annotation at a time, so that the masks are never all in memory."""
    others = {name: part for name, part in coco.items() if name != "annotations"}
    others.setdefault("info", {})  # which some versions of pycocotools need
    if shift:
        others["categories"] = [dict(each, id=each["id"] + 1) for each in coco["categories"]]
    with replacing(out) as partial:
        with partial.open("w") as file:
            file.write(json.dumps(others).removesuffix("}") + ', "annotations": [')
            for index, annotation in enumerate(map(masked.finished, coco["annotations"])):
                if masked.as_polygons and isinstance(annotation.get("segmentation"), dict):
                    annotation = _with_polygons(annotation, masked)
                if shift:
                    annotation = dict(annotation, category_id=annotation["category_id"] + 1)
                file.write((", " if index else "") + json.dumps(annotation))
            file.write("]}")
        seal(partial)


def _with_polygons(annotation: Record, masked: MaskedSet) -> Record:
    """Also for a crowd or an empty mask, as Label Studio's importer fails on any run lengths."""
    height, width = size = annotation["segmentation"]["size"]
    parts = masked.outlines(annotation, dict(height=height, width=width), edge_outlines)
    outlines = [part.ravel().tolist() for part in parts]
    area = int(mask_utils.area(encoded(outlines, size))) if outlines else 0
    return dict(annotation, segmentation=outlines, area=area)
