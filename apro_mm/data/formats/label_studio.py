"""Label Studio's JSON and JSON-MIN: a list of tasks, in per cent of their images."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

from apro_mm.data.annotations import Record
from apro_mm.data.files import number, read_json
from apro_mm.data.images import IMAGE_SUFFIXES
from apro_mm.data.reading.collector import Collector, stated_size
from apro_mm.data.reading.shapes import (
    ellipse_fields,
    flat_points,
    numbers,
    polygon_fields,
    scaled,
    turned_box,
)
from apro_mm.data.reading.source import Source

NAME_FIELDS = ("rectanglelabels", "polygonlabels", "ellipselabels", "labels", "choices")
NO_CLASS = "object"


def recognises(start: str) -> bool:
    keys = r'"(original_width|from_name|rectanglelabels|polygonlabels|was_cancelled)"\s*:'
    is_task_list = start.startswith("[") and bool(re.search(r'"data"\s*:\s*\{', start))
    return is_task_list or (start.startswith(("[", "{")) and bool(re.search(keys, start)))


def read(source: Source) -> Record:
    boxes = Collector(source)
    for path in source.files.values():
        content = read_json(path)
        for index, task in enumerate(content if isinstance(content, list) else [content], 1):
            with boxes.image_record(path, f"task {index}"):
                _read_task(boxes, task, f"task {index}")
    return boxes.finish()


def _read_task(boxes: Collector, task: Record, place: str) -> None:
    if "task" in task and "result" in task:  # cloud storage has a file an annotation
        task = dict(data=task["task"]["data"], annotations=[task])
    is_full = isinstance(task.get("data"), dict)
    regions = _regions(boxes, task) if is_full else _minimal_regions(task)
    if regions is None:
        return boxes.report.count("Tasks left out, as nobody has labelled them")
    image = boxes.add_image(_image_name(task["data"] if is_full else task))
    for index, region in enumerate(regions, 1):
        with boxes.box_record(f"{place}, region {index}"):
            if "rle" in region:
                raise ValueError("a brush mask is not read; export these labels as COCO")
            if fields := _fields(region, image):
                boxes.add_box(_class_name(region), **fields)
            elif "x" in region:
                boxes.leave_out("keypoint")


def _regions(boxes: Collector, task: Record) -> list[Record] | None:
    """A region's shape and its class may be two results with one id."""
    done = task.get("annotations") or task.get("completions") or []
    done = [each for each in done if str(each.get("was_cancelled")).lower() != "true"]
    if len(done) > 1:
        boxes.report.count("Tasks labelled twice or more, of which one annotation was read")
    done = [each for each in done if each.get("ground_truth") is True] or done
    if not done and task.get("predictions") and isinstance(task["predictions"][-1], dict):
        boxes.report.count("Tasks read from a model's prediction, as they have no annotation")
        done = task["predictions"]
    if not done:
        return None
    regions: dict[Any, Record] = defaultdict(dict)
    for index, result in enumerate(done[-1]["result"]):
        value = result.get("value") or {}  # a relation has none
        key = result.get("id", index), value.get("x"), value.get("y"), str(value.get("points"))
        sizes = {side: result.get(side) for side in ("original_width", "original_height")}
        regions[key].update(value, **sizes)
    return list(regions.values())


def _minimal_regions(task: Record) -> list[Record]:
    lists = (value for value in task.values() if isinstance(value, list))
    return [each for regions in lists for each in regions if isinstance(each, dict)]


def _image_name(data: Record) -> str:
    texts = [value for value in data.values() if isinstance(value, str)]
    names = [text for text in texts if any(suffix in text.lower() for suffix in IMAGE_SUFFIXES)]
    if isinstance(data.get("image"), str):
        return data["image"]
    if len(names) != 1:
        raise ValueError(f"its data must name one image, but names {len(names)}")
    return names[0]


def _class_name(region: Record) -> Any:
    names = next((region[field] for field in NAME_FIELDS if region.get(field)), None)
    if names is None and any(field in region for field in NAME_FIELDS):
        raise ValueError("it has no class")
    if isinstance(names, list) and len(names) > 1:
        raise ValueError(f"it has more than one class: {names}")
    return names[0] if isinstance(names, list) else names or NO_CLASS


def _fields(region: Record, image: Record) -> Record | None:
    width, height = image["width"], image["height"]
    drawn_on = stated_size(region.get("original_width"), region.get("original_height"))
    if drawn_on and abs(drawn_on[0] * height / (drawn_on[1] * width) - 1) > 0.05:
        raise ValueError(f"it was drawn on {drawn_on[0]}×{drawn_on[1]}, not {width}×{height}")

    def in_pixels(per_cent: list[float]) -> list[float]:
        return scaled(per_cent, width / 100, height / 100)

    degrees = number(region.get("rotation") or 0, "rotation")
    if "points" in region:
        return polygon_fields(in_pixels(flat_points(region["points"])))
    if "radiusX" in region:
        x, y, *radii = in_pixels(numbers(region, "x", "y", "radiusX", "radiusY"))
        return ellipse_fields((x, y), radii, degrees)
    if "height" in region or "rectanglelabels" in region:
        box = in_pixels(numbers(region, "x", "y", "width", "height"))
        return dict(bbox=turned_box(box, degrees, about_corner=True))
    return None
