"""Time and memory to read annotation files of up to COCO's size."""

from __future__ import annotations

import random
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

from apro_mm.benchmark.label_files import WRITERS, write_set
from apro_mm.data.files import write_json
from apro_mm.data.reading.boxes import load_boxes
from apro_mm.det import BoxDataset

COUNTS = (86_000, 860_000)
FORMAT_COUNTS = (14_000, 140_000)

Result = TypeVar("Result")


def write_boxes(path: Path, count: int) -> None:
    """With COCO's 80 classes and about its 7 boxes an image."""
    draw, images = random.Random(0), count // 7
    write_json(
        path,
        dict(
            images=[dict(id=i, file_name=f"{i}.jpg", width=640, height=480) for i in range(images)],
            categories=[dict(id=i, name=f"class {i}") for i in range(80)],
            annotations=[
                dict(
                    id=i,
                    image_id=draw.randrange(images),
                    category_id=draw.randrange(80),
                    bbox=[round(draw.uniform(2, 200), 2) for _ in range(4)],
                )
                for i in range(count)
            ],
        ),
    )


def read_as_dataset(path: Path) -> BoxDataset:
    return BoxDataset(ann_file=str(path), check_images=False)


def _cost(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read(path)
    grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, grown / 1024


def _in_own_process(work: Callable[..., Result], *arguments: object) -> Result:
    """As a process's peak of memory never falls."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(work, *arguments).result()


def reading_costs() -> list[dict]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "boxes.json")
        for count in COUNTS:
            _in_own_process(write_boxes, path, count)
            seconds, megabytes = _in_own_process(_cost, read_as_dataset, path)
            rows.append({"boxes": f"{count:,}", "seconds": seconds, "peak MB": megabytes})
    return rows


def format_costs() -> list[dict]:
    """From a set's root to its boxes, with every image found and checked."""
    rows = []
    for name in WRITERS:
        row: dict[str, object] = {"format": name}
        for count in FORMAT_COUNTS:
            with tempfile.TemporaryDirectory() as folder:
                _in_own_process(write_set, Path(folder), name, count)
                costs = _in_own_process(_cost, load_boxes, Path(folder))
            row[f"{count:,} boxes, s"], row[f"{count:,} boxes, MB"] = costs
        rows.append(row)
    return rows
