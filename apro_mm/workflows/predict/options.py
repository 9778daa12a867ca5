"""The options of `apro-mm predict`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from apro_mm.data.formats import TOLERANCE
from apro_mm.devices import Device


@dataclass
class PredictOptions:
    """
    Attributes:
        model: A work dir, or a model's file.
        paths: Images, videos, or folders of them.
        ann: A COCO file whose image ids the results are to carry.
        to: One of `MASK_FORMATS`, to write labels in as well.
    """

    model: Path
    paths: Sequence[Path]
    out: Path
    min_score: float = 0.3
    ann: Path | None = None
    to: str | None = None
    polygons: bool = False
    tolerance: float = TOLERANCE
    device: Device = None
