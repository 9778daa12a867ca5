"""One file a label format, and the table of those that hold boxes.

Reading, detection, `--help` and the manual's list all come from the table. A format's module is
imported on first use, and has `holds(ann, classes)` and `read(ann, images, classes)`.
"""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import NamedTuple


class Format(NamedTuple):
    name: str
    title: str
    notes: str

    @property
    def module(self) -> ModuleType:
        return import_module(f"{__name__}.{self.name}")


BOX_FORMATS = (
    Format(
        "coco",
        "COCO JSON",
        "one file. `segmentation`, `area`, `iscrowd` and an annotation's `id` may be absent",
    ),
    Format(
        "voc",
        "VOC XML",
        "a folder. Each image has its file's name, or else its `<filename>`. Ids count from 1",
    ),
    Format(
        "yolo",
        "YOLO text",
        "a folder. A line is a box, a box and a score, or a polygon. Names come from `--classes`, "
        "or a `classes.txt`, `obj.names` or `data.yaml` up to two folders above. An image without "
        "a file has no objects",
    ),
)


def manual_table() -> str:
    rows = [f"| {each.title} | {each.notes} |" for each in BOX_FORMATS]
    return "\n".join(["| Format | Notes |", "|---|---|", *rows])
