"""`predict`, `evaluate` and `export`: using a trained model."""

from __future__ import annotations

from pathlib import Path

from apro_mm.api.checks import check_mask_format, check_reading, checked_model
from apro_mm.calls import (
    PathLike,
    Paths,
    Report,
    as_list,
    existing,
    if_given,
    image_folder,
    public,
    refuse,
)
from apro_mm.data.formats import TOLERANCE
from apro_mm.devices import Device
from apro_mm.errors import InputError
from apro_mm.workflows.evaluate.options import EvaluateOptions
from apro_mm.workflows.predict.options import PredictOptions


@public
def predict(
    images: Paths,
    *,
    out: PathLike,
    work_dir: PathLike | None = None,
    model: PathLike | None = None,
    min_score: float = 0.3,
    ann: PathLike | None = None,
    to: str | None = None,
    polygons: bool = False,
    tolerance: float = TOLERANCE,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Runs a trained model on images, videos, or folders of them. Calling it again goes on.

    >>> predict("new_photos", work_dir="run", out="found")
    """
    if not 0 <= min_score <= 1:
        raise InputError(f"--min-score must be from 0 to 1, got {min_score}")
    check_mask_format(to, tolerance)
    source, paths = checked_model(work_dir, model), [existing(path) for path in as_list(images)]
    if not paths:
        raise InputError("there is no image to predict")
    labels = to or ("coco" if polygons else None), polygons, tolerance
    options = PredictOptions(source, paths, _folder(out), min_score, if_given(ann), *labels, device)
    from apro_mm.workflows.predict.job import run_prediction

    return run_prediction(options)


@public
def evaluate(
    ann: PathLike,
    images: PathLike | None = None,
    *,
    out: PathLike,
    work_dir: PathLike | None = None,
    model: PathLike | None = None,
    results: PathLike | None = None,
    classes: PathLike | None = None,
    format: str | None = None,
    split: str | None = None,
    strict: bool = False,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Scores a work dir, an exported model or a results file. Writes metrics.json and a page.

    >>> evaluate(ann="val.json", images="photos", work_dir="run", out="report").metrics["mask_ap"]
    """
    if results:
        refuse("cannot go with --results", work_dir=work_dir, model=model)
    check_reading(format, split)
    options = EvaluateOptions(
        out=_folder(out),
        model=None if results else checked_model(work_dir, model),
        results=if_given(results),
        ann=existing(ann),
        images=image_folder(images),
        classes=if_given(classes),
        format=format,
        split=split,
        strict=strict,
        device=device,
    )
    from apro_mm.workflows.evaluate.job import run_evaluation

    return run_evaluation(options)


@public
def export(
    work_dir: PathLike,
    out: PathLike,
    *,
    int8: bool = False,
    images: Paths | None = None,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Writes one ONNX file that needs nothing of ours, once it agrees with torch on `images`.

    >>> export(work_dir="run", out="model.onnx")
    """
    if Path(out).suffix.lower() != ".onnx":
        raise InputError(f"--out must name an .onnx file, got {out}")
    source, samples = checked_model(work_dir), [existing(path) for path in as_list(images)]
    from apro_mm.workflows.export import export_model

    return export_model(source, Path(out), samples, int8, device)


def _folder(out: PathLike) -> Path:
    if Path(out).is_file():
        raise InputError(f"{out} is a file; --out names a folder")
    return Path(out)
