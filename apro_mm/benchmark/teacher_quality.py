"""`apro-mm label` beside the reference MobileSAM, on the same boxes, and what each part adds."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
from pycocotools import mask as mask_utils
from scipy.stats import spearmanr

from apro_mm.benchmark.box_samples import Sample, sample_of
from apro_mm.benchmark.sam_peer import reference_masks, reference_predictor, vit_predictor
from apro_mm.data.annotations import Record
from apro_mm.data.crops import Box
from apro_mm.data.files import read_json, write_json
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import decoded, run_lengths
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.inference.blending import blended
from apro_mm.inference.overlaps import MaskCandidate
from apro_mm.models.student import Student
from apro_mm.teachers.box_logits import fitted_to_box
from apro_mm.teachers.sam import MOBILE_SAM, load_sam
from apro_mm.weights.download import fetch
from apro_mm.workers import Ranks
from apro_mm.workflows.labelling.finishing import Item, finish, mask_fields
from apro_mm.workflows.labelling.job import Job
from apro_mm.workflows.labelling.options import LabelOptions
from apro_mm.workflows.labelling.progress import Progress
from apro_mm.workflows.labelling.with_teacher import TeacherOptions, label_with_teacher

Fields = dict[int, Record]  # what each annotation gained, by its id
VIT_IMAGES = 10  # of each set, as a ViT takes many seconds an image on a CPU


def score_teachers(sets: Sequence[Path], split: str = "val") -> list[dict]:
    """A row for each figure, and a column for each set. IoUs are in per cent."""
    return _table({data.name: sample_of(data, split) for data in sets}, _figures)


def score_vit(weights: Path, sets: Sequence[Path], split: str = "val") -> list[dict]:
    """The same for one of SAM's own ViTs: alone, and as `label`'s teacher."""
    samples = {data.name: sample_of(data, split, VIT_IMAGES) for data in sets}
    return _table(samples, partial(_vit_figures, weights))


def _table(
    samples: dict[str, Sample], figures_of: Callable[[Sample, Path], dict[str, float]]
) -> list[dict]:
    columns = {}
    for name, sample in samples.items():
        with tempfile.TemporaryDirectory() as folder:
            columns[name] = figures_of(sample, Path(folder))
        print(name, columns[name], flush=True)
    rows = []
    for title in next(iter(columns.values())):
        values = {name: figures[title] for name, figures in columns.items()}
        values["mean"] = float(np.mean(list(values.values())))
        rows.append({"": title, **{name: f"{value:.2f}" for name, value in values.items()}})
    return rows


def _figures(sample: Sample, scratch: Path) -> dict[str, float]:
    tight, loose = sample.boxes(), sample.boxes(loose=True)
    references, reference_seconds = reference_masks(
        reference_predictor(fetch(MOBILE_SAM)), [tight, loose], sample.folder
    )
    theirs = [{key: dict(segmentation=mask) for key, mask in each.items()} for each in references]
    start = time.monotonic()
    fast = _labelled(tight, sample.folder, scratch, fast=True)
    fast_seconds = time.monotonic() - start
    results = {
        "MobileSAM": theirs[0],
        "label --fast": fast,
        **_step_by_step(tight, sample.folder, scratch),
        "loose: MobileSAM": theirs[1],
        "loose: label --fast": _labelled(loose, sample.folder, scratch, fast=True),
        "loose: label": _labelled(loose, sample.folder, scratch, fast=False),
    }
    ious = {title: _ious(sample.truth, fields) for title, fields in results.items()}
    confidences = [results["label"][each["id"]]["mask_confidence"] for each in tight["annotations"]]
    return {
        "boxes": len(tight["annotations"]),
        **{title: 100 * float(np.mean(values)) for title, values in ious.items()},
        "rank correlation": float(spearmanr(confidences, ious["label"])[0]),
        "MobileSAM, s": reference_seconds,
        "label --fast, s": fast_seconds,
    }


def _vit_figures(weights: Path, sample: Sample, scratch: Path) -> dict[str, float]:
    boxes = sample.boxes()
    (masks,), _ = reference_masks(vit_predictor(weights), [boxes], sample.folder)
    labelled = partial(_labelled, boxes, sample.folder, scratch, fast=True)
    results = {
        "SAM": {key: dict(segmentation=mask) for key, mask in masks.items()},
        "label --fast": labelled(),
        "label --fast --weights": labelled(weights=weights),
    }
    ious = {title: _ious(sample.truth, fields) for title, fields in results.items()}
    means = {title: 100 * float(np.mean(values)) for title, values in ious.items()}
    return {"boxes": len(boxes["annotations"]), **means}


def _labelled(
    coco: Record, folder: Path, scratch: Path, fast: bool, weights: Path | None = None
) -> Fields:
    write_json(scratch / "boxes.json", coco)
    request = LabelOptions(scratch / "boxes.json", folder, out=scratch / "masks.json")
    label_with_teacher(request, TeacherOptions(fast, weights))
    return {each["id"]: each for each in read_json(request.out)["annotations"]}


def _step_by_step(coco: Record, folder: Path, scratch: Path) -> dict[str, Fields]:
    """The command's own job, with the masks as they stand after each of its parts."""
    boxes, progress = BoxSet(coco, folder, [], "", []), Progress(scratch / "progress")
    job = Job(boxes, lambda annotation: False, load_sam(), progress, Ranks())
    student = job.fitted_student(TeacherOptions.minutes)
    assert student is not None
    for path in (progress.student, progress.fitting):
        path.unlink(missing_ok=True)
    without_apro = job.fitted_student(TeacherOptions.minutes, with_apro=False)
    steps: dict[str, Fields] = {}
    for image, group in groupby(job.items, key=lambda pair: pair[0]):
        rgb = read_rgb(folder / coco["images"][image]["file_name"])
        items = [item for _, item in group]
        for title, fields in _steps_in(rgb, items, progress, student, without_apro).items():
            ids = (item.annotation["id"] for item in items)
            steps.setdefault(title, {}).update(zip(ids, fields, strict=True))
    return steps


def _steps_in(
    rgb: np.ndarray,
    items: list[Item],
    progress: Progress,
    student: Student,
    without_apro: Student | None,
) -> dict[str, list[Record]]:
    whole = Box(0, 0, rgb.shape[1], rgb.shape[0])
    beliefs = {item.place: belief for item in items if (belief := progress.belief(item.place))}
    steps: dict[str, list[Record]] = {}
    for item in items:
        taught = beliefs[item.place].logits
        blend = blended(taught, student.logits_in(rgb, item.box, taught.shape))
        stages = {"two views": taught, "+ student": blend, "+ box's sides": fitted_to_box(blend)}
        for title, logits in stages.items():
            steps.setdefault(title, []).append(
                mask_fields(MaskCandidate.of(item.box, logits), whole)
            )
    students = {"label": student, "label without APro": without_apro, "label without student": None}
    for title, each in students.items():
        steps[title] = [result["fields"] for result in finish(rgb, items, beliefs, each)]
    return steps


def _ious(truth: Record, fields: Fields) -> list[float]:
    ious = []
    for annotation in truth["annotations"]:
        ours = fields[annotation["id"]]["segmentation"]
        true = run_lengths(decoded(annotation["segmentation"], ours["size"]))
        ious.append(float(mask_utils.iou([ours], [true], [0])[0, 0]))
    return ious
