"""ISAT's JSON, a file an image."""

from __future__ import annotations

import os
import re

from apro_mm.data.annotations import Record
from apro_mm.data.files import read_json
from apro_mm.data.formats.labelme import add_drawn
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.objects import ImageObjects
from apro_mm.data.reading.shapes import flat_points, polygon_fields
from apro_mm.data.reading.source import Source


def recognises(start: str) -> bool:
    is_isats = re.search(r'"description"\s*:\s*"ISAT"', start)
    return start.startswith("{") and bool(is_isats) and '"objects"' in start


def read(source: Source) -> Record:
    boxes = Collector(source)
    for key, path in source.each_file():
        with boxes.image_record(path):
            content = read_json(path)
            info, stated = content["info"], str(content["info"].get("name") or "")
            names = key + os.path.splitext(stated)[1], key, stated
            image = boxes.add_image(*names, size=(info.get("width"), info.get("height")))
            objects = ImageObjects(boxes, image)
            layered = sorted(
                enumerate(content["objects"]), key=lambda p: float(p[1].get("layer") or 0)
            )
            for index, shape in layered:
                with boxes.box_record(f"objects[{index}]"):
                    outline = flat_points(shape["segmentation"])
                    is_crowd = str(shape.get("iscrowd")).lower() in ("1", "true")
                    fields = dict(polygon_fields(outline), iscrowd=int(is_crowd))
                    add_drawn(
                        objects, shape["category"], shape.get("group") or None, fields, outline
                    )
            objects.finish()
    return boxes.finish()
