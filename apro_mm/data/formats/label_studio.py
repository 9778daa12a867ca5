"""Label Studio's JSON and JSON-MIN: a list of tasks, in per cent of their images."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from apro_mm.data.annotations import Record
from apro_mm.data.files import blaming, number, read_json
from apro_mm.data.formats.label_studio_brush import from_bit_stream, from_data_url
from apro_mm.data.images import IMAGE_SUFFIXES
from apro_mm.data.marks.strokes import (
    Drawing,
    Mark,
    Painting,
    area_in,
    checked_canvas,
    checked_points,
    label_of,
)
from apro_mm.data.masks import decoded_in_box
from apro_mm.data.patches import MaskPatch
from apro_mm.data.reading.collector import Collector, stated_size
from apro_mm.data.reading.report import Report
from apro_mm.data.reading.shapes import (
    corners_of,
    ellipse_fields,
    flat_points,
    numbers,
    polygon_fields,
    scaled,
    turned_box,
)
from apro_mm.data.reading.source import Source
from apro_mm.log import logger

TOOLS = ("rectangle", "polygon", "ellipse", "brush", "bitmask", "vector", "keypoint")
NAME_FIELDS = (*(f"{tool}labels" for tool in TOOLS), "labels", "choices")
SHAPE_FIELDS = ("x", "y", "width", "height", "points", "vertices", "rle", "imageDataURL")
NO_CLASS = "object"
TWICE = "Tasks labelled twice or more, of which one annotation was read"


def recognises(start: str) -> bool:
    keys = r'"(original_width|from_name|rectanglelabels|polygonlabels|was_cancelled)"\s*:'
    is_task_list = start.startswith("[") and bool(re.search(r'"data"\s*:\s*\{', start))
    return is_task_list or (start.startswith(("[", "{")) and bool(re.search(keys, start)))


def read(source: Source) -> Record:
    boxes = Collector(source)
    for path in source.files.values():
        for place, task in _tasks(path, source.report):
            with boxes.image_record(path, place):
                _read_task(boxes, task, place)
    return boxes.finish()


def _tasks(path: Path, report: Report) -> list[tuple[str, Record]]:
    """JSON-MIN has a task again for each of its annotations, of which the last is taken."""
    content = read_json(path)
    tasks: dict[object, tuple[str, Record]] = {}
    for index, task in enumerate(content if isinstance(content, list) else [content], 1):
        number = str(task.get("annotation_id")).removesuffix(".0") if isinstance(task, dict) else ""
        is_minimal = number.isdecimal() and "id" in task
        key = (str(task["id"]), str(task.get("image"))) if is_minimal else index
        if key in tasks:
            report.count(TWICE)
        if key not in tasks or int(number) > float(tasks[key][1]["annotation_id"]):
            tasks[key] = f"task {index}", task
    return list(tasks.values())


def _image_and_regions(task: Record, report: Report) -> tuple[str, list[Record]] | None:
    if "task" in task and "result" in task:  # cloud storage has a file an annotation
        task = dict(data=task["task"]["data"], annotations=[task])
    is_full = isinstance(task.get("data"), dict)
    if (regions := _regions(report, task) if is_full else _minimal_regions(task)) is None:
        report.count("Tasks left out, as nobody has labelled them")
        return None
    return _image_name(task["data"] if is_full else task), regions


def _read_task(boxes: Collector, task: Record, place: str) -> None:
    if (found := _image_and_regions(task, boxes.report)) is None:
        return
    image = boxes.add_image(found[0])
    for index, region in enumerate(found[1], 1):
        with boxes.box_record(f"{place}, region {index}"):
            if fields := _fields(region, image):
                boxes.add_box(_class_name(region), **fields)
            elif "x" in region or "vertices" in region:
                boxes.leave_out("keypoint" if "x" in region else "line")
            elif region.get("original_width"):
                boxes.report.count("Regions left out, as their kind of shape is not known")


def read_marks(path: Path, classes: Sequence[str]) -> list[tuple[tuple[str, ...], Drawing]]:
    """For each image, its name, and its key points, strokes and shapes as marks."""
    drawings: list[tuple[tuple[str, ...], Drawing]] = []
    report = Report()
    for place, task in _tasks(path, report):
        with blaming(path, place):
            name, regions = _image_and_regions(task, report) or ("", [])
            shapes = [each for each in regions if any(key in each for key in SHAPE_FIELDS)]
            if shapes:
                size = checked_canvas(shapes[0]["original_width"], shapes[0]["original_height"])
                marks = [_mark(each, label_of(_class_name(each), classes), size) for each in shapes]
                drawings.append(((name,), Drawing(marks, size)))
    for line in report.lines():
        logger.warning(line)
    return drawings


def _mark(region: Record, label: int, size: tuple[int, int]) -> Mark:
    fields = _fields(region, dict(width=size[0], height=size[1]))
    if fields is None:
        per_cent = [v for each in region.get("vertices", [region]) for v in numbers(each, "x", "y")]
        return Mark(label, checked_points(scaled(per_cent, size[0] / 100, size[1] / 100)))
    mask = fields.get("segmentation") or [corners_of(fields["bbox"])]
    if isinstance(mask, list):
        return area_in(label, mask[0])
    return Painting.of(label, *decoded_in_box(mask, size[::-1]))


def _regions(report: Report, task: Record) -> list[Record] | None:
    """A region's shape and its class may be two results with one id."""
    done = task.get("annotations") or task.get("completions") or []
    done = [each for each in done if str(each.get("was_cancelled")).lower() != "true"]
    if len(done) > 1:
        report.count(TWICE)
    done = [each for each in done if each.get("ground_truth") is True] or done
    if not done and task.get("predictions") and isinstance(task["predictions"][-1], dict):
        report.count("Tasks read from a model's prediction, as they have no annotation")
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


