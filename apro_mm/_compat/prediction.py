"""The functions that ran a trained model on files, and returned a sentence."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from apro_mm._compat.constants import MAX_SIDE as MAX_SIDE
from apro_mm.data.formats import TOLERANCE
from apro_mm.data.work_dir import WorkDir
from apro_mm.workflows.labelling.options import LabelOptions
from apro_mm.workflows.labelling.with_model import label_with_model
from apro_mm.workflows.predict.job import run_prediction
from apro_mm.workflows.predict.options import PredictOptions


def predict(
    work_dir: Path,
    paths: Sequence[Path],
    out: Path,
    min_score: float = 0.3,
    ann: Path | None = None,
    to: str | None = None,
    as_polygons: bool = False,
    tolerance: float = TOLERANCE,
) -> str:
    WorkDir(work_dir).check_kind(marks=False)
    options = PredictOptions(work_dir, paths, out, min_score, ann, to, as_polygons, tolerance)
    return str(run_prediction(options))


def predict_labels(work_dir: Path, paths: Sequence[Path], out: Path) -> str:
    WorkDir(work_dir).check_kind(marks=True)
    return str(run_prediction(PredictOptions(work_dir, paths, out)))


def label(
    work_dir: Path,
    ann: Path,
    images: Path | None,
    out: Path,
    classes: Path | None = None,
    as_polygons: bool = False,
    keep_masks: bool = False,
    propagate: bool = True,
) -> str:
    """Writes the labels at `ann` as a COCO file with masks, and returns a summary."""
    request = LabelOptions(
        ann, images, classes, out=out, polygons=as_polygons, keep_masks=keep_masks
    )
    return label_with_model(request, work_dir, propagate)
