"""Class names as CLIP's text embeddings."""

from __future__ import annotations

import copy
import hashlib
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.data.files import cache_folder, replacing
from apro_mm.errors import InputError
from apro_mm.progress import progress_bar

# OpenAI's templates and the data sets' names, as MMSegmentation has them. A test compares the two.
VOCABULARY = json.loads(Path(__file__).with_name("vocabulary.json").read_text())
OPENINGS = ("there is a", "there is the", "this is a", "this is the", "this is one")
TEMPLATES = (*VOCABULARY["imagenet_templates"], *(f"{o} {{}} in the scene." for o in OPENINGS))
SPOKEN = {
    "aeroplane": "airplane",
    "diningtable": "dining table",
    "pottedplant": "potted plant",
    "tvmonitor": "tv monitor",
}
DATASET_CLASSES = VOCABULARY["classes"]
# SCLIP, ClearCLIP and NACLIP prompt with the data sets' own names, such as "wall-brick".
AS_RELEASED = {"context59": "context", "coco_stuff171": "coco_stuff"}
CACHE_FORMAT = 1

Classes = str | Sequence[str | Sequence[str]]


def prompt_names(classes: str | Sequence[str]) -> list[str]:
    """The given names, or MaskCLIP's names for "voc", "context" or "coco_stuff"."""
    if not isinstance(classes, str):
        if not classes or len(set(classes)) < len(classes) or not all(map(str.strip, classes)):
            raise InputError(f"class names must be distinct and not empty, got {list(classes)}")
        return list(classes)
    if classes not in DATASET_CLASSES:
        raise InputError(
            f"classes must be a list of names or one of {[*DATASET_CLASSES, *AS_RELEASED]}, "
            f"got {classes!r}"
        )
    names = [SPOKEN.get(name, name) for name in DATASET_CLASSES[classes]]
    # "wall-brick" is "brick wall", and "wall-other" is "wall".
    return [
        " ".join(part for part in reversed(name.split("-")) if part not in ("other", "stuff"))
        for name in names
    ]


def names_by_class(classes: Classes) -> list[list[str]]:
    """As `prompt_names`, but a class may also be a list of its several names."""
    if isinstance(classes, str) and classes in AS_RELEASED:
        return [[name.replace(" ", "")] for name in DATASET_CLASSES[AS_RELEASED[classes]]]
    if isinstance(classes, str):
        return [[name] for name in prompt_names(classes)]
    groups = [[each] if isinstance(each, str) else list(each) for each in classes]
    prompt_names([name for group in groups for name in group or [""]])
    return groups


def text_embeddings(
    model: Any,
    model_name: str,
    tokenize: Callable,
    names: Sequence[str],
    templates: Sequence[str] | None = None,
) -> Tensor:
    """[K, C] on the CPU: for each name, the normalised mean over the templates. Cached by name."""
    templates = templates or TEMPLATES
    # A file's name is a digest of all that it depends on, so a stale one is never found.
    setting = _digest(model, [model_name, templates])
    paths = {
        name: cache_folder() / f"name-{CACHE_FORMAT}-{_digest(None, [setting, name])}.npy"
        for name in names
    }
    found = {name: each for name, path in paths.items() if (each := _stored(path)) is not None}
    missing = [name for name in paths if name not in found]
    listed = _from_whole_list(model, model_name, names, templates) if missing else {}
    for name in progress_bar(missing, "Embedding class names", delay=2):
        found[name] = listed[name] if listed else _embedding(model, tokenize, name, templates)
        _store(paths[name], found[name])
    return torch.stack([found[name] for name in names])


def _from_whole_list(
    model: Any, model_name: str, names: Sequence[str], templates: Sequence[str]
) -> dict[str, Tensor]:
    """A cache may also hold text-*.npy, which is for one whole list of names."""
    if not any(cache_folder().glob("text-*.npy")):
        return {}
    digest = _digest(model, [model_name, list(names), templates])
    stored = _stored(cache_folder() / f"text-{digest}.npy")
    return {} if stored is None else dict(zip(names, stored, strict=True))


def _digest(model: Any, settings: list) -> str:
    digest = hashlib.sha256(json.dumps(settings).encode())
    for key, tensor in model.state_dict().items() if model is not None else ():
        if not key.startswith("visual."):
            digest.update(tensor.cpu().contiguous().numpy().tobytes())
    return digest.hexdigest()[:32]


def _embedding(model: Any, tokenize: Callable, name: str, templates: Sequence[str]) -> Tensor:
    device = next(model.parameters()).device
    with torch.no_grad(), torch.autocast(device.type, enabled=False):
        tokens = tokenize([template.format(name) for template in templates]).to(device)
        return F.normalize(_encoded(model, tokens).mean(0), dim=0).cpu()


def _encoded(model: Any, tokens: Tensor) -> Tensor:
    """[N, L] -> [N, C], normalised. A prompt has a dozen tokens, and the rest is padding."""
    is_causal = getattr(model, "attn_mask", None) is not None and hasattr(model, "ln_final")
    if not is_causal or getattr(model, "text_pool_type", None) != "argmax":
        return model.encode_text(tokens, normalize=True)
    # It pools at the end token, which has the largest number and sees nothing after it.
    length = int(tokens.argmax(1).max()) + 1
    shortened = copy.copy(model)  # which shares the layers
    shortened._parameters = model._parameters | {
        "positional_embedding": model.positional_embedding[:length]
    }
    shortened._buffers = model._buffers | {"attn_mask": model.attn_mask[:length, :length]}
    return shortened.encode_text(tokens[:, :length], normalize=True)


def _stored(path: Path) -> Tensor | None:
    try:
        return torch.from_numpy(np.load(path))
    except (OSError, ValueError, EOFError):
        return None  # not there yet, or damaged


def _store(path: Path, embedding: Tensor) -> None:
    try:
        with replacing(path) as partial:
            np.save(partial, embedding.numpy())
    except OSError as error:
        warnings.warn(f"The text embeddings are not cached: {error.strerror}", stacklevel=2)