def _minimal_regions(task: Record) -> list[Record] | None:
    """Each control has a list. What several say of one shape is one region."""
    lists = [value for value in task.values() if isinstance(value, list)]
    if not lists and task.get("annotation_id", True) is None:
        return None
    regions: dict[tuple[str, int], Record] = defaultdict(dict)
    for listed in lists:
        times: Counter[str] = Counter()
        for region in (each for each in listed if isinstance(each, dict)):
            shape = str([region.get(key) for key in SHAPE_FIELDS])
            times[shape] += 1
            regions[shape, times[shape]].update(region)
    return list(regions.values())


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
    if "rle" in region or "imageDataURL" in region:
        return _painted_fields(region, drawn_on or (width, height), image)
    if region.get("closed") and "vertices" in region:
        corners = [value for each in region["vertices"] for value in numbers(each, "x", "y")]
        if any(each.get("isBezier") for each in region["vertices"]):
            raise ValueError("a vector with curves is not read")
        return polygon_fields(in_pixels(corners))
    if "points" in region:
        return polygon_fields(in_pixels(flat_points(region["points"])))
    if "radiusX" in region:
        x, y, *radii = in_pixels(numbers(region, "x", "y", "radiusX", "radiusY"))
        return ellipse_fields((x, y), radii, degrees)
    if "height" in region or "rectanglelabels" in region:
        box = in_pixels(numbers(region, "x", "y", "width", "height"))
        return dict(bbox=turned_box(box, degrees, about_corner=True))
    return None


def _painted_fields(region: Record, drawn_on: tuple[int, int], image: Record) -> Record:
    is_brush = "rle" in region
    mask = (
        from_bit_stream(region["rle"], drawn_on)
        if is_brush
        else from_data_url(region["imageDataURL"])
    )
    whole = Image.fromarray(mask).resize(
        (image["width"], image["height"]), Image.Resampling.NEAREST
    )
    if not (patch := MaskPatch(np.array(whole)).trimmed()).area:
        raise ValueError("nothing is painted in its mask")
    return patch.to_coco((image["height"], image["width"]))
