"""Label maps from class names alone, with CLIP."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from apro_mm.data.drawing import shrunk
from apro_mm.data.images import ImageLike, as_rgb
from apro_mm.data.label_map import LabelMap
from apro_mm.devices import Device, choose_device
from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.ops.guides import resample
from apro_mm.ops.refinement import best_classes
from apro_mm.progress import showing_progress
from apro_mm.teachers.clip.loading import has_plain_vit
from apro_mm.teachers.clip.teacher import ClipTeacher
from apro_mm.weights.defaults import CLIP_MODEL, CLIP_TAG

STRIDE = 32  # sides that are multiples of it need no padding, which would shift the labels


class TextSegmenter:
    """What `apro-mm segment` does for one image.

    Args:
        classes: For each a name, or a list of names.
        model: An open_clip architecture.
        weights: A file, a folder, a hub name, or one of open_clip's tags.
        size: The short side that CLIP sees. By default, that of the method's authors.
        apro: Whether the result is refined with the image.
        options: Those of `ClipTeacher`, such as `method`, which for a ViT is NACLIP by default.
    """

    def __init__(
        self,
        classes: Sequence[str | Sequence[str]],
        model: str = CLIP_MODEL,
        weights: str | os.PathLike = CLIP_TAG,
        *,
        device: Device = None,
        size: int | None = None,
        apro: bool = True,
        progress: bool = True,
        **options: Any,
    ) -> None:
        source = None if model.startswith("hf-hub:") else os.fspath(weights)
        options |= dict(apro={} if apro else None, device=choose_device(device))
        self.teacher = ClipTeacher(model, source, classes, **with_default_method(model, options))
        self.size = self.teacher.method.short_side if size is None else size
        self.progress = progress
        check_settings(self.teacher, self.size)

    def predict(self, image: ImageLike) -> LabelMap:
        """For a path, a PIL image, or RGB [H, W, 3] of uint8."""
        with showing_progress(self.progress):
            return label_by_names(self.teacher, as_rgb(image), self.size)


def with_default_method(model: str, options: dict[str, Any]) -> dict[str, Any]:
    """NACLIP on the whole image for CLIP's own ViTs. Else, and for key smoothing, MaskCLIP."""
    if options.get("method"):
        return options
    if options.get("key_smoothing") or not has_plain_vit(model):
        return options | dict(method="maskclip")
    is_whole = options.get("window") is None and options.get("stride") is None
    return options | dict(method="naclip") | (dict(window=0) if is_whole else {})


def check_settings(teacher: ClipTeacher, short_side: int) -> None:
    if not 2 <= len(teacher.names) <= 255:
        raise InputError(f"give 2 to 255 classes, background included; got {len(teacher.names)}")
    if short_side < STRIDE:
        raise InputError(f"the size must be at least {STRIDE}, got {short_side}")


def label_by_names(teacher: ClipTeacher, rgb: np.ndarray, short_side: int) -> LabelMap:
    """rgb: [H, W, 3]"""
    size = rgb.shape[0], rgb.shape[1]
    scale = short_side / max(min(size), max(size) / 4)
    step = STRIDE // 2 if teacher.method.attends_by else STRIDE
    seen = [max(round(side * scale / step), 1) * step for side in size]
    pixels = torch.from_numpy(rgb).permute(2, 0, 1)[None]
    guide = Guide.from_rgb(resample(pixels.to(choose_device(teacher.device), torch.float32), seen))
    labels = best_classes(teacher.scores(guide)[0], size).cpu().numpy()
    return LabelMap(labels.astype(np.uint8), teacher.names, shrunk(rgb))
