"""From a file, a folder or a hub name to files on this machine. This imports nothing heavy."""

from __future__ import annotations

import os
import re
from pathlib import Path

from apro_mm.data.folders import walk
from apro_mm.errors import InputError
from apro_mm.weights.addresses import Address
from apro_mm.weights.defaults import MOBILE_SAM, PINNED, HubModel
from apro_mm.weights.download import Weights, fetch
from apro_mm.weights.hub import fetch_from_hub

Source = str | os.PathLike | HubModel | Weights | Address

SCHEME = "hf://"
SUFFIXES = (".safetensors", ".pt", ".pth", ".bin", ".ckpt")
HUB_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@([\w./-]+))?", re.ASCII)
OFFLINE_VARIABLE = "APRO_MM_WEIGHTS"


def parse_source(source: Source) -> Path | HubModel | Weights | Address:
    """What is on the disk wins over a hub name, unless that begins with hf://."""
    if isinstance(source, HubModel | Weights | Address):
        return source
    text = os.fspath(source)
    path = Path(text).expanduser()
    if not text.startswith(SCHEME) and path.exists():
        return path
    if text.lower() in ("mobile_sam", "mobilesam"):
        return MOBILE_SAM
    match = HUB_NAME.fullmatch(text.removeprefix(SCHEME))
    if match is None or match[1].lower().endswith(SUFFIXES):
        raise InputError(f"{text}: there is no such file or folder, and it is no hub name")
    name, revision = match.groups()
    return HubModel(name, revision) if revision else PINNED.get(name, HubModel(name))


def source_text(source: Source) -> str:
    """As a config holds it, so that it means the same from any directory."""
    parsed = parse_source(source)
    if isinstance(parsed, Address):
        return parsed.url
    if isinstance(parsed, Weights):
        return Path(parsed.name).stem
    return str(parsed.absolute()) if isinstance(parsed, Path) else f"{SCHEME}{parsed}"


def files_of(source: Source) -> list[Path]:
    """Its files of weights, fetched if need be. Only a folder can have several."""
    parsed = parse_source(source)
    if isinstance(parsed, Path):
        return _files_in(parsed) if parsed.is_dir() else [parsed]
    if copy := offline_copy(parsed):
        return _files_in(copy)
    if isinstance(parsed, Address):
        return [parsed.fetch()]
    return [fetch(parsed) if isinstance(parsed, Weights) else fetch_from_hub(parsed)]


def offline_copy(model: HubModel | Weights | Address) -> Path | None:
    """Its folder within the one that APRO_MM_WEIGHTS names, if it has one."""
    if not (folder := os.environ.get(OFFLINE_VARIABLE)):
        return None
    if not Path(folder).is_dir():
        raise InputError(f"{OFFLINE_VARIABLE} is {folder}, which is no folder")
    return copy if (copy := Path(folder, folder_name(model))).is_dir() else None


def folder_name(model: HubModel | Weights | Address) -> str:
    """Of its copy in the folder that `apro-mm fetch --out` writes."""
    if isinstance(model, Address):
        return model.folder_name
    if isinstance(model, Weights):
        return Path(model.name).stem
    return (model.name if PINNED.get(model.name) == model else str(model)).replace("/", "--")


def _files_in(folder: Path) -> list[Path]:
    files = walk(folder, SUFFIXES)
    # A repository often has the same weights twice.
    safe = {path.parent for path in files if path.name == "model.safetensors"}
    files = [path for path in files if path.parent not in safe or path.suffix == ".safetensors"]
    if not files:
        raise InputError(f"{folder}: there is no file of weights in this folder")
    return files
