"""One clear error, in place of a traceback from inside a framework."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from apro_mm.errors import REBUILD, InstallError, extra_command

__all__ = ["REBUILD", "extra_command", "require_framework"]

if TYPE_CHECKING:
    import torch

EXTRAS = {"mmdet": "det", "mmseg": "seg"}


def require_framework(name: str) -> None:
    if find_spec(name) is None:
        raise InstallError(f"{name} is not installed. The cure: {extra_command(EXTRAS[name])}")
    try:
        import_module("torch")
        import_module("mmcv._ext")
    except ImportError as error:
        cure = "apro-mm install-mmcv"
        raise InstallError(f"mmcv's ops do not load ({error}). The cure: {cure}") from None


def require_engine() -> None:
    try:
        import_module("mmengine.runner")
    except ImportError as error:
        lacks_library = ".so" in str(error)  # OpenCV's, in a bare container
        cure = "apt install libgl1 libglib2.0-0" if lacks_library else extra_command("mm")
        raise InstallError(f"MMEngine does not load ({error}). The cure: {cure}") from None


def require_mmcv_on(device: torch.device) -> None:
    """For MMDetection's models, whose ops a build for the CPU lacks on a GPU."""
    if (
        device.type == "cuda"
        and "not available" in import_module("mmcv.ops").get_compiling_cuda_version()
    ):
        raise InstallError(
            "mmcv was built without CUDA. The cure: apro-mm install-mmcv --force, or --device cpu"
        )
