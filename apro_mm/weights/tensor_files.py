"""Files of torch tensors, read so that they cannot run code."""

from __future__ import annotations

import io
import pickle
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file

from apro_mm.data.files import replacing
from apro_mm.errors import InputError


def load_tensors(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        if is_safetensors(path):
            return load_file(path)
        check_checksums(path)
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(f"{path}: it holds more than weights, so it is not loaded") from None
    except InputError:
        raise
    except (EOFError, RuntimeError, OSError, KeyError, IndexError, ValueError, SafetensorError):
        raise InputError(f"{path}: not a whole file of weights; was it cut short?") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: it holds no named weights")
    return content


def check_checksums(path: Path) -> None:
    """torch's files are zip archives, whose checksums it writes and never reads."""
    if not zipfile.is_zipfile(path):
        return
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in (each for each in archive.infolist() if each.CRC):  # 0: not computed
                with archive.open(entry) as file:
                    while file.read(2**22):
                        pass
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def tensor_names(path: Path) -> list[str]:
    if path.is_file() and is_safetensors(path):
        with suppress(SafetensorError), safe_open(path, "pt") as file:
            return list(file.keys())
    with suppress(Exception):  # only a quick look; `load_tensors` says what is wrong
        return list(torch.load(str(path), "cpu", weights_only=True, mmap=True).keys())
    return list(load_tensors(path))


def is_safetensors(path: Path) -> bool:
    """By content, as the hub's cache names files by their hash: a length, and then JSON."""
    with path.open("rb") as file:
        return file.read(10)[8:] == b'{"'


def save_tensors(path: Path, content: dict[str, Any], durable: bool = True) -> None:
    # Through memory, as torch hides a full disk behind an error of its own.
    torch.save(content, stored := io.BytesIO())
    with replacing(path, durable) as partial:
        partial.write_bytes(stored.getbuffer())
