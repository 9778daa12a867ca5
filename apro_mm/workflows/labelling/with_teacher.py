"""Labelling with a pretrained teacher, and on request a student that is fitted to the set."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

from apro_mm._compat.renames import former_names
from apro_mm.data.files import clear_partials, digest_of
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.data.seals import not_ours
from apro_mm.devices import choose_device
from apro_mm.errors import InputError
from apro_mm.log import logger
from apro_mm.models.frozen_rcnn.encoder import PretrainedParts
from apro_mm.models.student import Student, load_student, save_student
from apro_mm.teachers.dino import load_dino
from apro_mm.teachers.loading import BOX_TEACHERS, load_box_teacher, teacher_source
from apro_mm.teachers.sam2 import Sam2
from apro_mm.weights.download import DownloadError
from apro_mm.weights.loading import find_weights
from apro_mm.weights.sources import source_text
from apro_mm.workers import joined_ranks
from apro_mm.workflows.labelling.job import Job
from apro_mm.workflows.labelling.options import LabelOptions, TeacherOptions
from apro_mm.workflows.labelling.progress import FORMAT, Progress
from apro_mm.workflows.labelling.second_opinion import SecondOpinion
from apro_mm.workflows.labelling.writing import write_results
from apro_mm.workflows.train.choices import FITTING_MINUTES


def label_with_teacher(request: LabelOptions, teaching: TeacherOptions | None = None) -> str:
    """Returns a summary. Under torchrun, only the first rank writes, and the others return ""."""
    teaching = teaching or TeacherOptions()
    if teaching.save_student and (teaching.fast or teaching.student):
        raise InputError("--fast and --student fit no student, so there is none to save")
    weights = _weights_file(teaching)
    boxes = request.read([weights, teaching.student], teaching.save_student)
    if teaching.save_student:
        _refuse_unless_a_student(teaching.save_student)
    device = choose_device(teaching.device)
    student = load_student(teaching.student) if teaching.student else None
    progress = Progress.beside(request.out)
    with joined_ranks() as ranks, progress.locked() if ranks.is_first else nullcontext():
        if ranks.is_first:
            boxes.logged()
        if not teaching.save_student and all(map(request.keeps, boxes.coco["annotations"])):
            return request.write(boxes, dict, Counter()) if ranks.is_first else ""
        if is_former := progress.has_format_1():
            begun = _former_fingerprint(boxes, request, teaching), 1
        else:
            begun = _fingerprint(request, teaching), FORMAT
            progress.key_by_content(boxes, request.keeps)
        if ranks.is_first and progress.begin(*begun):
            logger.info(f"Going on from {progress.path}.")
        source = teacher_source(
            teaching.weights, teaching.fast or is_former, student.teacher if student else None
        )
        teacher = load_box_teacher(weights or source).to(device)
        ranks.wait_for_all()
        job = Job(
            boxes, request.keeps, teacher, progress, ranks, teaching.fast, source_text(source)
        )
        is_loose = not is_former and job.has_loose_boxes()
        if is_loose and ranks.is_first:
            logger.info("The boxes are loose, so masks need not reach their sides.")
        if not teaching.fast and not is_former:
            job.second_opinion = _second_opinion(job, is_loose)
        if student is None and (is_former or _wants_student(job, teaching)):
            student = _new_student(job, teaching)
        job.make_masks(student and student.to(device), is_loose, request.tidying)
        return write_results(request, boxes, progress) if ranks.is_first else ""


def _second_opinion(job: Job, is_loose: bool) -> SecondOpinion | None:
    """The head sees SAM 2's first stages, so other teachers have none."""
    if not isinstance(job.teacher, Sam2) or not job.has_enough_boxes:
        return None
    try:
        parts = PretrainedParts(load_dino(), job.teacher)
    except DownloadError as error:
        # Other masks of this run have it, or may have.
        if job.progress.second_opinion.exists() or job.ranks.total > 1:
            raise
        logger.warning(f"Going on with the teacher alone, as a mask head needs DINOv2: {error}")
        return None
    opinion = job.fitted_second_opinion(parts.encoder().to(job.device), is_loose)
    if opinion is not None and job.ranks.is_first:
        logger.info(f"The mask head that learnt from the boxes counts for {opinion.share:.0%}.")
    return opinion


def _refuse_unless_a_student(path: Path) -> None:
    try:
        if path.exists() and path.stat().st_size:
            load_student(path)
    except InputError:
        raise not_ours(path, was_written=False) from None


def _wants_student(job: Job, teaching: TeacherOptions) -> bool:
    """It earns its time only where the user's own masks teach it."""
    is_asked_for = teaching.save_student or teaching.minutes is not None
    return bool(is_asked_for or any(item.is_kept for _, item in job.items))


def _weights_file(teaching: TeacherOptions) -> Path | None:
    return find_weights(teaching.weights, BOX_TEACHERS).path if teaching.weights else None


def _new_student(job: Job, teaching: TeacherOptions) -> Student | None:
    student = None if teaching.fast else job.fitted_student(teaching.minutes or FITTING_MINUTES)
    if teaching.save_student and job.ranks.is_first:
        if student is None:
            raise InputError("there is no box to fit a student to, so there is none to save")
        clear_partials(teaching.save_student)
        save_student(teaching.save_student, student)
    return student


def _fingerprint(request: LabelOptions, teaching: TeacherOptions) -> str:
    """Of all that decides the masks, but for the images and the boxes."""
    is_fitted = teaching.minutes is not None or teaching.save_student is not None
    files = [path and digest_of(path) for path in (_weights_file(teaching), teaching.student)]
    options = [teaching.fast, request.keep_masks, request.tidying, is_fitted, files]
    return hashlib.sha256(json.dumps(options).encode()).hexdigest()


def _former_fingerprint(boxes: BoxSet, request: LabelOptions, teaching: TeacherOptions) -> str:
    """As a progress folder of format 1 has it."""
    digest = hashlib.sha256(json.dumps([teaching.fast, request.keep_masks]).encode())
    for path in filter(None, [_weights_file(teaching), teaching.student]):
        digest.update(_start_of(path))
    for image in boxes.coco["images"]:
        digest.update(json.dumps(image).encode() + _start_of(boxes.folder / image["file_name"]))
    for annotation in boxes.coco["annotations"]:
        digest.update(json.dumps(annotation).encode())
    return digest.hexdigest()


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return str(path.stat().st_size).encode() + file.read(2**16)


__getattr__ = former_names(__name__)
