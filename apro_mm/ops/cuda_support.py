"""Why the CUDA kernels cannot run on a GPU, where that is known before trying them."""

from __future__ import annotations

import ctypes
from types import ModuleType
from typing import NamedTuple

import torch

from apro_mm.errors import REBUILD

Version = tuple[int, int]


class Obstacle(NamedTuple):
    cause: str
    cure: str


def driver_version() -> Version | None:
    """The newest CUDA that the installed driver supports, or None without a driver."""
    number = ctypes.c_int()
    try:
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(number))
    except OSError:
        return None
    return (number.value // 1000, number.value % 1000 // 10) if number.value else None


def capability_of(device: torch.device) -> Version | None:
    return torch.cuda.get_device_capability(device) if torch.cuda.is_available() else None


def parse_version(text: str) -> Version:
    """Also takes an architecture, such as "9.0a+PTX"."""
    major, _, rest = text.partition(".")
    return int(major), int(rest[0])


def find_obstacle(
    module: ModuleType, driver: Version | None, capability: Version | None
) -> Obstacle | None:
    """`module` is `apro_mm._ext`. What is None is not known, and so not held against it."""
    note = getattr(module, "build_note", "")
    because = f" ({note})" if note else ""
    if not hasattr(module, "cuda"):
        return Obstacle(f"it was built without CUDA{because}", f"FORCE_CUDA=1 {REBUILD}")
    toolkit, archs = parse_version(module.cuda.toolkit), module.cuda.archs.split(";")
    has_code = has_ptx = True
    if capability is not None:
        older = [arch for arch in archs if parse_version(arch) <= capability]
        has_code = any(parse_version(arch)[0] == capability[0] for arch in older)
        has_ptx = any(arch.endswith("+PTX") for arch in older)
        if not has_code and not has_ptx:
            wanted = "{}.{}".format(*capability)
            return Obstacle(
                f"its CUDA kernels are for compute capability {module.cuda.archs}, "
                f"and this GPU has {wanted}{because}",
                f"TORCH_CUDA_ARCH_LIST={wanted} {REBUILD}",
            )
    # Compiled code runs on any driver of the toolkit's major version. PTX needs the minor one too.
    needed = (toolkit[0], 0) if has_code else toolkit
    if driver is not None and driver < needed:
        supported = "{}.{}".format(*driver)
        return Obstacle(
            f"the NVIDIA driver is too old: it supports CUDA {supported}, "
            f"and the kernels were built with {module.cuda.toolkit}",
            f"update the driver, or CUDA_HOME=<a toolkit up to {supported}> {REBUILD}",
        )
    return None
