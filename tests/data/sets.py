"""Small sets of boxes, written as files."""

import json

import pytest
from PIL import Image

from apro_mm.data.reading.boxes import load_boxes

WIDTH, HEIGHT = 200, 100


def write(folder, files):
    """None is an image, and a list or a dict is JSON."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            Image.new("RGB", (WIDTH, HEIGHT)).save(path)
        else:
            path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return folder


def boxes_in(coco):
    files = {image["id"]: image["file_name"] for image in coco["images"]}
    names = {category["id"]: category["name"] for category in coco["categories"]}
    return [(files[a["image_id"]], names[a["category_id"]], a["bbox"]) for a in coco["annotations"]]


def near(*box):
    return pytest.approx(list(box), abs=0.05)


def load(folder, files, ann="", **options):
    return load_boxes(write(folder, files) / ann, **options)


def coco_of(*annotations, names=("a.png",), **image):
    return dict(
        images=[
            dict(id=index, file_name=name, width=WIDTH, height=HEIGHT) | image
            for index, name in enumerate(names)
        ],
        categories=[dict(id=1, name="moth")],
        annotations=[dict(image_id=0, category_id=1) | each for each in annotations],
    )
