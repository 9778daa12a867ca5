"""Labelling with a pretrained teacher, and a student that is fitted to the set."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from apro_mm.data.annotations import Record
from apro_mm.data.boxes import BoxSet
from apro_mm.data.files import sole_writer
from apro_mm.errors import InputError
from apro_mm.teachers.sam import load_sam
from apro_mm.workflows.labelling.job import Job
from apro_mm.workflows.labelling.progress import Progress
from apro_mm.workflows.labelling.request import Request
from apro_mm.workflows.labelling.student import Student, load_student, save_student
from apro_mm.workflows.labelling.workers import joined_ranks
from apro_mm.workflows.model_choices import FITTING_MINUTES


@dataclass
class Teaching:
    """How to label.

    Attributes:
        fast: One view of each box, and no student is fitted.
        weights: The teacher's. By default MobileSAM's, which are fetched once.
        minutes: At most, for fitting.
        student: One that was saved, in place of fitting.
    """

    fast: bool = False
    weights: Path | None = None
    minutes: float = FITTING_MINUTES
    student: Path | None = None
    save_student: Path | None = None


def label_with_teacher(request: Request, teaching: Teaching | None = None) -> str:
    """Returns a summary. Under torchrun, only the first rank writes, and the others return ""."""
    teaching = teaching or Teaching()
    if teaching.save_student and (teaching.fast or teaching.student):
        raise InputError("--fast and --student fit no student, so there is none to save")
    boxes = request.read([teaching.weights, teaching.student], teaching.save_student)
    student = load_student(teaching.student) if teaching.student else None
    progress = Progress.beside(request.out)
    with joined_ranks() as ranks:
        if ranks.is_first:
            boxes.announce()
        if not teaching.save_student and all(map(request.keeps, boxes.coco["annotations"])):
            return request.write(boxes, dict, Counter()) if ranks.is_first else ""
        teacher = load_sam(teaching.weights).to(ranks.device)
        with sole_writer(progress.path) if ranks.is_first else nullcontext():
            if ranks.is_first and progress.begin(_fingerprint(boxes, request, teaching)):
                print(f"Going on from {progress.path}.", flush=True)
            ranks.wait_for_all()
            job = Job(boxes, request.keeps, teacher, progress, ranks, teaching.fast)
            student = student or _new_student(job, teaching)
            job.make_masks(student and student.to(ranks.device))
            if not ranks.is_first:
                return ""
            summary = _write(job, request)
            progress.remove()
    return summary


def _new_student(job: Job, teaching: Teaching) -> Student | None:
    student = None if teaching.fast else job.fitted_student(teaching.minutes)
    if teaching.save_student and job.ranks.is_first:
        if student is None:
            raise InputError("there is no box to fit a student to, so there is none to save")
        save_student(teaching.save_student, student)
    return student


def _write(job: Job, request: Request) -> str:
    @lru_cache(maxsize=16)
    def results_in(image: int) -> dict[int, Record]:
        if (results := job.progress.result(image)) is None:
            raise InputError(f"{job.progress.path} lacks results; all ranks must share that folder")
        return {each["place"]: each for each in results}

    places = {i.annotation["id"]: (image, i.place) for image, i in job.items if not i.is_kept}

    def new_fields(annotation: Record) -> Record:
        image, place = places[annotation["id"]]
        return results_in(image)[place]["fields"]

    outcomes = Counter(results_in(image)[place]["outcome"] for image, place in places.values())
    return request.write(job.boxes, new_fields, outcomes)


def _fingerprint(boxes: BoxSet, request: Request, teaching: Teaching) -> str:
    """Of all that decides the masks."""
    digest = hashlib.sha256(json.dumps([teaching.fast, request.keep_masks]).encode())
    for path in filter(None, [teaching.weights, teaching.student]):
        digest.update(_start_of(path))
    for image in boxes.coco["images"]:
        digest.update(json.dumps(image).encode() + _start_of(boxes.folder / image["file_name"]))
    for annotation in boxes.coco["annotations"]:
        digest.update(json.dumps(annotation).encode())
    return digest.hexdigest()


def _start_of(path: Path) -> bytes:
    """A file's size and first bytes tell it from another, without reading a whole set again."""
    with path.open("rb") as file:
        return str(path.stat().st_size).encode() + file.read(2**16)
