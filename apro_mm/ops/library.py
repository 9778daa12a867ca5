"""The kernels as torch operators, so that torch.compile and the profiler see through them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import torch

from apro_mm.ops.backends import empty_maps, empty_tree
from apro_mm.ops.routing import run_kernel

_library = torch.library.Library("apro_mm", "DEF")


def _define(schema: str, fake: Callable) -> Callable:
    name = schema.partition("(")[0]
    _library.define(schema)
    _library.impl(name, partial(run_kernel, name), "CompositeExplicitAutograd")
    _library.impl(name, fake, "Meta")
    return getattr(torch.ops.apro_mm, name).default


build_tree = _define(
    "build_tree(Tensor guide, float? max_cost=None) -> (Tensor, Tensor, Tensor)",
    lambda guide, max_cost=None: empty_tree(guide),
)
recost_tree = _define(
    "recost_tree(Tensor guide, Tensor edges) -> (Tensor, Tensor, Tensor)",
    lambda guide, edges: empty_tree(guide),
)
propagate_tree = _define(
    "propagate_tree(Tensor pred, Tensor edges, Tensor costs, Tensor parents, float zeta, "
    "float? refine_zeta) -> Tensor",
    lambda pred, *rest: empty_maps(pred),
)
propagate_window = _define(
    "propagate_window(Tensor pred, Tensor guide, Tensor? mask, float zeta, int size, int iters) "
    "-> Tensor",
    lambda pred, *rest: empty_maps(pred),
)
root_tree = _define(
    "root_tree(Tensor edges, SymInt height, SymInt width) -> Tensor",
    lambda edges, height, width: edges.new_empty(edges.shape[0], 1, height, width),
)
sweep_tree = _define(
    "sweep_tree(Tensor values, Tensor weights, Tensor up) -> (Tensor, Tensor)",
    lambda values, *rest: (empty_maps(values), empty_maps(values)),
)
