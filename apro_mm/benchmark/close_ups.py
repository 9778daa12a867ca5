"""Cutting a set of many small objects into close-ups, on which a small model can learn."""

from __future__ import annotations

import random
from pathlib import Path

from PIL import Image

from apro_mm.data.annotations import Record, annotations_by_image
from apro_mm.data.files import write_json
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import decoded, mask_fields

AN_IMAGE = 4
REACH = 2.5  # a window's side, in its object's longer sides
LEAST_SIDE = 24
LEAST_AREA = 0.005  # of the window, for what it shows of a neighbour


def write_close_ups(data: Path, out: Path) -> list[dict]:
    """Both folders hold annotations/{train,val}.json, train/ and val/. `data` needs true masks."""
    rows = []
    for split in ("train", "val"):
        coco = _cut(read_coco(data / f"annotations/{split}.json"), data / split, out / split)
        write_json(out / f"annotations/{split}.json", coco)
        rows.append(
            dict(split=split, **{key: str(len(coco[key])) for key in ("images", "annotations")})
        )
    return rows


def _cut(coco: Record, source: Path, target: Path) -> Record:
    target.mkdir(parents=True, exist_ok=True)
    draw, groups = random.Random(0), annotations_by_image(coco["annotations"])
    images: list[Record] = []
    annotations: list[Record] = []
    for image in coco["images"]:
        objects, rgb = groups.get(image["id"], []), read_rgb(source / image["file_name"])
        masks = [decoded(each["segmentation"], rgb.shape[:2]) for each in objects]
        for chosen in draw.sample(objects, min(AN_IMAGE, len(objects))):
            window, number = _window(chosen["bbox"], rgb.shape[:2], draw), len(images) + 1
            crop = Image.fromarray(rgb[window])
            crop.save(target / f"{number}.png")
            size = dict(width=crop.width, height=crop.height)
            images.append(dict(id=number, file_name=f"{number}.png", **size))
            for each, mask in zip(objects, masks, strict=True):
                if mask[window].mean() >= LEAST_AREA:
                    ids = dict(id=len(annotations) + 1, image_id=number, iscrowd=0)
                    fields = mask_fields(mask[window])
                    annotations.append(dict(ids, category_id=each["category_id"], **fields))
    return dict(images=images, annotations=annotations, categories=coco["categories"])


def _window(box: list[float], size: tuple[int, ...], draw: random.Random) -> tuple[slice, ...]:
    """Rows and columns of a square that holds the box at a random place, within the image."""
    x, y, width, height = box
    side, spans = max(round(REACH * max(width, height)), LEAST_SIDE), []
    for start, length, full in ((y, height, size[0]), (x, width, size[1])):
        first = max(min(round(start - draw.random() * (side - length)), full - side), 0)
        spans.append(slice(first, first + side))
    return tuple(spans)
