"""What `apro-mm fetch` does: getting weights ahead of time, for a machine that is offline."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from apro_mm.calls import Report
from apro_mm.data.files import replacing
from apro_mm.errors import InputError
from apro_mm.install.requirements import require_engine
from apro_mm.weights.addresses import Address
from apro_mm.weights.defaults import CLIP_MODEL, CLIP_TAG, DINO, LITE, MOBILE_SAM, SAM2
from apro_mm.weights.sources import OFFLINE_VARIABLE, Source, files_of, folder_name, parse_source
from apro_mm.workflows.train.choices import FROZEN_RCNN, MARK_MODELS, MODELS

NEEDS: dict[str, list[Source]] = {
    "train": [DINO, SAM2],
    "demo": [DINO, SAM2],
    FROZEN_RCNN: [DINO, SAM2],
    "label": [SAM2, DINO],
    "label-fast": [MOBILE_SAM],
    "label-marks": [DINO],
    "train-marks": [DINO, LITE],
}


def fetch_weights(wanted: Sequence[str], out: Path | None = None) -> Report:
    """Into the caches, and into `out` if it is given."""
    sources = dict.fromkeys(parse_source(source) for each in wanted for source in _needs(each))
    lines, size = [], 0
    for source in sources:
        for path in files_of(source):
            if out is not None and not isinstance(source, Path):
                path = _copied(path, out / folder_name(source) / path.name)
            lines.append(str(path))
            size += path.stat().st_size
    lines.append(f"These are all the weights needed: {size / 1e6:,.0f} MB.")
    if out is not None:
        lines.append(f"Take {out} to the other machine, and set {OFFLINE_VARIABLE} to it there.")
    return Report("\n".join(lines), out, dict(bytes=size))


def _copied(path: Path, copy: Path) -> Path:
    if not (copy.exists() and copy.samefile(path)):
        with replacing(copy) as partial:
            shutil.copyfile(path, partial)
    return copy


def _needs(name: str) -> list[Source]:
    """Of a command, a model of `train`, a config, or a hub name."""
    models = MARK_MODELS | MODELS
    if name in NEEDS:
        return NEEDS[name]
    if name == "segment":
        return list(_named_in(dict(model=CLIP_MODEL, weights=CLIP_TAG, classes=None)))
    if name in models or name.endswith(".py"):
        require_engine()
        from apro_mm.engine.launch import packaged_config, read_any_config

        config = read_any_config(packaged_config(models[name].config) if name in models else name)
        return [
            *_named_in(config.get("model")),
            *_named_in(dict(checkpoint=config.get("load_from"))),
        ]
    if "/" not in name:
        choices = ", ".join([*NEEDS, "segment", *models])
        raise InputError(f"{name!r} is no config or hub name, nor one of {choices}")
    return [name]


def _named_in(part: Any) -> Iterator[Source]:
    """All the pretrained files that a part of a config leads to."""
    if isinstance(part, list | tuple):
        for each in part:
            yield from _named_in(each)
    if not isinstance(part, dict):
        return
    kind, is_pretrained = (
        part.get("type"),
        part.get("pretrained", True) and not part.get("init_cfg"),
    )
    if kind == "FrozenRCNN":
        yield from part.get("weights") or [DINO, SAM2]
    if kind in ("EfficientNetLite", "DinoV2") and is_pretrained:
        yield from [LITE, part.get("weights") or DINO] if kind == "DinoV2" else [LITE]
    if {"model", "weights", "classes"} <= set(part):
        yield _clip(part["model"], part["weights"])
    for checkpoint in (part.get("checkpoint"), part.get("pretrained")):
        if isinstance(checkpoint, str):
            yield _checkpoint(checkpoint)
    for each in part.values():
        yield from _named_in(each)


def _clip(model: str, weights: str | None) -> Source:
    from apro_mm.teachers.clip.loading import clip_source

    if not weights or (source := clip_source(model, weights)) is None:
        raise InputError(
            f"only open_clip can fetch CLIP {model} ({weights}); name its file instead"
        )
    return source


def _checkpoint(name: str) -> Source:
    from apro_mm.engine.model_zoos import address_in_zoo

    address = address_in_zoo(name)
    return Address(address) if address.startswith(("http://", "https://")) else address
