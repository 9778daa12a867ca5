"""Alpha-expansion (Boykov, Veksler and Zabih, 2001) for Potts costs, on SciPy's maximum flow."""

from __future__ import annotations

import numpy as np


def alpha_expansion(
    costs: np.ndarray, edges: np.ndarray, weights: np.ndarray, sweeps: int = 5
) -> np.ndarray:
    """Labels [N] that no single expansion improves, unless the sweeps run out first.

    Args:
        costs: [K, N] integers: what each label costs at each node.
        edges: [2, E], each pair of nodes once.
        weights: [E] integers: what an edge costs if its ends differ.
    """
    nodes = np.arange(costs.shape[1])

    def energy(labels: np.ndarray) -> int:
        return costs[labels, nodes].sum() + weights[labels[edges[0]] != labels[edges[1]]].sum()

    labels = costs.argmin(0)
    least, failures = energy(labels), 0
    for label in np.tile(np.arange(len(costs)), sweeps):
        extra = costs[label] - costs[labels, nodes]
        expanded = np.where(_best_move(labels, label, extra, edges, weights), label, labels)
        if (reached := energy(expanded)) < least:
            labels, least, failures = expanded, reached, 0
        failures += 1  # repeating a move that has just been made would fail too
        if failures == len(costs):
            break
    return labels


def _best_move(
    labels: np.ndarray, label: int, extra: np.ndarray, edges: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Which nodes [N] should take `label`, at the `extra` cost [N] that this has at each."""
    first, second = labels[edges]
    neither, only_second, only_first = (
        weights * differ for differ in (first != second, first != label, second != label)
    )
    # Each edge's four costs, as a cost on each end and an arc in each direction (Kolmogorov and
    # Zabih, 2004). Where the ends agree only the arcs remain, so little flow has to travel.
    shortfall = (only_first - only_second - neither) // 2
    on_first, on_second = shortfall, -neither - shortfall
    arcs = np.stack([only_second + shortfall, only_first - neither - shortfall])
    for ends, cost in zip(edges, (on_first, on_second), strict=True):
        extra = extra + np.bincount(ends, cost, len(labels)).astype(np.int64)
    if extra.min() >= 0:
        return np.zeros(len(labels), bool)
    return _sink_side(extra, edges, arcs)


def _sink_side(extra: np.ndarray, edges: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Of the minimum cut. Nodes pay `extra` for being there, and arcs [2, E] for leading there."""
    from scipy.sparse import csgraph, csr_matrix  # which no other loss needs

    count = len(extra)
    nodes, source, sink = np.arange(count), count, count + 1
    starts = np.concatenate([*edges, np.where(extra > 0, source, nodes)])
    ends = np.concatenate([*edges[::-1], np.where(extra > 0, nodes, sink)])
    capacities = np.concatenate([*arcs, np.abs(extra)]).clip(max=2**30).astype(np.int32)
    graph = csr_matrix((capacities, (starts, ends)), (count + 2, count + 2))
    graph.eliminate_zeros()
    residual = graph - csgraph.maximum_flow(graph, source, sink).flow
    moves = np.zeros(count + 2, bool)
    moves[csgraph.breadth_first_order((residual > 0).T, sink, return_predecessors=False)] = True
    return moves[:count]
