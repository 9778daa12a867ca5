"""Time and memory to read annotation files of up to COCO's size."""

from __future__ import annotations

import random
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from apro_mm.data.files import write_json
from apro_mm.det import BoxDataset

COUNTS = (86_000, 860_000)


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


def _cost(path: Path) -> tuple[float, float]:
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    read_as_dataset(path)
    grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.perf_counter() - start, grown / 1024


def reading_costs() -> list[dict]:
    rows = []
    # A process for each task, as a peak of memory never falls.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "boxes.json")
        for count in COUNTS:
            with ProcessPoolExecutor(1, get_context("fork")) as pool:
                pool.submit(write_boxes, path, count).result()
            with ProcessPoolExecutor(1, get_context("fork")) as pool:
                seconds, megabytes = pool.submit(_cost, path).result()
            rows.append({"boxes": f"{count:,}", "seconds": seconds, "peak MB": megabytes})
    return rows
