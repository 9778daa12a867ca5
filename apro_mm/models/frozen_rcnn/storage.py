"""A trained network as one safetensors file, which loads with no code run and nothing fetched."""

from __future__ import annotations

import json
import zlib
from pathlib import Path
from typing import NamedTuple

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from apro_mm.data.annotations import Record
from apro_mm.data.files import replacing
from apro_mm.errors import InputError
from apro_mm.models.frozen_rcnn.network import Network
from apro_mm.weights.tensor_files import load_tensors

FORMAT, KEY = 1, "apro_mm"


class StoredModel(NamedTuple):
    """`categories` are in the order of the network's classes."""

    network: Network
    categories: list[Record]


def save_model(path: Path, model: StoredModel) -> None:
    record = dict(format=FORMAT, categories=model.categories, encoder=model.network.encoder_sizes)
    tensors = {name: each.cpu().contiguous() for name, each in model.network.state_dict().items()}
    record["checksum"] = _checksum(tensors)
    with replacing(path) as partial:
        partial.write_bytes(save(tensors, {KEY: json.dumps(record)}))


def read_model(path: Path) -> StoredModel:
    tensors = load_tensors(path)
    try:
        with safe_open(path, "pt") as file:
            record = json.loads((file.metadata() or {})[KEY])
        version = record["format"]
    except (SafetensorError, KeyError, ValueError, TypeError):
        raise InputError(f"{path}: not a model that `apro-mm train` wrote") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version!r}; upgrade apro-mm")
    if "checksum" in record and record["checksum"] != _checksum(tensors):
        raise InputError(f"{path} is damaged: its weights do not match their checksum")
    return model_of(tensors, record.get("categories", []), record.get("encoder"), path)


def _checksum(tensors: dict[str, torch.Tensor]) -> int:
    checksum = 0
    for name in sorted(tensors):
        checksum = zlib.crc32(tensors[name].flatten().view(torch.uint8).numpy().data, checksum)
    return checksum


def model_of(
    tensors: dict, categories: list[Record], encoder: dict | None, path: Path
) -> StoredModel:
    """`path` is where the tensors came from."""
    try:
        with torch.random.fork_rng([]):
            network = Network(len(categories), encoder)
        network.load_state_dict(tensors)
    except (RuntimeError, TypeError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path} does not fit the model: {cause}") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise InputError(f"{path} is damaged: some of its weights are not numbers")
    return StoredModel(network.eval().requires_grad_(False), categories)
