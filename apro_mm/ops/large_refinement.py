"""`Refinement` in bounded memory, for photographs of tens of megapixels.

One set of half-precision planes is overwritten, a few at a time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from apro_mm.ops import SpanningTree, build_tree, global_propagate, local_propagate
from apro_mm.ops.guides import resize
from apro_mm.ops.refinement import (
    LAST_ITERS,
    TINY,
    Refined,
    Refinement,
    filled_from_image,
    most_likely,
    shrunk,
)

PLAIN_ELEMENTS = 2**27  # up to here, `Refinement` itself takes under 3 GB
OVERHEAD_PLANES = 8  # what the guide, the tree and the window's weights amount to
BAND_PIXELS = 2**22
TOGETHER = 3  # planes, which share the weights of the local window
GAIN = 2.0**15  # lifts small powers of probabilities into half precision's range


def is_large(classes: int, size: tuple[int, int]) -> bool:
    return (classes + OVERHEAD_PLANES) * size[0] * size[1] > PLAIN_ELEMENTS


def resized_planes(planes: Tensor, size: Sequence[int], dtype: torch.dtype) -> Tensor:
    """[K, h, w] -> [K, *size] of `dtype`, with no other array of K planes."""
    if planes.shape[1:] == tuple(size) and planes.dtype == dtype:
        return planes
    result = planes.new_empty(len(planes), *size, dtype=dtype)
    for source, target in zip(planes, result, strict=True):
        target.copy_(resize(source[None, None].float(), size)[0, 0])
    return result


def fill_in_place(planes: Tensor, guide: Tensor) -> None:
    """`filled_from_image` for [K, H, W] and [1, 3, H, W]. What fills the gaps is found smaller."""
    height, width = planes.shape[1:]
    elements = (len(planes) + OVERHEAD_PLANES) * height * width
    scale = min(math.sqrt(PLAIN_ELEMENTS / 4 / elements), 1)
    small = math.ceil(height * scale), math.ceil(width * scale)
    coarse = resized_planes(planes, small, torch.float32)
    filled = filled_from_image(coarse[None], resize(guide, small))
    lacking = (1 - _total(planes)).clamp_(min=0)
    for plane, fill in zip(planes, filled.split(1, 1), strict=True):
        plane += resize(fill, (height, width))[0, 0] * lacking


def refine_in_place(refinement: Refinement, planes: Tensor, guide: Tensor) -> None:
    """Turns probabilities [K, H, W] of fp16 into `refinement`'s scores, but for a factor a pixel.

    `guide` is [1, 3, H, W].
    """
    if refinement.power is None:
        if refined := refined_in_bands(refinement, most_likely(planes), guide[0]):
            planes.zero_()[refined.classes] = resized_planes(
                refined.scores, planes.shape[1:], planes.dtype
            )
        return
    areas = _sharpen(planes, refinement.power)
    _propagate(refinement, planes, guide)
    if refinement.area_rounds:
        _restore_areas(planes, areas, refinement.area_rounds)


def refined_in_bands(refinement: Refinement, coarse: Refined, guide: Tensor) -> Refined | None:
    """As `Refinement.refined`, in fp16. Only the last pass has the guide's size, [3, H, W]."""
    smaller = replace(refinement, scale=1, max_side=Refinement.max_side)
    full = guide.shape[1], guide.shape[2]
    size = smaller.working_size(*full)
    refined = smaller.refined(coarse, shrunk(guide[None], size)[0], size == full)
    if size == full or refinement.local_zeta is None or not refinement.strength:
        return refined
    classes, scores = refined or coarse
    planes, last = (
        guide.new_empty(len(classes), *full, dtype=torch.float16),
        replace(refinement, num_iters=LAST_ITERS),
    )
    for plane, own in zip(planes, scores, strict=True):
        enlarged = resize(own[None, None].float(), full)
        plane.copy_(_local_in_bands(last, refinement.local_zeta, enlarged, guide[None])[0, 0])
    return Refined(classes, planes)


def _total(planes: Tensor) -> Tensor:
    total = planes.new_zeros(planes.shape[1:], dtype=torch.float32)
    for plane in planes:
        total += plane
    return total


def _sharpen(planes: Tensor, power: float) -> Tensor:
    """Returns each class's area before that."""
    total, areas = _total(planes.clamp_(min=0)).clamp_(min=TINY), []
    for plane in planes:
        share = plane / total
        areas.append(share.sum())
        plane.copy_(share.pow_(power).mul_(GAIN))
    return torch.stack(areas)


def _propagate(refinement: Refinement, planes: Tensor, guide: Tensor) -> None:
    far, near = refinement.global_zeta, refinement.local_zeta
    tree = None if far is None else build_tree(guide)
    for part in planes[None].split(TOGETHER, 1):
        spread = None if far is None else _global_by_planes(far, part, guide, tree)
        if near is not None:
            part.copy_(_local_in_bands(refinement, near, part, guide))
        if spread is not None:
            part.lerp_(spread, 1.0 if near is None else 0.5)
        del spread


def _global_by_planes(
    zeta: float, pred: Tensor, guide: Tensor, tree: SpanningTree | None
) -> Tensor:
    return torch.cat([global_propagate(one, guide, zeta, tree=tree) for one in pred.split(1, 1)], 1)


def _local_in_bands(refinement: Refinement, zeta: float, pred: Tensor, guide: Tensor) -> Tensor:
    """Exact, as each band brings along all the rows that can reach it."""
    size, iterations = refinement.kernel_size, refinement.num_iters
    reach = size // 2 * iterations
    rows = max(BAND_PIXELS // pred.shape[3], reach, 1)
    result = torch.empty_like(pred)
    for top in range(0, pred.shape[2], rows):
        above = min(reach, top)
        band = slice(top - above, top + rows + reach)
        label = local_propagate(pred[:, :, band], guide[:, :, band], zeta, size, iterations)
        result[:, :, top : top + rows] = label[:, :, above : above + rows]
    return result


def _restore_areas(planes: Tensor, areas: Tensor, rounds: int) -> None:
    """The rounds change only a factor for each class, so the planes are rounded just once."""
    factors, pixels = torch.ones_like(areas), planes.flatten(1)
    chunks = pixels.split(max(BAND_PIXELS // len(planes), 1), 1)
    for _ in range(rounds):
        totals = torch.zeros_like(areas)
        for chunk in chunks:
            scores = chunk.float()
            totals += factors * (scores @ (factors @ scores).clamp_(min=TINY).reciprocal_())
        factors *= areas / totals.clamp(min=TINY)
    for chunk in chunks:
        scores = chunk * factors[:, None]
        chunk.copy_(scores.div_(scores.sum(0).clamp_(min=TINY)))
