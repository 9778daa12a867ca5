"""Checkpoints that a config names by their address. They are kept in torch's own cache."""

from __future__ import annotations

import hashlib
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import urlparse

from filelock import FileLock

from apro_mm.data.files import check_writable
from apro_mm.weights.download import DownloadError


class Address(NamedTuple):
    url: str

    @property
    def name(self) -> str:
        return PurePosixPath(urlparse(self.url).path).name or "checkpoint.pth"

    @property
    def folder_name(self) -> str:
        """Many addresses end in the same name."""
        return f"{Path(self.name).stem[:60]}-{hashlib.sha256(self.url.encode()).hexdigest()[:8]}"

    def fetch(self) -> Path:
        from torch import hub

        path = Path(hub.get_dir(), "checkpoints", self.name)
        if path.is_file():
            return path
        check_writable(path)
        with FileLock(f"{path}.lock"):  # other ranks wait, and then find it there
            try:
                if not path.is_file():
                    hub.download_url_to_file(self.url, str(path))
            except (OSError, HTTPException) as error:
                raise DownloadError(
                    f"{self.url} could not be fetched: {getattr(error, 'reason', error)}. Run "
                    "`apro-mm fetch` on another machine, and name its folder with APRO_MM_WEIGHTS"
                ) from None
        return path
