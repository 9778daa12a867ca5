"""Time and memory of the default model: in predicting, once exported, and as a set grows."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from PIL import Image

import apro_mm as am
from apro_mm.benchmark.measure import in_turns
from apro_mm.data.annotations import Record, add_box
from apro_mm.data.files import write_json
from apro_mm.data.images import read_rgb
from apro_mm.data.reading.boxes import load_boxes
from apro_mm.data.views import boxed_images
from apro_mm.data.work_dir import WorkDir
from apro_mm.weights.defaults import SAM2

IMAGES, CROP_SIDE = 2, 80


def predicting_costs(data: Path, work_dir: Path) -> list[dict]:
    """Of the model in `work_dir` on a set's val split, beside SAM 2.1's encoder alone."""
    boxes = load_boxes(data, split="val")
    paths = [boxes.folder / image["file_name"] for image in boxes.coco["images"][:IMAGES]]
    images = [read_rgb(path) for path in paths]
    models = {"torch": work_dir}
    for title, name in {"ONNX Runtime": "model.onnx", "ONNX Runtime, int8": "int8.onnx"}.items():
        models[title] = work_dir / name
        am.export(work_dir, models[title], int8="int8" in name, progress=False)
    calls: dict[str, Callable] = {
        title: partial(_each, am.load_model(path, "cpu").predict, images)
        for title, path in models.items()
    }
    calls |= _sam_calls()
    rows = []
    for title, ms in zip(
        calls, in_turns(list(calls.values()), torch.device("cpu"), 0), strict=True
    ):
        row: Record = {"": title, "ms an image": ms / (IMAGES if title in models else 1)}
        row |= {"peak MB": "", "mask AP": ""}
        if title in models:
            program = (
                "import sys, apro_mm as am; am.load_model(sys.argv[1], 'cpu').predict(sys.argv[2])"
            )
            row["peak MB"] = _peak_mb(["-c", program, models[title], paths[0]])
            report = am.evaluate(data, model=models[title], out=work_dir / "report", progress=False)
            row["mask AP"] = report.metrics["mask_ap"]
        rows.append(row)
    return rows


def _each(function: Callable[[np.ndarray], object], images: Sequence[np.ndarray]) -> None:
    for image in images:
        function(image)


def _sam_calls() -> dict[str, Callable]:
    from transformers import Sam2Model

    from apro_mm.teachers.sam2 import load_sam2

    plain = (
        Sam2Model.from_pretrained(SAM2.name, revision=SAM2.revision).eval().requires_grad_(False)
    )
    canvas, view = torch.randn(1, 3, 1024, 1024), torch.randn(1, 3, 448, 448)
    return {
        "SAM 2.1 tiny's encoder, in Transformers": partial(plain.get_image_embeddings, canvas),
        "the same on one view of 448 pixels, in ours": partial(load_sam2().trunk, view),
    }


def growing_costs(data: Path, work_dir: Path, counts: Sequence[int] = (300, 3000)) -> list[dict]:
    """`apro-mm train` on this many small crops of a set's training images."""
    rows = []
    for count in counts:
        folder = work_dir / f"crops-{count}"
        boxes, run = _write_crops(data, folder, count), WorkDir(folder / "run")
        start = time.monotonic()
        peak = _peak_mb(
            ["-m", "apro_mm", "train", "--ann", folder / "boxes.json", "--work-dir", run.path]
        )
        row = {
            "images": str(count),
            "boxes": str(boxes),
            "minutes": (time.monotonic() - start) / 60,
        }
        cache = sum(path.stat().st_size for path in run.cache.iterdir())
        rows.append(row | {"peak MB": peak, "cache GB": cache / 1e9})
    return rows


def _write_crops(data: Path, folder: Path, count: int) -> int:
    """Returns the number of boxes."""
    source, random = load_boxes(data), np.random.default_rng(0)
    images = [image for image in boxed_images(source.coco) if len(image.boxes)]
    coco: Record = dict(images=[], annotations=[], categories=[dict(id=1, name="object")])
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        image = images[number % len(images)]
        x, y = (
            int(random.integers(max(side - CROP_SIDE, 1))) for side in (image.width, image.height)
        )
        crop = Image.fromarray(
            read_rgb(source.folder / image.file_name)[y : y + CROP_SIDE, x : x + CROP_SIDE]
        )
        crop.save(folder / f"{number}.png")
        coco["images"].append(
            dict(id=number, file_name=f"{number}.png", width=crop.width, height=crop.height)
        )
        for x0, y0, x1, y1 in (image.boxes - (x, y, x, y)).clip(0, np.tile(crop.size, 2)).tolist():
            if min(x1 - x0, y1 - y0) >= 2:
                add_box(coco, 1, [x0, y0, x1 - x0, y1 - y0])
    write_json(folder / "boxes.json", coco)
    return len(coco["annotations"])


def _peak_mb(arguments: Sequence[str | Path]) -> float:
    """Of Python with these arguments, on this process's threads."""
    # A child of this large process would start with its peak, so a small one stands between.
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=2); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    variables = os.environ | dict(OMP_NUM_THREADS=str(torch.get_num_threads()))
    command = [sys.executable, "-c", parent, sys.executable, *map(str, arguments)]
    return int(subprocess.check_output(command, env=variables)) / 1e3
