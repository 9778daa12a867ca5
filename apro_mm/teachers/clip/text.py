"""Class names as CLIP's text embeddings."""

from __future__ import annotations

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
from tqdm import tqdm

from apro_mm.data.files import cache_folder, replacing
from apro_mm.errors import InputError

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


def prompt_names(classes: str | Sequence[str]) -> list[str]:
    """The given names, or MaskCLIP's names for "voc", "context" or "coco_stuff"."""
    if not isinstance(classes, str):
        if not classes or len(set(classes)) < len(classes) or not all(map(str.strip, classes)):
            raise InputError(f"class names must be distinct and not empty, got {list(classes)}")
        return list(classes)
    if classes not in DATASET_CLASSES:
        raise InputError(
            f"classes must be a list of names or one of {list(DATASET_CLASSES)}, got {classes!r}"
        )
    names = [SPOKEN.get(name, name) for name in DATASET_CLASSES[classes]]
    # "wall-brick" is "brick wall", and "wall-other" is "wall".
    return [
        " ".join(part for part in reversed(name.split("-")) if part not in ("other", "stuff"))
        for name in names
    ]


def text_embeddings(
    model: Any, model_name: str, tokenize: Callable, names: Sequence[str]
) -> Tensor:
    """[K, C] on the CPU: for each name, the normalised mean over the templates. Cached on disk."""
    # The name is a digest of all that the result depends on, so a stale file is never found.
    digest = hashlib.sha256(json.dumps([model_name, list(names), TEMPLATES]).encode())
    for key, tensor in model.state_dict().items():
        if not key.startswith("visual."):
            digest.update(tensor.cpu().contiguous().numpy().tobytes())
    path = cache_folder() / f"text-{digest.hexdigest()[:32]}.npy"
    try:
        return torch.from_numpy(np.load(path))
    except (OSError, ValueError, EOFError):
        pass  # not there yet, or damaged

    device, means = next(model.parameters()).device, []
    with torch.no_grad(), torch.autocast(device.type, enabled=False):
        for name in tqdm(names, "Embedding class names", delay=2):
            tokens = tokenize([template.format(name) for template in TEMPLATES]).to(device)
            means.append(model.encode_text(tokens, normalize=True).mean(0))
    embeddings = F.normalize(torch.stack(means), dim=1).cpu()
    try:
        with replacing(path) as partial:
            np.save(partial, embeddings.numpy())
    except OSError as error:
        warnings.warn(f"The text embeddings are not cached: {error}", stacklevel=2)
    return embeddings
