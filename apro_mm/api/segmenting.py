"""`segment` and `refine`, which need no training."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from apro_mm.calls import (
    PathLike,
    Paths,
    Report,
    as_list,
    check_choice,
    check_positive,
    existing,
    if_given,
    public,
    refuse,
)
from apro_mm.data.files import check_writable, digest_of
from apro_mm.data.output_folder import LISTING
from apro_mm.data.plurals import counted
from apro_mm.devices import Device, choose_device
from apro_mm.teachers.clip.methods import METHODS
from apro_mm.weights.defaults import CLIP_MODEL, CLIP_TAG

FITS = ("stretch", "corner", "centre", "turned")


@public
def segment(
    images: Paths,
    classes: PathLike | Sequence[str | Sequence[str]],
    *,
    out: PathLike = "work_dirs/segment",
    model: str = CLIP_MODEL,
    weights: PathLike = CLIP_TAG,
    method: str | None = None,
    background_threshold: float = 0.0,
    no_apro: bool = False,
    size: int | None = None,
    window: int | None = None,
    stride: int | None = None,
    prompt_denoising: float = 0.0,
    key_smoothing: bool = False,
    strength: float = 1.0,
    logit_scale: float | None = None,
    area_threshold: float = 0.0,
    pamr: bool = False,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Segments images by class names alone, with CLIP. Writes label PNGs and overlays.

    >>> segment("photos", classes=["wall", "cat"], out="labels")
    """
    check_choice("method", method, METHODS)
    check_positive(logit_scale=logit_scale)
    paths = [existing(path) for path in as_list(images)]
    from apro_mm.inference.text import with_default_method
    from apro_mm.workflows.segment import segment_files, teacher_for

    options = dict(
        apro=None if no_apro or pamr else dict(strength=strength),
        **with_default_method(
            model, dict(method=method, window=window, stride=stride, key_smoothing=key_smoothing)
        ),
        logit_scale=logit_scale,
        area_threshold=area_threshold,
        pamr=pamr,
        background_threshold=background_threshold,
        prompt_denoising=prompt_denoising,
    )
    names = os.fspath(classes) if isinstance(classes, os.PathLike) else classes
    check_writable(Path(out, LISTING))
    teacher = teacher_for(model, os.fspath(weights), names, **options, device=choose_device(device))
    files = [digest_of(Path(each)) for each in (weights, str(names)) if os.path.isfile(each)]
    short_side = teacher.method.short_side if size is None else size
    count = segment_files(
        teacher, paths, Path(out), short_side, [model, weights, names, files, options]
    )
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
    strength: float = 1.0,
    fit: str | None = None,
    ann: PathLike | None = None,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Sharpens coarse class scores, labels or objects' masks with the image, or with a folder.

    >>> refine("photo.jpg", "coarse.npy", out="refined")
    """
    check_choice("terms", terms, ("both", "global", "local"))
    check_choice("channels", channels, ("first", "last"))
    check_choice("kind", kind, ("labels", "soft", "objects"))
    check_choice("fit", fit, FITS)
    paths = existing(image), existing(coarse), Path(out)
    from apro_mm.workflows.refine import refine_files, refinement_for

    refinement = refinement_for(terms, scale, strength)
    if paths[1].suffix.lower() == ".json":
        refuse("is not for COCO results", logits=logits, channels=channels, kind=kind, fit=fit)
        from apro_mm.workflows.refine_objects import refine_results

        target, count = refine_results(*paths, refinement, if_given(ann), device)
        return Report(f"Wrote {counted(count, 'mask')} to {target}.", target, dict(masks=count))
    refuse("is only for COCO results", ann=ann)
    count = refine_files(*paths, refinement, logits, channels, kind, device, fit)
    return Report(f"Wrote {counted(count, 'label map')} to {out}.", Path(out), dict(images=count))
