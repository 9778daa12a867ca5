"""`workflows.marks.training`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from apro_mm._compat.constants import MOST_CLICKED_PIXELS as MOST_CLICKED_PIXELS
from apro_mm.log import printing_log
from apro_mm.workflows.train.driver import run_training
from apro_mm.workflows.train.options import TrainOptions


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
    with printing_log():
        report = run_training(TrainOptions(**vars(request)))
    print(report)
    return {name: value for name, value in report.metrics.items() if name != "miou"}
