"""Training on a user's clicks and strokes, with no config to write."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mmengine.config import Config
from mmengine.device import get_device
from mmengine.registry import init_default_scope

from apro_mm.data.files import refuse_to_overwrite, sole_writer
from apro_mm.data.formats.label_map import BrushError
from apro_mm.data.images import write_label_png
from apro_mm.data.marked_set import MarkedSet, load_marks
from apro_mm.data.pictures import palette
from apro_mm.data.strokes import UNLABELLED, draw_marks
from apro_mm.engine.config_text import write_config
from apro_mm.engine.launch import load_config
from apro_mm.engine.progress import quiet_frameworks, say, train_and_validate
from apro_mm.errors import InputError
from apro_mm.workflows import recipe
from apro_mm.workflows.marks.recipe import make_config
from apro_mm.workflows.model_choices import MARK_MODEL, MARK_MODELS
from apro_mm.workflows.work_dir import MARKS_FORMAT, WorkDir

MOST_CLICKED_PIXELS = 40  # for each class of an image; a stroke has more


@dataclass
class Request:
    """The options of `apro-mm train --marks`. `val_ann` holds full masks."""

    marks: Sequence[Path]
    work_dir: Path
    images: Path | None = None
    classes: Path | None = None
    brush: str | None = None
    val_ann: Path | None = None
    val_images: Path | None = None
    model: str | None = None
    iters: int | None = None
    minutes: float | None = None


def train_on_marks(request: Request) -> dict:
    """Returns the metrics on `val_ann`, if that was given."""
    run = WorkDir(request.work_dir.absolute())
    run.check_kind(marks=True)
    others = [run.path, *filter(None, [request.val_ann])]
    marked = load_marks(request.marks, request.images, request.classes, request.brush, others)
    say(marked.summary())
    if len(marked.labels_in_use) < 2:
        raise InputError(
            f"{request.marks[0]}: mark two classes at least; one may be the background"
        )
    masks = _read_masks(request, marked, run) if request.val_ann else None
    inputs = [*marked.files, *(masks.files if masks else ())]
    refuse_to_overwrite([*run.own_files(), *run.label_maps("train").parent.rglob("*")], inputs)
    if not run.record.exists() and run.label_maps("train").parent.exists():
        raise InputError(f"{run.path} has a folder marks/ already; choose another --work-dir")

    with sole_writer(run.path), quiet_frameworks():
        config = _resumed(request, run, marked) if run.checkpoint() else _new(request, run, marked)
        init_default_scope("mmseg")
        _attach_data(config, run, marked, masks)
        if "train_cfg" not in config:
            _schedule(config, request, marked)
        write_config(config, run.config)
        _, metrics = train_and_validate(load_config(run.config))
    say(f"The model is {run.checkpoint()}, and its config {run.config}.")
    if masks:
        say(f"mIoU on {request.val_ann}: {metrics['mIoU']:.1f}.")
    return metrics


def _read_masks(request: Request, marked: MarkedSet, run: WorkDir) -> MarkedSet:
    assert request.val_ann is not None
    where = [request.val_ann], request.val_images or marked.folder, marked.classes
    without = [run.path, *request.marks]
    try:
        return load_marks(*where, without=without)
    except BrushError:
        if len(marked.classes) > 2:
            raise InputError(
                f"{request.val_ann}: masks in black and white hold only two classes"
            ) from None
        return load_marks(*where, brush=marked.classes[marked.background != 1], without=without)


def _new(request: Request, run: WorkDir, marked: MarkedSet) -> Config:
    name, (digest, pixels_a_class) = request.model or MARK_MODEL, _survey(marked)
    categories = [dict(id=label, name=each) for label, each in enumerate(marked.classes)]
    # The record comes first, as it marks the folder as ours.
    settings = dict(marks=digest, model=name)
    run.write_record(format=MARKS_FORMAT, categories=categories, settings=settings)
    return make_config(MARK_MODELS[name], marked.classes, pixels_a_class <= MOST_CLICKED_PIXELS)


def _resumed(request: Request, run: WorkDir, marked: MarkedSet) -> Config:
    config = load_config(run.config)
    before = dict(run.read_record()["settings"], iters=config.train_cfg.max_iters)
    now = dict(marks=_survey(marked)[0], model=request.model, iters=request.iters)
    recipe.check_resumable(run.path, before, now)
    say(f"Resuming from {run.checkpoint()}.")
    return config


def _survey(marked: MarkedSet) -> tuple[str, float]:
    """A digest of the marks, and the median count of pixels for a class in an image."""
    digest, counts = hashlib.sha256(json.dumps(marked.classes).encode()), []
    for image, present in zip(marked.images, marked.marked, strict=True):
        if present:
            labels = image.labels()
            digest.update(json.dumps(image.name).encode() + labels.tobytes())
            counts.append((labels != UNLABELLED).sum() / len(present))
    return digest.hexdigest(), float(np.median(counts))


def _attach_data(config: Config, run: WorkDir, marked: MarkedSet, masks: MarkedSet | None) -> None:
    sources = {}
    for split, found in dict(train=marked, val=masks).items():
        folder = run.label_maps(split)
        shutil.rmtree(folder, ignore_errors=True)
        if found is not None:
            _write_label_maps(found, folder, are_full=split == "val")
            prefix = dict(img_path=str(found.folder.absolute()))
            sources[split] = dict(labels=str(folder), data_prefix=prefix)
    recipe.set_data(config, **sources)
    config.update(work_dir=str(run.path), resume=True, load_from=None, launcher="none")


def _write_label_maps(found: MarkedSet, folder: Path, are_full: bool) -> None:
    """In a full mask that is made of shapes, or painted, the rest is the background."""
    for image, present in zip(found.images, found.marked, strict=True):
        is_painted = image.label_map is not None and image.brush is not None
        if not present and not (are_full and is_painted):
            continue
        labels = image.labels()
        if are_full and is_painted:
            labels[labels == UNLABELLED] = image.brush == 0
        elif are_full and image.label_map is None and found.background is not None:
            labels = draw_marks(np.full_like(labels, found.background), image.marks)
        write_label_png(folder / f"{image.name}.png", labels, palette())


def _schedule(config: Config, request: Request, marked: MarkedSet) -> None:
    name, batch_size = request.model or MARK_MODEL, config.train_dataloader.batch_size
    suited = recipe.iterations_for(MARK_MODELS[name], sum(map(bool, marked.marked)), batch_size)
    iterations = recipe.affordable_iterations(config, suited, request.iters, request.minutes)
    recipe.set_length(config, iterations)
    device = "CPU" if get_device() == "cpu" else "GPU"
    say(f"Training {name} on the {device} for {iterations:,} steps.")
