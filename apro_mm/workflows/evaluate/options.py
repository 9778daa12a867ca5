"""The options of `apro-mm evaluate`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from apro_mm.devices import Device


@dataclass
class EvaluateOptions:
    """One of `model` and `results` is scored. `ann` and what follows it are as for `load_boxes`."""

    out: Path
    model: Path | None
    results: Path | None
    ann: Path
    images: Path | None = None
    classes: Path | None = None
    format: str | None = None
    split: str | None = None
    strict: bool = False
    device: Device = None

    @property
    def metrics_file(self) -> Path:
        return self.out / "metrics.json"

    @property
    def page(self) -> Path:
        return self.out / "report.html"
