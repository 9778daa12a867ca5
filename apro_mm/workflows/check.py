"""What `apro-mm check` does: describing a set of boxes, and drawing some."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from apro_mm.data.annotations import (
    Record,
    annotations_by_image,
    clipped_box,
    has_mask,
    is_ignored,
    ordered_categories,
)
from apro_mm.data.drawing import MOST_CAPTIONS
from apro_mm.data.files import refuse_to_overwrite, replacing
from apro_mm.data.fonts import draw_text
from apro_mm.data.images import COMMON_SUFFIXES, read_rgb
from apro_mm.data.masks import box_of, check_masks
from apro_mm.data.pictures import GAP, TEXT_HEIGHT, colour
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.data.reading.shapes import overhang
from apro_mm.errors import InputError

COLUMNS, MOST_TILES, TILE = 4, 16, 400


def describe(boxes: BoxSet) -> Iterator[str]:
    coco = boxes.coco
    annotations, images = coco["annotations"], coco["images"]
    counts = Counter(each["category_id"] for each in annotations)
    yield "\n    Boxes  Class"
    for category in ordered_categories(coco):
        yield f"{counts[category['id']]:9,}  {_printable(category['name'])} (id {category['id']})"
    yield f"\n{'':16}{'least':>8}{'median':>8}{'most':>8}"
    groups = annotations_by_image(annotations)
    for title, values in {
        "Image width": [image["width"] for image in images],
        "Image height": [image["height"] for image in images],
        "Box width": [each["bbox"][2] for each in annotations],
        "Box height": [each["bbox"][3] for each in annotations],
        "Boxes an image": [len(groups.get(image["id"], [])) for image in images],
    }.items():
        if values:
            yield f"{title:16}" + "".join(f"{v:8,.0f}" for v in np.percentile(values, [0, 50, 100]))
    yield f"\n{sum(map(has_mask, annotations)):,} boxes have masks."
    yield from list(_faults(boxes)) or ["No box is at fault."]


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _faults(boxes: BoxSet) -> Iterator[str]:
    images, seen = {image["id"]: image for image in boxes.coco["images"]}, set()
    counts: Counter[str] = Counter()
    first: dict[str, str] = {}
    try:
        check_masks(boxes.coco, boxes.label_files[0])
        has_sound_masks = True
    except InputError as error:
        has_sound_masks = False
        yield f"The masks cannot be used: {error}"
    for annotation in boxes.coco["annotations"]:
        image = images[annotation["image_id"]]
        key = image["id"], annotation["category_id"], *annotation["bbox"]
        fault = _fault(annotation, image, is_repeated=key in seen)
        if not fault and has_sound_masks and _is_off_its_mask(annotation, image):
            fault = "are far from their own masks"
        if fault:
            counts[fault] += 1
            first.setdefault(fault, image["file_name"])
        seen.add(key)
    for fault, count in counts.most_common():
        yield f"Boxes that {fault}: {count:,}, first in {_printable(first[fault])}."


def _is_off_its_mask(annotation: Record, image: Record) -> bool:
    """Whether under half of the box round the mask is in the stated one."""
    if not has_mask(annotation):
        return False
    own = np.array(box_of(annotation["segmentation"], (image["height"], image["width"])))
    stated = np.add(annotation["bbox"], [-1, -1, 2, 2])
    shared = np.minimum(own[:2] + own[2:], stated[:2] + stated[2:]) - np.maximum(own, stated)[:2]
    return bool(shared.clip(0).prod() < own[2:].prod() / 2)


def _fault(annotation: Record, image: Record, is_repeated: bool) -> str | None:
    if is_ignored(annotation):
        return "are crowds or ignored, which training skips"
    if clipped_box(annotation, image) is None:
        return "are under a pixel or outside their image, which training skips"
    if overhang(annotation["bbox"], image["width"], image["height"]) > 0.01:
        return "overhang their image, and are clipped"
    return "repeat another" if is_repeated else None


def draw_sheet(boxes: BoxSet, path: Path) -> int:
    """Draws images from all through the set, those with boxes first, and returns how many."""
    if path.suffix.lower() not in COMMON_SUFFIXES:
        raise InputError(f"--out must name a .jpg or a .png file, got {path}")
    images, groups = boxes.coco["images"], annotations_by_image(boxes.coco["annotations"])
    refuse_to_overwrite([path], (boxes.folder / image["file_name"] for image in images))
    images = [image for image in images if image["id"] in groups] or images
    count = min(len(images), MOST_TILES)
    step_x, step_y = TILE + GAP, TILE + TEXT_HEIGHT
    size = step_x * min(count, COLUMNS), step_y * math.ceil(count / COLUMNS)
    sheet = Image.new("RGB", size, "white")
    for index in range(count):
        image = images[index * len(images) // count]
        x, y = index % COLUMNS * step_x, index // COLUMNS * step_y
        sheet.paste(_tile(boxes, image, groups.get(image["id"], [])), (x, y + TEXT_HEIGHT))
        draw_text(ImageDraw.Draw(sheet), (x, y + 6), image["file_name"][-48:], "black", 14)
    with replacing(path) as partial:
        sheet.save(partial, quality=92)
    return count


def _tile(boxes: BoxSet, image: Record, annotations: Sequence[Record]) -> Image.Image:
    scale = TILE / max(image["width"], image["height"])
    size = max(round(image["width"] * scale), 1), max(round(image["height"] * scale), 1)
    tile = Image.fromarray(read_rgb(boxes.folder / image["file_name"])).resize(size)
    classes = {
        c["id"]: (colour(i), c["name"]) for i, c in enumerate(ordered_categories(boxes.coco))
    }
    pen = ImageDraw.Draw(tile)
    for annotation in annotations:
        if box := clipped_box(annotation, image):
            x0, y0, x1, y1 = (scale * value for value in box)
            tint, name = classes[annotation["category_id"]]
            pen.rectangle((x0, y0, x1, y1), outline=tint, width=2)
            if len(annotations) <= MOST_CAPTIONS:
                draw_text(pen, (x0 + 3, y0), name, tint, 14, stroke_width=1, stroke_fill="black")
    return tile
