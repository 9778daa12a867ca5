"""Tensor functions over the compiled kernels. Needs torch only."""

from apro_mm.ops.global_propagation import GlobalPropagation, global_propagate
from apro_mm.ops.local_propagation import LocalPropagation, local_propagate
from apro_mm.ops.tree import BuildTree, SpanningTree, build_tree
from apro_mm.ops.tree_filtering import TreeFilter, tree_filter

__all__ = [
    "BuildTree",
    "GlobalPropagation",
    "LocalPropagation",
    "SpanningTree",
    "TreeFilter",
    "build_tree",
    "global_propagate",
    "local_propagate",
    "tree_filter",
]
