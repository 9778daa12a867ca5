"""Reading text as people save it, and writing files so that a failure loses nothing."""

from __future__ import annotations

import codecs
import hashlib
import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from apro_mm.errors import InputError

MAX_TEXT_BYTES = 2**31
PARTIAL = ".partial-"
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    try:
        if (size := os.path.getsize(path)) > limit:
            raise InputError(f"{path}: its {size:,} bytes are over the limit of {limit:,}")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def digest_of(path: Path) -> str:
    """Of the whole file."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            digest.update(chunk)
    return digest.hexdigest()


def read_text(path: str | Path) -> str:
    return decode_text(read_bytes(path), path)


def decode_text(data: bytes, path: str | Path) -> str:
    """UTF-8, UTF-16 or UTF-32. A legacy code page cannot be told from another, so it is refused."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    try:
        return data.decode(encoding or json.detect_encoding(data)).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None


def read_start(path: str | Path, length: int = 2**16) -> str:
    """Enough of a file to tell its format by, whatever is wrong with it."""
    try:
        with open(path, "rb") as file:
            data = file.read(length)
    except OSError:
        return ""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    return data.decode(encoding or json.detect_encoding(data), "replace").lstrip("\ufeff \t\r\n")


def read_json(path: str | Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {where}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not usable JSON ({error})") from None


def read_stems(path: str | Path) -> list[str]:
    """A list of file names without folder or suffix, one a line."""
    stems = list(dict.fromkeys(filter(None, map(str.strip, read_text(path).splitlines()))))
    for stem in stems:
        if any(mark in stem for mark in "/\\\t\0"):
            raise InputError(f"{path}: {stem!r} is not a plain file name")
    return stems


def number(value: Any, name: str) -> float:
    """A finite number, which may be written as a string."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(f"{name} must be a number, got {value!r}")
    return result


def whole_number(value: Any, name: str) -> int:
    if type(value) is int:
        return value
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)
    if not number(value, name).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    return int(float(value))


@contextmanager
def blaming(path: str | Path, record: str) -> Iterator[None]:
    """Turns an error from parsing one record into one that names the file and the record."""
    place = f"{path}, {record}" if record else path
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{place}: {error} is missing") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def replacing(path: str | Path, durable: bool = True) -> Iterator[Path]:
    """Gives a path to write to, and puts it in place of `path` only once it is whole.

    `durable` also waits for the disk, which is too slow for thousands of small files.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not the whole name, which may be as long as names can be.
    partial = path.with_name(f"{PARTIAL}{os.getpid()}-{path.name[-50:]}")
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # a full disk names no file
    finally:
        partial.unlink(missing_ok=True)


def clear_partials(path: Path) -> None:
    """Those that killed runs left for this file. Only its sole writer may call this."""
    own = re.compile(rf"{re.escape(PARTIAL)}\d+-{re.escape(path.name[-50:])}")
    for partial in path.parent.glob(f"{PARTIAL}*"):
        if own.fullmatch(partial.name):
            partial.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Gives a folder to fill, which takes the name `path` only once it is whole."""
    check_new_folder(path)
    path = path.resolve()
    partial = path.with_name(f"{PARTIAL}{path.name[-50:]}")
    shutil.rmtree(partial, ignore_errors=True)  # a killed run's
    partial.mkdir()
    try:
        yield partial
        if path.exists():  # it may be a mount point, or somebody's working directory
            for entry in list(partial.iterdir()):
                shutil.move(entry, path)
        else:
            partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def check_new_folder(path: Path) -> None:
    """People edit what is exported, so nothing is ever written over it."""
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path} exists, and is not an empty folder; remove it or choose another")
    check_writable(path.resolve().with_name(PARTIAL))


def write_json(path: str | Path, content: Any) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(content))


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    def identity(path: Path) -> tuple[int, int] | Path:
        # The name alone misses hard links, and disks that ignore letter case.
        return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()

    sources = set(map(identity, inputs))
    for path in outputs:
        if identity(path) in sources:
            raise InputError(f"{path} is an input and would be overwritten; choose another output")


def check_writable(path: Path) -> None:
    """Fails now, rather than when long work is done."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file is to be written")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Keeps a second process out of the folder, and clears what a killed one left half written."""
    from filelock import FileLock, Timeout

    check_writable(folder / ".lock")
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder} is in use by another run") from None
    with lock:
        for partial in list(folder.rglob(f"{PARTIAL}*")):
            if partial.is_file():
                partial.unlink()
        yield


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "apro-mm")
