"""The hidden folder in the output, from which a run that was killed goes on."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from apro_mm.data.files import read_json, replacing
from apro_mm.data.work_dir import WorkDir
from apro_mm.errors import InputError

FORMAT = 1


class PredictionProgress:
    """A result is kept under a key of all that decides it, so that no stale one is ever used."""

    def __init__(self, out: Path, model: Path, min_score: float) -> None:
        run = WorkDir(model)
        files = [run.config, run.model, run.checkpoint()] if model.is_dir() else [model]
        self.path = out / ".progress"
        self.job = [FORMAT, min_score, *_identities(f for f in files if f and f.exists())]

    def key(self, name: str, source: Path) -> str:
        return hashlib.sha256(
            json.dumps([self.job, name, *_identities([source])]).encode()
        ).hexdigest()

    def read(self, key: str) -> Any:
        try:
            return read_json(self.path / f"{key}.json")
        except InputError:
            return None

    def keep(self, key: str, result: Any) -> None:
        with replacing(self.path / f"{key}.json", durable=False) as partial:
            partial.write_text(json.dumps(result))

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)  # a network disk keeps the open lock


def _identities(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    return [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
