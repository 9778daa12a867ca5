"""Starting a backbone from its pretrained file, which must fit.

MMEngine loads what it can and goes on, so that a wrong file trains for days on a random stem.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import torch.nn.functional as F
from mmengine.logging import print_log
from mmengine.runner import CheckpointLoader
from torch import Tensor, nn

from apro_mm.engine.checkpoints import first_few, load_checkpoint, weights_in
from apro_mm.errors import InputError
from apro_mm.weights.backbone_names import under_mm_names

# What no file needs to hold: counters, tables that the model computes, and deformable offsets.
NEVER_PRETRAINED = r"num_batches_tracked|relative_position_index|conv_offset"
# The plugins of a ResNet's blocks, such as context blocks, have other names than these.
RESNET_PLUGIN = r"^layer\d\.\d+\.(?!conv\d|[a-z]*n\d|downsample)"
BLOCK = re.compile(r"^(layer\d|stages\.\d\.blocks)\.\d+\.")


@contextmanager
def fitting_backbones(model: nn.Module, may_lack: Sequence[str] = ()) -> Iterator[None]:
    """Goes round `model.init_weights()`. `may_lack` has patterns of names that may stay unset."""
    with ExitStack() as stack:
        for name, module in model.named_modules():
            if name.rpartition(".")[2] == "backbone" and (pretrained := _pretrained_in(module)):
                is_known = _is_a(module, "ResNet") or _is_a(module, "SwinTransformer")
                start = _loaded_by_us if is_known else _watched
                stack.enter_context(start(module, pretrained, may_lack))
        yield


def _pretrained_in(backbone: nn.Module) -> Mapping[str, Any] | None:
    entries = getattr(backbone, "init_cfg", None) or []
    entries = [entries] if isinstance(entries, Mapping) else entries
    return next((entry for entry in entries if entry.get("checkpoint")), None)


def _is_a(module: nn.Module, class_name: str) -> bool:
    """By name, as each framework has its own."""
    return any(each.__name__ == class_name for each in type(module).__mro__)


@contextmanager
def _loaded_by_us(
    backbone: Any, pretrained: Mapping[str, Any], may_lack: Sequence[str]
) -> Iterator[None]:
    source = str(pretrained["checkpoint"])
    tensors = _resized_for(backbone, _read(source, pretrained.get("prefix")))
    _check_fit(backbone, tensors, source, may_lack)
    backbone.is_init = True  # so that it does not load the file itself
    for child in backbone.children():  # plugins have an initialisation of their own
        if hasattr(child, "init_weights") and _is_a(backbone, "ResNet"):
            child.init_weights()
    yield
    wanted = backbone.state_dict()
    fitting = {k: v for k, v in tensors.items() if k in wanted and v.shape == wanted[k].shape}
    backbone.load_state_dict(fitting, strict=False)
    print_log(f"The backbone took {len(fitting)} tensors from {source}", "current")


@contextmanager
def _watched(
    backbone: nn.Module, pretrained: Mapping[str, Any], may_lack: Sequence[str]
) -> Iterator[None]:
    """Any other backbone may convert its file in its own way, so we check what comes of that."""

    def check(offered: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
        tensors = {name.removeprefix(prefix): tensor for name, tensor in offered.items()}
        _check_fit(backbone, tensors, str(pretrained["checkpoint"]), may_lack)

    with backbone._register_load_state_dict_pre_hook(check):
        yield


def _read(source: str, prefix: str | None) -> dict[str, Tensor]:
    load: Callable = CheckpointLoader.load_checkpoint if "://" in source else load_checkpoint
    checkpoint = load(source, map_location="cpu")
    if isinstance(checkpoint, dict) and isinstance(checkpoint.get("model"), dict):
        checkpoint = checkpoint["model"]  # as Swin's authors save it
    tensors = {k: v for k, v in weights_in(checkpoint, source).items() if isinstance(v, Tensor)}
    if prefix:
        start = f"{prefix.rstrip('.')}."
        within = {k.removeprefix(start): v for k, v in tensors.items() if k.startswith(start)}
        tensors = within or tensors  # a config inherits the prefix of another file
    return under_mm_names(tensors)


def _resized_for(backbone: nn.Module, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """Swin's tables of positions, as MMDetection fits them to another window."""
    for name, wanted in backbone.state_dict().items():
        given = tensors.get(name)
        if given is None or given.shape == wanted.shape:
            continue
        if name == "absolute_pos_embed" and given.numel() == wanted.numel():
            tensors[name] = given.transpose(1, 2).reshape(wanted.shape)
        elif name.endswith("position_bias_table") and given.shape[1] == wanted.shape[1]:
            old, new = math.isqrt(len(given)), math.isqrt(len(wanted))
            table = F.interpolate(given.T.reshape(1, -1, old, old), new, mode="bicubic")
            tensors[name] = table[0].flatten(1).T
    return tensors


def _check_fit(
    backbone: nn.Module, tensors: Mapping[str, Tensor], source: str, may_lack: Sequence[str]
) -> None:
    optional = [NEVER_PRETRAINED, *may_lack]
    if _is_a(backbone, "ResNet"):
        optional.append(RESNET_PLUGIN)
    else:  # a classifier has no norms for the levels that a detector reads
        norms = [
            name for name, child in backbone.named_children() if "Norm" in type(child).__name__
        ]
        optional += [rf"^{name}\." for name in norms]
    state = backbone.state_dict()
    wanted = {k: v for k, v in state.items() if not any(re.search(p, k) for p in optional)}
    blocks = {match[0] for match in map(BLOCK.match, state) if match}
    stages = {match[1] for match in map(BLOCK.match, state) if match}
    faults = {
        "are not in it": [name for name in wanted if name not in tensors],
        "have another shape": [
            f"{name} {list(tensors[name].shape)} for {list(tensor.shape)}"
            for name, tensor in wanted.items()
            if name in tensors and tensors[name].shape != tensor.shape
        ],
        "of a deeper model are left over": [
            match.string
            for match in map(BLOCK.match, tensors)
            if match and match[1] in stages and match[0] not in blocks
            if not any(re.search(pattern, match.string) for pattern in optional)
        ],
    }
    report = [
        f"{len(names)} {fault} ({first_few(names)})" for fault, names in faults.items() if names
    ]
    if report:
        raise InputError(
            f"{source} does not fit the backbone, a {type(backbone).__name__} of {len(wanted)} "
            f"pretrained tensors: {'; '.join(report)}. Name another file in its init_cfg. If that "
            "is meant, list patterns of these names in the config's backbone_may_lack"
        )
