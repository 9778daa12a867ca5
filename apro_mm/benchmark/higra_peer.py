"""Global propagation with Higra, sharing one tree among the channels as our kernels do."""

from __future__ import annotations

import higra as hg
import numpy as np
import torch
from torch import Tensor


def global_propagate(
    pred: Tensor, guide: Tensor, zeta: float, refine_zeta: float | None = None
) -> Tensor:
    """pred [1, K, H, W] and guide [1, C, H, W], on the CPU -> [1, K, H, W]"""
    image = guide[0].numpy()
    index = np.arange(image[0].size).reshape(image.shape[1:])
    starts = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel()])
    ends = np.concatenate([index[1:].ravel(), index[:, 1:].ravel()])
    costs = np.concatenate([np.square(np.diff(image, axis=axis)).sum(0).ravel() for axis in (1, 2)])
    result, tree = _one_pass(starts, ends, costs, pred[0].flatten(1).numpy(), zeta)
    if refine_zeta is not None:
        starts, ends = starts[tree.mst_edge_map], ends[tree.mst_edge_map]
        for plane in result:
            own_costs = np.square(plane[starts] - plane[ends])
            refined, _ = _one_pass(starts, ends, own_costs, plane[None], refine_zeta)
            plane[:] = refined[0]
    return torch.from_numpy(result).view(pred.shape)


def _one_pass(
    starts: np.ndarray, ends: np.ndarray, costs: np.ndarray, planes: np.ndarray, zeta: float
) -> tuple[np.ndarray, hg.Tree]:
    pixels = planes.shape[1]
    tree, altitudes = hg.bpt_canonical((starts, ends, pixels), costs, compute_mst=False)
    affinities = np.exp(-altitudes / zeta**2)
    shares = affinities - affinities[tree.parents()]
    shares[-1] = affinities[-1]
    leaves = np.ones((pixels, len(planes) + 1), planes.dtype)
    leaves[:, :-1] = planes.T
    sums = hg.accumulate_sequential(tree, leaves, hg.Accumulators.sum)
    sums *= shares[:, None]
    totals = hg.propagate_sequential_and_accumulate(tree, sums, hg.Accumulators.sum)[:pixels]
    return np.ascontiguousarray((totals[:, :-1] / totals[:, -1:]).T), tree
