"""Checkpoints that a config names by their address. They are kept in torch's own cache."""

from __future__ import annotations

import hashlib
import re
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import urlparse

from filelock import FileLock

from apro_mm.data.files import check_writable, digest_of
from apro_mm.log import logger
from apro_mm.weights.download import DownloadError
from apro_mm.weights.hub import FILES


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

        cache = Path(hub.get_dir(), "checkpoints")
        path, by_name = cache / self.folder_name / self.name, cache / self.name
        if path.is_file():
            return path
        if _proves_its_name(by_name):  # where torch itself keeps it
            return by_name
        check_writable(path)
        with FileLock(f"{path}.lock"):  # other ranks wait, and then find it there
            try:
                if not path.is_file():
                    hub.download_url_to_file(self.url, str(path))
            except (OSError, HTTPException) as error:
                fault = f"{self.url} could not be fetched: {getattr(error, 'reason', error)}."
                if by_name.is_file() and self.name not in FILES:
                    logger.warning(f"{fault} Using {by_name}, which has the same name.")
                    return by_name
                raise DownloadError(
                    f"{fault} Run `apro-mm fetch` on another machine, and name its folder with "
                    "APRO_MM_WEIGHTS"
                ) from None
        return path


def _proves_its_name(path: Path) -> bool:
    """Whether its name ends in the start of its checksum, as those of torchvision's files do."""
    match = re.search(r"-([0-9a-f]{8,})$", path.stem)
    if match is None or not path.is_file():
        return False
    return digest_of(path).startswith(match[1])
