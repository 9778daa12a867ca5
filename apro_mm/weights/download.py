"""Fetching published weights once. A file enters the cache only if it has the known checksum."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.request import urlopen

from filelock import FileLock

from apro_mm.data.files import cache_folder, check_writable, digest_of, replacing
from apro_mm.errors import AProError
from apro_mm.progress import progress_bar

BLOCK = 2**18
TIMEOUT_SECONDS = 20


class Weights(NamedTuple):
    name: str
    size: int
    sha256: str
    url: str

    @property
    def path(self) -> Path:
        return cache_folder() / self.name

    def is_cached(self) -> bool:
        if not self.path.is_file():
            return False
        return digest_of(self.path) == self.sha256


class DownloadError(AProError):
    pass


def fetch(weights: Weights) -> Path:
    """The file in the cache, from its author's address if it is not yet there."""
    if weights.is_cached():
        return weights.path
    check_writable(weights.path)
    with FileLock(f"{weights.path}.lock"):  # other ranks wait, and then find it there
        try:
            if not weights.is_cached():
                keep_if_right(weights, _download(weights))
        except (OSError, HTTPException, DownloadError) as error:
            raise DownloadError(
                f"{weights.url} could not be fetched: {getattr(error, 'reason', error)}. "
                "Run `apro-mm fetch` on another machine, and name its folder with --weights; or "
                "give --weights facebook/sam2.1-hiera-tiny, which comes from Hugging Face"
            ) from None
    return weights.path


def keep_if_right(weights: Weights, blocks: Iterable[bytes]) -> None:
    """Puts these bytes in the cache, unless they are not the weights."""
    digest, received = hashlib.sha256(), 0
    with replacing(weights.path) as unfinished, unfinished.open("wb") as file:
        for block in blocks:
            if (received := received + len(block)) > weights.size:
                raise DownloadError(f"it is longer than the {weights.size:,} bytes expected")
            digest.update(block)
            file.write(block)
        if received < weights.size:
            raise DownloadError(f"it was cut short, at {received:,} of {weights.size:,} bytes")
        if digest.hexdigest() != weights.sha256:
            raise DownloadError("its checksum is wrong")


def _download(weights: Weights) -> Iterator[bytes]:
    with (
        urlopen(weights.url, timeout=TIMEOUT_SECONDS) as response,
        progress_bar(
            desc=f"Fetching {weights.name}", total=weights.size, unit="B", unit_scale=True
        ) as bar,
    ):
        while block := response.read(BLOCK):
            bar.update(len(block))
            yield block
