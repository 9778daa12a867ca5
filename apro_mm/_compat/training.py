"""`workflows.training`, with the default models that it had."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from apro_mm._compat.constants import CPU_MODEL, GPU_MODEL
from apro_mm.devices import choose_device
from apro_mm.log import printing_log
from apro_mm.workflows.train.driver import run_training
from apro_mm.workflows.train.options import TrainOptions


@dataclass
class Request:
    """The options of `apro-mm train`. What is None is chosen, or else as the resumed run has it."""

    ann: Path
    images: Path | None
    work_dir: Path
    val_ann: Path | None = None
    val_images: Path | None = None
    classes: Path | None = None
    model: str | None = None
    use_masks: bool = False
    iters: int | None = None
    minutes: float | None = None
    format: str | None = None
    split: str | None = None
    strict: bool = False


def train(request: Request) -> dict:
    """Returns the metrics on `val_ann`, if that was given."""
    default = CPU_MODEL if choose_device().type == "cpu" else GPU_MODEL
    with printing_log():
        report = run_training(TrainOptions(**vars(request)), default)
    print(report)
    return {name: value for name, value in report.metrics.items() if name.startswith("coco/")}
