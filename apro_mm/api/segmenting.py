"""`segment` and `refine`, which need no training."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from apro_mm.calls import PathLike, Paths, Report, as_list, check_choice, existing, public
from apro_mm.data.plurals import counted
from apro_mm.devices import Device, choose_device
from apro_mm.teachers.clip.methods import METHODS
from apro_mm.weights.defaults import CLIP_MODEL, CLIP_TAG


@public
def segment(
    images: Paths,
    classes: PathLike | Sequence[str | Sequence[str]],
    *,
    out: PathLike = "work_dirs/segment",
    model: str = CLIP_MODEL,
    weights: PathLike = CLIP_TAG,
    method: str = "maskclip",
    background_threshold: float = 0.0,
    no_apro: bool = False,
    size: int | None = None,
    window: int | None = None,
    stride: int | None = None,
    prompt_denoising: float = 0.0,
    key_smoothing: bool = False,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Segments images by class names alone, with CLIP. Writes label PNGs and overlays.

    >>> segment("photos", classes=["wall", "cat"], out="labels")
    """
    check_choice("method", method, METHODS)
    paths = [existing(path) for path in as_list(images)]
    from apro_mm.workflows.segment import segment_files, teacher_for

    teacher = teacher_for(
        model,
        os.fspath(weights),
        os.fspath(classes) if isinstance(classes, os.PathLike) else classes,
        apro=None if no_apro else {},
        method=method,
        window=window,
        stride=stride,
        background_threshold=background_threshold,
        prompt_denoising=prompt_denoising,
        key_smoothing=key_smoothing,
        device=choose_device(device),
    )
    short_side = teacher.method.short_side if size is None else size
    count = segment_files(teacher, paths, Path(out), short_side)
    return Report(f"Segmented {counted(count, 'image')} into {out}.", Path(out), dict(images=count))


@public
def refine(
    image: PathLike,
    coarse: PathLike,
    *,
    out: PathLike,
    terms: str = "both",
    scale: float | None = None,
    logits: bool = False,
    channels: str | None = None,
    kind: str | None = None,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Sharpens coarse class scores, or a label PNG, with the image. Both may be folders.

    >>> refine("photo.jpg", "coarse.npy", out="refined")
    """
    check_choice("terms", terms, ("both", "global", "local"))
    check_choice("channels", channels, ("first", "last"))
    check_choice("kind", kind, ("labels", "soft"))
    paths = existing(image), existing(coarse), Path(out)
    from apro_mm.workflows.refine import refine_files, refinement_for

    count = refine_files(*paths, refinement_for(terms, scale), logits, channels, kind, device)
    return Report(f"Wrote {counted(count, 'label map')} to {out}.", Path(out), dict(images=count))
