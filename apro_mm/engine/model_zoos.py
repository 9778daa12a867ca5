"""MMEngine's other checkpoint schemes, such as torchvision://, through the weights-only loader."""

from __future__ import annotations

import io
import os
from tempfile import TemporaryDirectory
from typing import Any

import torch
from mmengine.fileio import get
from mmengine.runner import CheckpointLoader
from mmengine.runner import checkpoint as stock

from apro_mm.engine.checkpoints import (
    HAS_SAFE_LOADER,
    load_checkpoint,
    load_checkpoint_from_url,
    load_safely,
)
from apro_mm.errors import InputError


def _openmmlab_models() -> dict[str, str]:
    addresses = stock.get_external_models()
    renamed = stock.get_deprecated_model_names().items()
    return addresses | {old: addresses[new] for old, new in renamed if new in addresses}


def address_in_zoo(filename: str) -> str:
    """The URL or the path that a name such as torchvision://resnet50 stands for."""
    scheme, _, name = filename.partition("://")
    zoos = dict.fromkeys(("modelzoo", "torchvision"), stock.get_torchvision_models)
    zoos |= dict.fromkeys(("open-mmlab", "openmmlab"), _openmmlab_models)
    zoos |= dict(mmcls=stock.get_mmcls_models)
    if scheme not in zoos:
        return filename
    if (address := zoos[scheme]().get(name)) is None:
        raise InputError(f"{filename}: that model zoo has no such name")
    return address if "://" in address else os.path.join(stock._get_mmengine_home(), address)


def _from_zoo(filename: str, map_location: Any) -> Any:
    address = address_in_zoo(filename)
    load = load_checkpoint_from_url if "://" in address else load_checkpoint
    return load(address, map_location)


def load_from_torchvision(filename: str, map_location: Any = "cpu") -> Any:
    return _from_zoo(filename, map_location)


def load_from_openmmlab(filename: str, map_location: Any = "cpu") -> Any:
    return _from_zoo(filename, map_location)


def load_from_mmcls(filename: str, map_location: Any = "cpu") -> Any:
    checkpoint = _from_zoo(filename, map_location)
    return stock._process_mmcls_checkpoint(checkpoint)


def load_from_bucket(filename: str, map_location: Any = "cpu") -> Any:
    content = io.BytesIO(get(filename, backend_args=dict(backend="petrel")))
    return load_safely(filename, lambda: torch.load(content, map_location, weights_only=True))


def load_from_pavi(filename: str, map_location: Any = "cpu") -> Any:
    from pavi import modelcloud

    model = modelcloud.get(filename.partition("://")[2])
    with TemporaryDirectory() as folder:
        model.download(path := os.path.join(folder, "checkpoint"))
        return load_checkpoint(path, map_location)


LOADERS = {
    ("modelzoo://", "torchvision://"): load_from_torchvision,
    ("open-mmlab://", "openmmlab://"): load_from_openmmlab,
    ("mmcls://",): load_from_mmcls,
    (r"(\S+\:)?s3://", r"(\S+\:)?petrel://"): load_from_bucket,
    ("pavi://",): load_from_pavi,
}


def register_safe_loaders() -> None:
    for prefixes, load in LOADERS.items() if HAS_SAFE_LOADER else ():
        CheckpointLoader.register_scheme(prefixes, load, force=True)
