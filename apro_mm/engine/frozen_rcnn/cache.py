"""The folder of features that were computed before. Any of its files may go at any time."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from apro_mm.data.files import replacing

PREFIX, SUFFIX = "features-1-", ".safetensors"  # with the format


class FeatureCache:
    """It holds at most `limit` bytes, and takes at most half of the disk's free space.

    Each of several `writers` may fill its share of that.
    """

    def __init__(self, folder: Path, limit: float, writers: int = 1) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        used = sum(path.stat().st_size for path in folder.glob(f"{PREFIX}*{SUFFIX}"))
        self.folder, self._lock = folder, threading.Lock()
        self.room = min(limit - used, shutil.disk_usage(folder).free / 2) / writers

    @staticmethod
    def keep_only(folder: Path, keys: Collection[str], limit: float) -> None:
        """Removes what this run cannot use, and what is over the limit."""
        for path in sorted(folder.glob(f"{PREFIX}*{SUFFIX}")):
            is_used = path.name.removeprefix(PREFIX).removesuffix(SUFFIX) in keys
            if not is_used or (limit := limit - path.stat().st_size) < 0:
                path.unlink()

    def path(self, key: str) -> Path:
        return self.folder / f"{PREFIX}{key}{SUFFIX}"

    def read(self, key: str) -> dict[str, Tensor] | None:
        try:
            return load(self.path(key).read_bytes())
        except (OSError, SafetensorError):
            return None

    def write(self, key: str, tensors: dict[str, Tensor]) -> bool:
        """Says whether there was room."""
        content = save(tensors)
        with self._lock:
            if len(content) > self.room:
                return False
            self.room -= len(content)
        with suppress(OSError), replacing(self.path(key), durable=False) as partial:
            partial.write_bytes(content)
        return self.path(key).exists()
