"""Building open_clip's model from a name and weights, and saying which of the two is wrong."""

from __future__ import annotations

import difflib
import tempfile
from pathlib import Path
from typing import Any

import torch

from apro_mm.devices import Device, choose_device
from apro_mm.errors import InputError, InstallError, extra_command
from apro_mm.log import logger
from apro_mm.weights.defaults import HubModel
from apro_mm.weights.sources import Source, files_of, offline_copy
from apro_mm.weights.torchscript import is_torchscript, torchscript_tensors

OPENAI_KEYS = ("input_resolution", "context_length", "vocab_size")  # sizes, stored as tensors
QUICK_GELU = "-quickgelu"


def imported_open_clip() -> Any:
    try:
        import open_clip
    except ImportError:
        raise InstallError(
            f"open_clip is not installed. The cure: {extra_command('clip')}"
        ) from None
    return open_clip


def load_clip(name: str, weights: str | None, device: Device = None) -> tuple[Any, str]:
    """The frozen model, and its name, which ends in -quickgelu if the weights made it so."""
    model, exact_name = _loaded(name, weights)
    return model.to(choose_device(device)), exact_name


def has_plain_vit(name: str) -> bool:
    """Whether this architecture's image tower is one of CLIP's own ViTs. It loads no weights."""
    open_clip = imported_open_clip()
    try:
        config = open_clip.get_model_config(name if ":" in name else name.replace("/", "-"))
    except Exception:  # the hub's clients have errors of their own, which loading will report
        return False
    tower = (config or {}).get("vision_cfg", {})
    is_other = tower.get("timm_model_name") or tower.get("attentional_pool")
    return isinstance(tower.get("layers"), int) and not is_other


def clip_source(name: str, weights: str) -> Source | None:
    """What `weights/` is to find, or None for a tag that only open_clip can fetch."""
    published = imported_open_clip().get_pretrained_cfg(name.replace("/", "-"), weights)
    if Path(weights).expanduser().exists() or (not published and "/" in weights):
        return weights
    if not published:
        raise InputError(f"{weights} is neither a file nor one of open_clip's tags for {name}")
    repository = published.get("hf_hub", "")
    return HubModel(repository.rstrip("/")) if repository.endswith("/") else None


def _loaded(name: str, weights: str | None) -> tuple[Any, str]:
    open_clip = imported_open_clip()
    if ":" not in name and name.replace("/", "-") not in open_clip.list_models():
        near = difflib.get_close_matches(name, open_clip.list_models())
        hint = f"; did you mean {' or '.join(near)}?" if near else ""
        raise InputError(f"The model {name!r} is not one of open_clip's architectures{hint}")
    source = clip_source(name, weights) if weights else None
    if isinstance(source, str):
        return _from_file(name, _one_file(source))
    published = open_clip.get_pretrained_cfg(name.replace("/", "-"), weights) if weights else {}
    if isinstance(source, HubModel) and (copy := offline_copy(source)):
        weights = str(_one_file(copy))
    failure = (
        f"The weights of CLIP {name} could not be downloaded. Run `apro-mm fetch` on another "
        "machine, and name its folder with APRO_MM_WEIGHTS"
    )
    return _built(name, weights, published.get("quick_gelu", False), failure)


def _one_file(source: Source) -> Path:
    first, *others = files_of(source)
    if others:
        raise InputError(f"{first} and {others[0]} are both weights; name one")
    return first


def _from_file(name: str, path: Path) -> tuple[Any, str]:
    failure = f"CLIP {name} does not load from {path}"
    tensors, classes = torchscript_tensors(path) if is_torchscript(path) else (_tensors(path), None)
    is_openai = all(key in tensors for key in OPENAI_KEYS) or "QuickGELU" in (classes or ())
    if not is_openai:
        _say_activation(name, path)
    if not is_openai and classes is None:
        return _built(name, str(path), False, failure)
    with tempfile.TemporaryDirectory() as folder:
        unwanted = (*OPENAI_KEYS, "attn_mask")
        plain = {key: value for key, value in tensors.items() if not key.endswith(unwanted)}
        torch.save(plain, copy := Path(folder, "weights.pt"))
        return _built(name, str(copy), is_openai, failure)


def _tensors(path: Path) -> dict:
    """Only a look. What is wrong with the file, open_clip says."""
    try:
        # Torch 2.1 maps no Path.
        return dict(torch.load(str(path), "cpu", weights_only=True, mmap=True))
    except Exception:
        return {}


def _say_activation(name: str, path: Path) -> None:
    """Weights do not record it, and the wrong one only makes the labels worse."""
    if (imported_open_clip().get_model_config(name.replace("/", "-")) or {}).get("quick_gelu"):
        used, other = "QuickGELU, as OpenAI's weights need", name.removesuffix(QUICK_GELU)
    else:
        used, other = "the exact GELU, which is wrong for OpenAI's weights", name + QUICK_GELU
    logger.warning(f"{path.name} runs with {used}. The model {other} has the other.")


def _built(name: str, weights: str | None, needs_quick_gelu: bool, failure: str) -> tuple[Any, str]:
    open_clip = imported_open_clip()
    try:
        # open_clip draws random weights first, which must not change the run's own.
        with torch.random.fork_rng(devices=[]):
            model = open_clip.create_model(
                name, weights, force_quick_gelu=needs_quick_gelu, require_pretrained=True
            )
    except Exception as error:  # the hub, torch and safetensors each have errors of their own
        raise InputError(f"{failure}: {' '.join(str(error).split())[:300]}") from None
    model.eval().requires_grad_(False)
    is_changed = needs_quick_gelu and not name.endswith(QUICK_GELU)
    return model, name + QUICK_GELU if is_changed else name
