"""The options of `apro-mm train`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from apro_mm.devices import Device


@dataclass
class TrainOptions:
    """One of `ann` and `marks` holds the labels. What is None is chosen, or as the run has it."""

    work_dir: Path
    ann: Path | None = None
    marks: Sequence[Path] = ()
    images: Path | None = None
    classes: Path | None = None
    format: str | None = None
    split: str | None = None
    strict: bool = False
    brush: str | None = None
    val_ann: Path | None = None
    val_images: Path | None = None
    hold_out: float | None = None
    model: str | None = None
    weights: Sequence[str] = ()
    use_masks: bool = False
    iters: int | None = None
    minutes: float | None = None
    cache_gb: float | None = None
    device: Device = None
