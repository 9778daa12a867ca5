"""Augmentation that keeps sparse labels, and the image that guides the loss."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from mmcv.transforms import BaseTransform
from mmengine.structures import PixelData
from mmseg.datasets.transforms import PackSegInputs, Resize
from mmseg.registry import TRANSFORMS

from apro_mm.data.marks.strokes import PADDING, UNLABELLED


def resize_sparse(labels: np.ndarray, size: Sequence[int]) -> np.ndarray:
    """[H, W] -> `size`, by nearest neighbours. A skipped label takes the pixel it falls in."""

    def places(indices: np.ndarray, before: int, after: int) -> np.ndarray:
        return (2 * indices + 1) * after // (2 * before)

    rows, columns = (
        places(np.arange(new), new, old) for new, old in zip(size, labels.shape, strict=True)
    )
    resized = labels[np.ix_(rows, columns)]
    y, x = np.nonzero(labels < PADDING)
    targets = places(y, labels.shape[0], size[0]), places(x, labels.shape[1], size[1])
    resized[targets] = np.where(resized[targets] == UNLABELLED, labels[y, x], resized[targets])
    return resized


@TRANSFORMS.register_module()
class SparseResize(Resize):
    """`Resize` that erases no click or thin stroke. Also a `resize_type` for `RandomResize`."""

    def _resize_seg(self, results: dict) -> None:
        for key in results.get("seg_fields", []):
            results[key] = resize_sparse(results[key], results["img"].shape[:2])


@TRANSFORMS.register_module()
class RandomStretch(SparseResize):
    """Scales by s, and changes the aspect ratio by a, each drawn evenly from its range."""

    def __init__(
        self,
        scales: tuple[float, float] = (0.5, 2.0),
        aspects: tuple[float, float] = (0.9, 1.1),
        **kwargs: Any,
    ) -> None:
        super().__init__(scale_factor=1.0, **kwargs)
        self.scales = scales
        self.aspects = aspects

    def transform(self, results: dict) -> dict:
        scale, stretch = np.random.uniform(*self.scales), np.random.uniform(*self.aspects) ** 0.5
        height, width = results["img"].shape[:2]
        self.scale = max(round(width * scale * stretch), 1), max(round(height * scale / stretch), 1)
        return super().transform(results)


@TRANSFORMS.register_module()
class RandomPad(BaseTransform):
    """Pads with black to a height and width, at a random offset, and labels that as padding."""

    def __init__(self, size: Sequence[int]) -> None:
        self.size = size

    def transform(self, results: dict) -> dict:
        gaps = np.maximum(np.subtract(self.size, results["img"].shape[:2]), 0)
        before = np.random.randint(gaps + 1)
        widths = list(zip(before, gaps - before, strict=True))
        results["img"] = np.pad(results["img"], [*widths, (0, 0)])
        results["img_shape"] = results["img"].shape[:2]
        for key in results.get("seg_fields", []):
            results[key] = np.pad(results[key], widths, constant_values=PADDING)
        return results


@TRANSFORMS.register_module()
class RandomBrightnessShift(BaseTransform):
    """Adds one whole number, up to `limit` either way, to the whole image."""

    def __init__(self, limit: int = 10) -> None:
        self.limit = limit

    def transform(self, results: dict) -> dict:
        shifted = results["img"].astype(np.int16) + np.random.randint(-self.limit, self.limit + 1)
        results["img"] = shifted.clip(0, 255).astype(np.uint8)
        return results


@TRANSFORMS.register_module()
class KeepGuide(BaseTransform):
    """Sets the image aside as the guide. It goes after geometric steps and before colour ones."""

    def transform(self, results: dict) -> dict:
        results["guide"] = results["img"][..., ::-1].copy()
        return results


@TRANSFORMS.register_module()
class PackSparseInputs(PackSegInputs):
    """Also packs the image that `KeepGuide` set aside, as RGB."""

    def transform(self, results: dict) -> dict:
        if "guide" not in results or results["guide"].shape != results["img"].shape:
            raise ValueError("PackSparseInputs needs KeepGuide, after every step that moves pixels")
        packed = super().transform(results)
        packed["data_samples"].guide = PixelData(
            data=torch.from_numpy(results["guide"]).permute(2, 0, 1)
        )
        return packed
