"""One clear error, in place of a traceback from inside a framework."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec

from apro_mm.errors import REBUILD, InstallError, extra_command

__all__ = ["REBUILD", "extra_command", "require_framework"]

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
