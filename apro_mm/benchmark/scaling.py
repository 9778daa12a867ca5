"""How the costs of reading and writing grow, for ten times the input."""

from __future__ import annotations

import itertools
import json
import random
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from apro_mm.data.annotations import Record
from apro_mm.data.crops import Box
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import check_masks, mask_fields
from apro_mm.data.names import read_class_names
from apro_mm.data.reading.boxes import BoxSet, load_boxes
from apro_mm.errors import InputError
from apro_mm.inference.overlaps import MaskCandidate, resolve_overlaps
from apro_mm.workflows.labelling.options import LABELLED, LabelOptions
from apro_mm.workflows.labelling.progress import Progress
from apro_mm.workflows.labelling.writing import write_results

REPEATS = 7
Work = Callable[[], object]


def scaling_costs() -> list[dict]:
    rows = []
    for title, (prepare, usual) in CASES.items():
        once, tenfold = (_least_seconds(prepare, count) for count in (usual, 10 * usual))
        rows.append({"case": title, "usual": f"{usual:,}", "ms": 1000 * once})
        rows[-1].update({"tenfold, ms": 1000 * tenfold, "growth": tenfold / once})
    return rows


def _least_seconds(prepare: Callable[[Path, int], Work], count: int) -> float:
    times = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as folder:
            work, start = prepare(Path(folder), count), time.process_time()
            work()
            times.append(time.process_time() - start)
    return min(times)


def _set_of(folder: Path, side: int, objects: list[Record], images: int = 1) -> Record:
    """Every image has the same objects."""
    Image.new("L", (side, side)).save(folder / "a.png")
    pairs = enumerate(itertools.product(range(images), objects))
    return dict(
        images=[dict(id=i, file_name="a.png", width=side, height=side) for i in range(images)],
        categories=[dict(id=1, name="moth")],
        annotations=[
            dict(each, id=n, image_id=i, category_id=1, iscrowd=0) for n, (i, each) in pairs
        ],
    )


def _export(folder: Path, coco: Record, to: str) -> None:
    check_masks(coco, folder)
    MaskedSet(coco, folder).write_as(to, folder / "out")


def _parts(folder: Path, count: int) -> Work:
    specks = np.zeros(100 * 100, bool)
    specks[np.random.default_rng(0).permutation(len(specks))[:count]] = True
    mask = np.kron(specks.reshape(100, 100), np.pad(np.ones((3, 3), bool), 2))
    coco = _set_of(folder, len(mask), [mask_fields(mask)])
    return lambda: _export(folder, coco, "yolo")


def _names(folder: Path, count: int) -> Work:
    (folder / "names.txt").write_text("\n".join(f"moth {index}" for index in range(count)))
    return lambda: read_class_names(folder / "names.txt")


def _shuffled(folder: Path, count: int) -> Work:
    coco = _set_of(folder, 32, [dict(bbox=[0, 0, 32, 32])] * count, images=40)
    random.Random(0).shuffle(coco["annotations"])
    request, fields = LabelOptions(folder, out=folder / "out.json"), mask_fields(np.eye(32) > 0)
    result = dict(fields=dict(fields, mask_confidence=1.0), outcome=LABELLED)
    progress = Progress.beside(request.out)
    for image in range(40):
        progress.keep_result(image, json.loads(json.dumps([result] * count)), [])
    return lambda: write_results(request, BoxSet(coco, folder, [], "", []), progress)


def _other_case(folder: Path, count: int) -> Work:
    Image.new("L", (32, 32)).save(folder / "a.png")
    (folder / "names.txt").write_text("\n".join(f"moth {index}" for index in range(count)))
    rows = "".join(f"a.png,MOTH {index % count},1,1,9,9\n" for index in range(10 * count))
    (folder / "a.csv").write_text(f"filename,class,xmin,ymin,xmax,ymax\n{rows}")
    return lambda: load_boxes(folder / "a.csv", classes=folder / "names.txt")


def _pixels(folder: Path, count: int) -> Work:
    starts = range(0, 50 * 30, 30)
    boxes = [dict(bbox=[x, x, 20, 20], segmentation=[[x, x, x + 20, x, x, x + 20]]) for x in starts]
    coco = _set_of(folder, round(count**0.5), boxes)
    return lambda: _export(folder, coco, "png")


def _overlaps(folder: Path, count: int) -> Work:
    generator = torch.Generator().manual_seed(0)
    corners = torch.randint(60, (count, 2), generator=generator).tolist()
    logits = torch.randn(count, 16, 16, generator=generator)
    boxes = [Box(x, y, x + 64, y + 64) for x, y in corners]
    candidates = [MaskCandidate.of(*pair) for pair in zip(boxes, logits, strict=True)]
    return lambda: resolve_overlaps(candidates)


def _zigzag(folder: Path, count: int) -> Work:
    outline = [value for n in range(count) for value in (n % 2 * 90, 999 * n / count)]
    coco = _set_of(folder, 1000, [dict(bbox=[0, 0, 90, 999], segmentation=[outline])])

    def export_or_refuse() -> None:
        with suppress(InputError):
            _export(folder, coco, "png")

    return export_or_refuse


CASES: dict[str, tuple[Callable[[Path, int], Work], int]] = {
    "`--to yolo`, parts of one mask": (_parts, 200),
    "`--classes`, names": (_names, 2000),
    "the last write, shuffled boxes in each of 40 images": (_shuffled, 50),
    "a CSV, classes in another letter case, ten rows each": (_other_case, 100),
    "`--to png`, pixels round 50 small masks": (_pixels, 2_400_000),
    "boxes that all overlap": (_overlaps, 100),
    "`--to png`, points of a zigzag; the longer is refused": (_zigzag, 20_000),
}
