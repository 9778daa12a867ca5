"""The folder that `apro-mm train` writes, and that `label` and `predict` read."""

from __future__ import annotations

import re
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from apro_mm.data.annotations import Record
from apro_mm.data.files import digest_of, read_json, write_json
from apro_mm.errors import InputError
from apro_mm.log import logger

FORMAT = 1
# Each kind of model has a format of its own, so that a release that lacks it says to upgrade.
MARKS_FORMAT = 2
FROZEN_RCNN_FORMAT = 3


def checkpoint_number(path: Path) -> int | None:
    match = re.fullmatch(r"(?:iter|epoch)_(\d+)", path.stem)
    return int(match[1]) if match else None


def latest_checkpoint(folder: str | Path) -> Path | None:
    """The one with the highest number, of those that are not cut short if there are any."""
    numbered = {checkpoint_number(path): path for path in Path(folder).glob("*.pth")}
    newest_first = [
        numbered[n] for n in sorted((n for n in numbered if n is not None), reverse=True)
    ]
    if not newest_first:
        return None
    chosen = next((path for path in newest_first if not _is_cut_short(path)), newest_first[0])
    if chosen != newest_first[0]:
        _warn_once(f"{newest_first[0]} is cut short, so {chosen.name} is used.")
    return chosen


def _is_cut_short(path: Path) -> bool:
    with path.open("rb") as file:
        return b"PK".startswith(file.read(2)) and not zipfile.is_zipfile(path)


@lru_cache
def _warn_once(message: str) -> None:
    logger.warning(message)


@dataclass
class WorkDir:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.py"

    @property
    def record(self) -> Path:
        return self.path / "run.json"

    @property
    def model(self) -> Path:
        return self.path / "model.safetensors"

    @property
    def cache(self) -> Path:
        return self.path / "cache"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.json"

    @property
    def sheet(self) -> Path:
        return self.path / "predictions.jpg"

    def boxes(self, split: str) -> Path:
        """The labels as training reads them, whichever format they came in."""
        return self.path / "boxes" / f"{split}.json"

    def label_maps(self, split: str) -> Path:
        """The marks as training reads them, whichever format they came in."""
        return self.path / "marks" / split

    def is_for_marks(self) -> bool:
        return self.read_record()["format"] == MARKS_FORMAT

    def check_kind(self, marks: bool) -> None:
        """Refuses a folder that holds other work."""
        if any(path.exists() for path in self.own_files()) and self.is_for_marks() != marks:
            kinds = ("boxes", "marks") if marks else ("marks", "boxes")
            raise InputError(f"{self.path} holds a model for {kinds[0]}, not for {kinds[1]}")

    def checkpoint(self) -> Path | None:
        return latest_checkpoint(self.path)

    def model_digests(self) -> list[str]:
        """Of the files that decide what the model predicts. `path` may be an exported model."""
        weights = self.model if self.model.is_file() else self.checkpoint()
        files = [self.config, weights] if self.path.is_dir() else [self.path]
        return [digest_of(path) for path in files if path and path.is_file()]

    def write_record(self, **fields: object) -> None:
        write_json(self.record, dict(format=FORMAT) | fields)

    def read_record(self) -> Record:
        """Holds `categories` in the model's order, and the `settings` that resuming must match."""
        if not self.record.is_file():
            raise InputError(f"{self.path} has no run.json, so `apro-mm train` did not write it")
        record = read_json(self.record)
        if not isinstance(record, dict) or not {"format", "categories", "settings"} <= set(record):
            raise InputError(f"{self.record}: not a record of `apro-mm train`")
        if record["format"] not in (FORMAT, MARKS_FORMAT, FROZEN_RCNN_FORMAT):
            raise InputError(f"{self.record} has format {record['format']!r}; upgrade apro-mm")
        return record

    def own_files(self) -> list[Path]:
        labels = [self.boxes("train"), self.boxes("val")]
        results = [self.model, self.metrics, self.sheet]
        return [self.config, self.record, *labels, *results, *self.path.glob("*.pth")]
