"""`train`."""

from __future__ import annotations

from pathlib import Path

from apro_mm.api.checks import check_reading, checked_marks
from apro_mm.calls import (
    PathLike,
    Paths,
    Report,
    as_list,
    check_positive,
    if_given,
    image_folder,
    public,
    refuse,
)
from apro_mm.devices import Device
from apro_mm.errors import InputError
from apro_mm.install.requirements import require_engine
from apro_mm.weights.sources import source_text
from apro_mm.workflows.train.choices import BOX_MODELS, MARK_MODELS
from apro_mm.workflows.train.options import TrainOptions


@public
def train(
    ann: PathLike | None = None,
    images: PathLike | None = None,
    *,
    work_dir: PathLike,
    marks: Paths | None = None,
    classes: PathLike | None = None,
    format: str | None = None,
    split: str | None = None,
    strict: bool = False,
    brush: str | None = None,
    val_ann: PathLike | None = None,
    val_masks: PathLike | None = None,
    val_images: PathLike | None = None,
    hold_out: float | None = None,
    model: str | None = None,
    weights: Paths | None = None,
    use_masks: bool = False,
    iters: int | None = None,
    minutes: float | None = None,
    cache_gb: float | None = None,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Learns masks from boxes, or from clicks and strokes. Calling it again resumes.

    >>> report = train(ann="boxes.json", images="photos", work_dir="run")
    >>> report.metrics["box_ap"]
    """
    if val_masks:
        refuse("is another name for --val-masks; give one", val_ann=val_ann)
    val_ann = val_ann or val_masks
    if val_images and not val_ann:
        raise InputError("--val-images needs --val-ann")
    for_boxes = dict(format=format, split=split, strict=strict, use_masks=use_masks)
    marked = checked_marks(ann, marks, brush, **for_boxes)
    models = MARK_MODELS if marked else BOX_MODELS
    if model and model not in models:
        raise InputError(f"for these labels, --model is one of {', '.join(models)}")
    if hold_out is not None and not 0 <= hold_out <= 0.5:
        raise InputError(f"--hold-out is a share of the images, from 0 to 0.5; got {hold_out}")
    if hold_out:
        refuse("leaves no need for --hold-out", val_ann=val_ann)
    if iters:
        refuse("cannot go with --iters", minutes=minutes)
    if Path(work_dir).is_file():
        raise InputError(f"{work_dir} is a file; --work-dir names a folder")
    check_positive(iters=iters, minutes=minutes, cache_gb=cache_gb)
    check_reading(format, split)
    options = TrainOptions(
        work_dir=Path(work_dir),
        ann=if_given(ann),
        marks=marked,
        images=image_folder(images),
        classes=if_given(classes),
        format=format,
        split=split,
        strict=strict,
        brush=brush,
        val_ann=if_given(val_ann),
        val_images=image_folder(val_images),
        hold_out=hold_out,
        model=model,
        weights=[source_text(each) for each in as_list(weights)],
        use_masks=use_masks,
        iters=iters,
        minutes=minutes,
        cache_gb=cache_gb,
        device=device,
    )
    require_engine()
    from apro_mm.workflows.train.driver import run_training

    return run_training(options)
