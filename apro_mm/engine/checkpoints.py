"""Loading MMEngine's checkpoints without letting them run code.

They hold log histories, which torch's weights-only loader refuses. This allows just their parts,
and registers itself as MMEngine's loader for local files and URLs.
"""

from __future__ import annotations

import os
import pickle
import re
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.config import ConfigDict
from mmengine.logging import HistoryBuffer
from mmengine.runner import CheckpointLoader
from torch import nn

from apro_mm.data.work_dir import latest_checkpoint as latest_checkpoint
from apro_mm.errors import InputError
from apro_mm.weights.addresses import Address
from apro_mm.weights.sources import SCHEME, files_of
from apro_mm.weights.tensor_files import check_checksums, is_safetensors, load_tensors

# Before 2.6, torch has no safe loader to extend, and MMEngine's own is left in place.
HAS_SAFE_LOADER = torch.__version__ >= (2, 6)  # type: ignore[operator]


def _history_statistic(owner: Any, name: str) -> Callable:
    """Stands in for `getattr`, which a history uses to name its four statistics."""
    if owner is not HistoryBuffer or name not in ("min", "max", "mean", "current"):
        raise pickle.UnpicklingError(f"it asks for the attribute {name!r} of {owner!r}")
    return getattr(HistoryBuffer, name)


def _allowed_globals() -> list[Any]:
    rebuild_array, rebuild_scalar = np.empty(0).__reduce__()[0], np.float64().__reduce__()[0]
    allowed: list[Any] = [HistoryBuffer, ConfigDict, Counter, OrderedDict, defaultdict]
    allowed += [bytes, np.ndarray, np.dtype, *{type(np.dtype(code)) for code in "?bBhHiIlLqQefd"}]
    for module in ("numpy.core.multiarray", "numpy._core.multiarray"):  # numpy 1 and 2
        allowed += [(rebuild_array, f"{module}._reconstruct"), (rebuild_scalar, f"{module}.scalar")]
    return [*allowed, (_history_statistic, "builtins.getattr")]


def load_safely(name: str, load: Callable[[], Any]) -> Any:
    try:
        if HAS_SAFE_LOADER:
            with torch.serialization.safe_globals(_allowed_globals()):
                checkpoint = load()
        else:
            checkpoint = load()
    except pickle.UnpicklingError as error:
        refused = re.search(r"GLOBAL (\S+)|it asks for .*", str(error))
        cause = f"could run code ({refused[0]})" if refused else "is not a checkpoint"
        raise InputError(f"{name} {cause}, so it is not loaded") from None
    except (EOFError, RuntimeError, OSError, KeyError, IndexError) as error:
        raise InputError(f"{name} cannot be read as a checkpoint: {error}") from None
    if isinstance(checkpoint, dict) and isinstance(checkpoint.get("meta"), dict):
        checkpoint["meta"].pop("config", None)  # Runner.resume would execute this text
    return checkpoint


def load_checkpoint(filename: str | os.PathLike, map_location: Any = "cpu") -> Any:
    path = os.path.expanduser(filename)
    if os.path.isdir(path):
        path = str(_only_file(path))
    if not os.path.isfile(path):
        raise MissingCheckpointError(f"{path}: there is no such checkpoint")
    if is_safetensors(Path(path)) or path.endswith(".safetensors"):
        return load_tensors(Path(path))
    check_checksums(Path(path))
    return load_safely(path, lambda: torch.load(path, map_location, weights_only=HAS_SAFE_LOADER))


def load_checkpoint_from_url(filename: str, map_location: Any = "cpu") -> Any:
    try:
        return load_checkpoint(files_of(Address(filename))[0], map_location)
    except InputError as error:
        raise InputError(f"{filename}, kept as {error}") from None


def load_checkpoint_from_hub(filename: str, map_location: Any = "cpu") -> Any:
    return load_checkpoint(_only_file(filename), map_location)


def _only_file(source: str) -> Path:
    first, *others = files_of(source)
    if others:
        names = first_few([path.name for path in (first, *others)])
        raise InputError(f"{source} has several files of weights ({names}); name one")
    return first


class MissingCheckpointError(InputError, FileNotFoundError):
    pass


def weights_in(checkpoint: Any, name: str) -> Mapping[str, Any]:
    weights = checkpoint.get("state_dict", checkpoint) if isinstance(checkpoint, dict) else None
    if not isinstance(weights, dict):
        raise InputError(f"{name} holds no weights")
    return weights


def check_weights_match(model: nn.Module, weights: Mapping[str, Any], name: str) -> None:
    """Raises unless `weights` has every tensor of the model in its shape, and no other."""
    given = {
        key.removeprefix("module."): tuple(getattr(v, "shape", ())) for key, v in weights.items()
    }
    wanted = {key: tuple(value.shape) for key, value in model.state_dict().items()}
    faults = {
        "missing": [key for key in wanted if key not in given and "num_batches" not in key],
        "left over": [key for key in given if key not in wanted],
        "of another shape": [
            f"{key} {list(given[key])} for {list(shape)}"
            for key, shape in wanted.items()
            if given.get(key, shape) != shape
        ],
    }
    report = [f"{len(keys)} {fault} ({first_few(keys)})" for fault, keys in faults.items() if keys]
    if report:
        raise InputError(f"{name} does not fit the model. Tensors: {'; '.join(report)}")


def first_few(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 8 else [*names[:8], "..."])


CheckpointLoader.register_scheme(SCHEME, load_checkpoint_from_hub, force=True)
if HAS_SAFE_LOADER:
    CheckpointLoader.register_scheme("", load_checkpoint, force=True)
    CheckpointLoader.register_scheme(("http://", "https://"), load_checkpoint_from_url, force=True)
