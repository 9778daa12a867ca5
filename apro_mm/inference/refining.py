"""From one image's coarse result, as it was read, to its refined label map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from PIL import Image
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
from apro_mm.ops.winners import enlarged_labels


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
        refined = refinement.refined(present, guide, working == size)
    if refined is not None:
        return _enlarged(values[refined.classes.cpu().numpy()], refined.scores, size), True
    if coarse.labels is None or coarse.labels.shape != size:
        return _enlarged(values, scores, size), coarse.has_gaps
    if coarse.has_gaps:
        return np.where(
            np.isin(coarse.labels, values), coarse.labels, _enlarged(values, scores, size)
        ), True
    return coarse.labels, False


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
