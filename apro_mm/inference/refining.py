"""From one image's coarse result, as it was read, to its refined label map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from torch import Tensor

from apro_mm.data.coarse.scores import Coarse
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.ops.large_refinement import (
    fill_in_place,
    is_large,
    refine_in_place,
    refined_in_bands,
    resized_planes,
)
from apro_mm.ops.refinement import Refinement, filled_from_image, most_likely, shrunk
from apro_mm.ops.winners import best_classes, enlarged_labels


def guide_at(rgb: np.ndarray, size: Sequence[int], device: torch.device) -> Tensor:
    """An image [H, W, 3] -> [3, *size], never with the whole of it in fp32."""
    if tuple(size) != rgb.shape[:2]:
        image = Image.fromarray(rgb)
        rgb = np.array(image.resize((size[1], size[0]), Image.Resampling.BILINEAR, reducing_gap=2))
    return guide_from_rgb(torch.from_numpy(rgb).permute(2, 0, 1).contiguous().to(device)[None])[0]


def refined_labels(
    refinement: Refinement, coarse: Coarse, guide: Tensor, size: tuple[int, int]
) -> tuple[np.ndarray, bool]:
    """The coarse result's values [*size], and whether they changed.

    `guide` is [3, h, w], at the refinement's working size.
    """
    values, scores = coarse.values.astype(np.uint8), coarse.probabilities.to(guide.device)
    working = guide.shape[1], guide.shape[2]
    in_bands = refinement.scale is not None and is_large(len(values), working)
    if coarse.has_gaps:
        scores = _without_gaps(scores, guide, in_bands)
    if refinement.is_plain and in_bands:
        scores = resized_planes(scores, working, torch.float16)
        refine_in_place(refinement, scores, guide[None])
        return _enlarged(values, scores, size), True
    if refinement.is_plain:
        scores = replace(refinement, scale=1)(scores[None], guide[None])[0]
        return _enlarged(values, scores, size), True

    is_larger = scores[0].numel() > 4 * guide[0].numel()
    present = most_likely(resized_planes(scores, working, torch.float32) if is_larger else scores)
    if in_bands:
        refined = refined_in_bands(refinement, present, guide)
    else:
        refined = refinement.refined(present, guide)
    if refined is None:
        return _unrefined(coarse, scores, size), coarse.has_gaps
    labels = _enlarged(values[refined.classes.cpu().numpy()], refined.scores, size)
    own_width = (coarse.probabilities if coarse.labels is None else coarse.labels).shape[-1]
    if min(own_width, size[1]) > working[1]:  # it has details that the working size lacks
        is_changed = _near_changes(present.scores, refined.scores, size)
        labels = np.where(is_changed, labels, _unrefined(coarse, scores, size))
    return labels, True


def _unrefined(coarse: Coarse, scores: Tensor, size: tuple[int, int]) -> np.ndarray:
    """[*size]. `scores` [K, h, w] are the result's own, with its gaps filled."""
    values, own = coarse.values.astype(np.uint8), coarse.labels
    if own is None or own.shape != size:
        return _enlarged(values, scores, size)
    if coarse.has_gaps:
        return np.where(np.isin(own, values), own, _enlarged(values, scores, size))
    return own


def _near_changes(before: Tensor, after: Tensor, size: tuple[int, int]) -> np.ndarray:
    """Scores [P, h, w] of any two sizes -> [*size] of bool: near where the best class differs."""
    grid = after.shape[1:]
    differs = (best_classes(before, grid) != best_classes(after, grid)).cpu().numpy()
    near = Image.fromarray(ndimage.binary_dilation(differs, np.ones((5, 5), bool)))
    return np.array(near.resize(size[::-1], Image.Resampling.NEAREST))


def _without_gaps(scores: Tensor, guide: Tensor, in_bands: bool) -> Tensor:
    """[K, h, w] -> the same, as that size tells the result's resolution. `guide` is [3, H, W]."""
    if in_bands:
        planes = resized_planes(scores, guide.shape[1:], torch.float16)
        fill_in_place(planes, guide[None])
    else:
        planes = resized_planes(scores, guide.shape[1:], torch.float32)
        planes = filled_from_image(planes[None], guide[None])[0]
    return planes if planes.shape == scores.shape else shrunk(planes[None], scores.shape[1:])[0]


def _enlarged(values: np.ndarray, scores: Tensor, size: tuple[int, int]) -> np.ndarray:
    """values [K] and scores [K, h, w] -> [*size]"""
    places = Image.fromarray(enlarged_labels(scores, size).cpu().numpy())
    return np.array(places.point(np.pad(values, (0, 256 - len(values))).tolist()))
