"""A checksum near a file's start, which shows that we wrote it and that nobody has edited it."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import BinaryIO

from apro_mm.errors import InputError

PREFIX, REACH = b"apro-mm-seal-1:", 2**14
BLANK_SEAL = PREFIX.decode() + "0" * 32
SEAL = re.compile(PREFIX + rb"([0-9a-f]{32})")


def seal(path: Path) -> None:
    """Fills in the file's `BLANK_SEAL`, if it has one."""
    with path.open("rb+") as file:
        if found := SEAL.search(file.read(REACH)):
            checksum = _checksum(file, found)
            file.seek(found.start(1))
            file.write(checksum)


def refuse_unless_sealed(path: Path) -> None:
    """Passes a file that is absent or empty, or whose seal holds."""
    if not path.is_file() or not path.stat().st_size:
        return
    with path.open("rb") as file:
        found = SEAL.search(file.read(REACH))
        if not found or found[1] != _checksum(file, found):
            raise not_ours(path, was_written=bool(found))


def not_ours(path: Path, was_written: bool) -> InputError:
    why = "was edited since it was written" if was_written else "is not known to be apro-mm's"
    return InputError(f"{path} {why}, so it is not replaced. Move it, or choose another output")


def _checksum(file: BinaryIO, own: re.Match[bytes]) -> bytes:
    """Of all but itself."""
    digest = hashlib.sha256(own.string[: own.start(1)])
    file.seek(own.end(1))
    while chunk := file.read(2**20):
        digest.update(chunk)
    return digest.hexdigest()[:32].encode()
