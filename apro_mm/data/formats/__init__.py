"""One file a label format, and the table of those that hold boxes or masks.

Reading, detection, `--help` and the manual's lists all come from the tables. A format's module is
imported on first use. To be read, it has `recognises(start)`, which is given the start of a file's
text, and `read(source)`. To be written, it has `write(masked, out)`.
"""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import NamedTuple

TOLERANCE = 1.0  # how many pixels a polygon may stray from its mask's outline, by default


class Format(NamedTuple):
    """`readings` may follow the name in `--format`, to settle what the content leaves open."""

    name: str
    title: str
    notes: str
    suffixes: tuple[str, ...] = ()
    per_image: bool = False
    readings: tuple[str, ...] = ()

    @property
    def module(self) -> ModuleType:
        return import_module(f"{__name__}.{self.name.replace('-', '_')}")


# A file belongs to the first that recognises it.
BOX_FORMATS = (
    Format(
        "coco",
        "COCO JSON",
        "also LVIS. Sizes, `area`, `iscrowd` and an annotation's `id` may be absent. Boxes that "
        "are all fractions of their images are scaled, and a missing one is its mask's. CVAT's "
        "masks are objects, though it flags them as crowds",
        (".json",),
    ),
    Format(
        "cvat",
        "CVAT XML",
        "images, or tracks on frames named `frame_000000`. Subsets are splits, and shapes of one "
        "label and group are one object",
        (".xml",),
    ),
    Format(
        "voc",
        "VOC XML",
        "`bndbox`, `robndbox` or `polygon`. A root's `ImageSets` give the splits. CVAT's and "
        "Label Studio's count from 0",
        (".xml",),
        per_image=True,
    ),
    Format(
        "labelme",
        "LabelMe JSON",
        "also X-AnyLabeling's. Shapes of one label and `group_id` are one object. `_background_` "
        "cuts holes, and `__ignore__` is left out. If an image is missing, `imageData` is "
        "unpacked into the cache",
        (".json",),
        per_image=True,
    ),
    Format("isat", "ISAT JSON", "a group is one object", (".json",), per_image=True),
    Format(
        "label-studio",
        "Label Studio JSON",
        "full or `JSON-MIN`, with brush masks. Of several annotations of a task, the ground truth "
        "or else the last",
        (".json",),
    ),
    Format(
        "via",
        "VIA JSON",
        "an export or a project of version 1 or 2. The class is the one region attribute, or "
        "the one with options",
        (".json",),
    ),
    Format(
        "csv",
        "CSV",
        "TensorFlow's, Open Images' or RetinaNet's columns, with any separator",
        (".csv", ".tsv"),
    ),
    Format("dota", "DOTA text", "four corners, a name and a difficulty", (".txt",), per_image=True),
    Format(
        "yolo",
        "YOLO text",
        "boxes, polygons, rotated boxes or poses, with or without a score and a track id. Names "
        "come from a list or a YAML file up to two folders above. An image without a file has no "
        "objects. `yolo-boxes` and `yolo-polygons` say what the numbers are",
        (".txt",),
        per_image=True,
        readings=("boxes", "polygons"),
    ),
)
MASK_FORMATS = (
    Format("coco", "COCO JSON", "one file, with run lengths or, with `--polygons`, polygons"),
    Format(
        "yolo",
        "YOLO segmentation",
        "`images/`, `labels/` and `data.yaml`. A line of no width joins an object's parts. Crowds "
        "are left out",
    ),
    Format(
        "labelme", "LabelMe", "each image beside its JSON. An object's parts share a `group_id`"
    ),
    Format(
        "png",
        "PNG masks",
        "`instances/` and `classes/`, where 0 is the background, and `index.json` (format 1), "
        "which says what each value is. Where masks overlap, the smaller is on top",
    ),
)


def format_named(name: str, formats: tuple[Format, ...] = BOX_FORMATS) -> Format:
    return next(each for each in formats if each.name == name)


def format_choices() -> dict[str, tuple[Format, str]]:
    """What `--format` takes, with the format and the reading that each means."""
    return {
        f"{each.name}-{reading}".removesuffix("-"): (each, reading)
        for each in BOX_FORMATS
        for reading in ("", *each.readings)
    }


def manual_table(formats: tuple[Format, ...] = BOX_FORMATS) -> str:
    rows = [f"| `{each.name}` | {each.title} | {each.notes} |" for each in formats]
    return "\n".join(["| Name | Format | Notes |", "|---|---|---|", *rows])
