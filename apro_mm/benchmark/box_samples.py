"""Seeded samples of boxes whose true masks are known."""

from __future__ import annotations

import random
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from apro_mm.data.annotations import Record, annotations_by_image, clipped_box
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import decoded, mask_fields

IMAGES, BOXES_AN_IMAGE = 30, 6
LOOSEST = 0.1  # of a box's side, at each of its ends


class Sample(NamedTuple):
    """`truth` is a COCO structure with masks, and `folder` holds its images."""

    truth: Record
    folder: Path

    def boxes(self, loose: bool = False) -> Record:
        """Without the masks. `loose` moves each side outwards, as people draw them."""
        draw, images = random.Random(0), {image["id"]: image for image in self.truth["images"]}
        annotations = []
        for each in self.truth["annotations"]:
            x, y, width, height = each["bbox"]
            left, top, right, bottom = (
                loose * draw.uniform(0, LOOSEST) * side for side in (width, height, width, height)
            )
            wider = dict(bbox=[x - left, y - top, width + left + right, height + top + bottom])
            x0, y0, x1, y1 = clipped_box(wider, images[each["image_id"]]) or (x, y, x, y)
            kept = {key: each[key] for key in ("id", "image_id", "category_id", "iscrowd")}
            annotations.append(dict(kept, bbox=[x0, y0, x1 - x0, y1 - y0]))
        return dict(self.truth, annotations=annotations)

    def enlarged(self, side: int, folder: Path) -> Sample:
        """With this longer side, and smooth outlines. The images are written to `folder`."""
        images: list[Record] = []
        annotations = []
        groups = annotations_by_image(self.truth["annotations"])
        for image in self.truth["images"]:
            old = image["height"], image["width"]
            width, height = (round(each * side / max(old)) for each in old[::-1])
            photo = Image.fromarray(read_rgb(self.folder / image["file_name"]))
            name = f"{len(images)}.jpg"
            photo.resize((width, height), Image.Resampling.BICUBIC).save(folder / name, quality=95)
            images.append(dict(image, file_name=name, width=width, height=height))
            for each in groups[image["id"]]:
                mask = Image.fromarray(decoded(each["segmentation"], old)).convert("L")
                mask = mask.resize((width, height), Image.Resampling.BICUBIC)
                annotations.append(each | mask_fields(np.array(mask) > 127))
        return Sample(dict(self.truth, images=images, annotations=annotations), folder)


def sample_of(data: Path, split: str, images: int = IMAGES) -> Sample:
    """`data` holds annotations/SPLIT.json and SPLIT/, or has COCO 2017's layout. No crowds."""
    path, folder = data / f"annotations/{split}.json", data / split
    if not path.exists():
        path, folder = data / f"annotations/instances_{split}2017.json", data / f"{split}2017"
    coco, draw = read_coco(path), random.Random(0)
    by_id = {image["id"]: image for image in coco["images"]}

    def is_usable(annotation: Record) -> bool:
        is_visible = clipped_box(annotation, by_id[annotation["image_id"]]) is not None
        return is_visible and not annotation["iscrowd"]

    groups = annotations_by_image(filter(is_usable, coco["annotations"]))
    usable = [image for image in coco["images"] if image["id"] in groups]
    chosen = draw.sample(usable, min(images, len(usable)))
    boxes = [
        annotation
        for group in (groups[image["id"]] for image in chosen)
        for annotation in draw.sample(group, min(BOXES_AN_IMAGE, len(group)))
    ]
    return Sample(dict(images=chosen, annotations=boxes, categories=coco["categories"]), folder)
