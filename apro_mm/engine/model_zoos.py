"""MMEngine's other checkpoint schemes, such as torchvision://, through the weights-only loader."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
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


def _from_zoo(addresses: Mapping[str, str], filename: str, map_location: Any) -> Any:
    name = filename.partition("://")[2]
    if name not in addresses:
        raise InputError(f"{filename}: that model zoo has no such name")
    if addresses[name].startswith(("http://", "https://")):
        return load_checkpoint_from_url(addresses[name], map_location)
    return load_checkpoint(os.path.join(stock._get_mmengine_home(), addresses[name]), map_location)


def load_from_torchvision(filename: str, map_location: Any = "cpu") -> Any:
    return _from_zoo(stock.get_torchvision_models(), filename, map_location)


def load_from_openmmlab(filename: str, map_location: Any = "cpu") -> Any:
    addresses = stock.get_external_models()
    renamed = stock.get_deprecated_model_names().items()
    addresses |= {old: addresses[new] for old, new in renamed if new in addresses}
    return _from_zoo(addresses, filename, map_location)


def load_from_mmcls(filename: str, map_location: Any = "cpu") -> Any:
    checkpoint = _from_zoo(stock.get_mmcls_models(), filename, map_location)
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
