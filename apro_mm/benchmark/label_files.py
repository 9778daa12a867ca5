"""Sets of any size in each format, to measure the readers on."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path

from PIL import Image

BOXES_AN_IMAGE = 7  # about as in COCO
Files = dict[str, str]


def write_set(folder: Path, name: str, boxes: int) -> None:
    """The images are links to one small file."""
    stems = [f"{index:07d}" for index in range(boxes // BOXES_AN_IMAGE)]
    (folder / "images").mkdir(parents=True)
    Image.new("RGB", (100, 100)).save(folder / ".image.png")
    for stem in stems:
        (folder / f"images/{stem}.png").symlink_to("../.image.png")
    (folder / "labels").mkdir()
    for file, text in WRITERS[name](stems).items():
        (folder / "labels" / file).write_text(text)


def _coco(stems: list[str]) -> Files:
    images = [dict(id=i, file_name=f"{s}.png", width=100, height=100) for i, s in enumerate(stems)]
    boxes = [dict(image_id=image["id"], category_id=1, bbox=[9, 9, 20, 20]) for image in images]
    sections = dict(images=images, annotations=boxes * BOXES_AN_IMAGE)
    return {"all.json": json.dumps(dict(sections, categories=[dict(id=1, name="moth")]))}


def _cvat(stems: list[str]) -> Files:
    boxes = '<box label="moth" xtl="9" ytl="9" xbr="29" ybr="29"/>' * BOXES_AN_IMAGE
    images = "".join(f'<image name="{stem}.png">{boxes}</image>' for stem in stems)
    return {"all.xml": f"<annotations>{images}</annotations>"}


def _voc(stems: list[str]) -> Files:
    corners = "<xmin>9</xmin><ymin>9</ymin><xmax>29</xmax><ymax>29</ymax>"
    boxes = f"<object><name>moth</name><bndbox>{corners}</bndbox></object>" * BOXES_AN_IMAGE
    return {f"{stem}.xml": f"<annotation>{boxes}</annotation>" for stem in stems}


def _labelme(stems: list[str]) -> Files:
    box = dict(label="moth", shape_type="rectangle", points=[[9, 9], [29, 29]])
    return {f"{stem}.json": json.dumps(dict(shapes=[box] * BOXES_AN_IMAGE)) for stem in stems}


def _isat(stems: list[str]) -> Files:
    shape = dict(category="moth", segmentation=[[9, 9], [29, 9], [29, 29]])
    content = dict(info=dict(description="ISAT"), objects=[shape] * BOXES_AN_IMAGE)
    return {f"{stem}.json": json.dumps(content) for stem in stems}


def _label_studio(stems: list[str]) -> Files:
    box = dict(value=dict(x=9, y=9, width=20, height=20, rectanglelabels=["moth"]))
    done = [dict(result=[box] * BOXES_AN_IMAGE)]
    tasks = [dict(data=dict(image=f"/upload/{stem}.png"), annotations=done) for stem in stems]
    return {"all.json": json.dumps(tasks)}


def _via(stems: list[str]) -> Files:
    shape = dict(name="rect", x=9, y=9, width=20, height=20)
    boxes = [dict(shape_attributes=shape, region_attributes=dict(kind="moth"))] * BOXES_AN_IMAGE
    return {"all.json": json.dumps({s: dict(filename=f"{s}.png", regions=boxes) for s in stems})}


def _csv(stems: list[str]) -> Files:
    rows = "".join(f"{stem}.png,moth,9,9,29,29\n" * BOXES_AN_IMAGE for stem in stems)
    return {"all.csv": f"filename,class,xmin,ymin,xmax,ymax\n{rows}"}


def _lines(line: str) -> Callable[[list[str]], Files]:
    return lambda stems: {f"{stem}.txt": f"{line}\n" * BOXES_AN_IMAGE for stem in stems}


WRITERS: dict[str, Callable[[list[str]], Files]] = {
    "coco": _coco,
    "cvat": _cvat,
    "voc": _voc,
    "labelme": _labelme,
    "isat": _isat,
    "label-studio": _label_studio,
    "via": _via,
    "csv": _csv,
    "dota": _lines("9 9 29 9 29 29 9 29 moth 0"),
    "yolo": _lines("0 0.2 0.2 0.2 0.2"),
}
