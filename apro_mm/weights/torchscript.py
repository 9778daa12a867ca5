"""The tensors in a TorchScript archive, read without running or even compiling its code."""

from __future__ import annotations

import pickle
import zipfile
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from apro_mm.errors import InputError

STORAGES = dict(
    HalfStorage=torch.float16,
    BFloat16Storage=torch.bfloat16,
    FloatStorage=torch.float32,
    DoubleStorage=torch.float64,
    IntStorage=torch.int32,
    LongStorage=torch.int64,
    BoolStorage=torch.bool,
)


def is_torchscript(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.endswith("/constants.pkl") for name in archive.namelist())


def torchscript_tensors(path: Path) -> tuple[dict[str, Tensor], set[str]]:
    """Its state dict, and the names of its modules' classes."""
    try:
        with zipfile.ZipFile(path) as archive:
            reader = _Reader(archive)
            return dict(_tensors_of(reader.load(), "")), reader.classes
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path}: it holds more than weights ({error}), so it is not loaded"
        ) from None
    except (zipfile.BadZipFile, KeyError, ValueError, RuntimeError, TypeError, EOFError) as error:
        raise InputError(f"{path}: not a whole TorchScript archive ({error})") from None


class _Module:
    """Stands in for each of the archive's classes, and only holds their attributes."""


class _Reader(pickle.Unpickler):
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self.folder = archive, archive.namelist()[0].partition("/")[0]
        self.classes: set[str] = set()
        super().__init__(archive.open(f"{self.folder}/data.pkl"))

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "__torch__":
            self.classes.add(name)
            return _Module
        if module == "torch" and name in STORAGES:
            return STORAGES[name]
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda flat, offset, size, stride, *_: flat.as_strided(size, stride, offset)
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        if module == "torch.jit._pickle":  # which only tags lists with their type
            return lambda value, *_: value
        raise pickle.UnpicklingError(f"{module}.{name}")

    def persistent_load(self, saved: Any) -> Tensor:
        _, dtype, key, *_ = saved
        content = bytearray(self.archive.read(f"{self.folder}/data/{key}"))
        return torch.frombuffer(content, dtype=dtype) if content else torch.empty(0, dtype=dtype)


def _tensors_of(module: object, prefix: str) -> Iterator[tuple[str, Tensor]]:
    for name, value in vars(module).items():
        if isinstance(value, Tensor):
            yield prefix + name, value
        elif isinstance(value, _Module):
            yield from _tensors_of(value, f"{prefix}{name}.")
