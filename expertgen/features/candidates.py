"""Named features of each candidate, and of the tree around a node."""

import numpy as np

from expertgen.base.jit import compiled
from expertgen.features.bipartite import graph_of
from expertgen.tree.node import LP, Node

CANDIDATE_FEATURES = (
    "fraction",
    "fractionality",
    "pseudocost_gain_down",
    "pseudocost_gain_up",
    "locks_down",
    "locks_up",
    "objective",
    "column_entries",
    "column_mean",
    "column_max",
    "tight_rows",
    "dual_weight",
)
TREE_FEATURES = (
    "gap",
    "relative_gap",
    "depth",
    "tree_size",
    "a0",
    "a1",
    *(f"{kind}_leaves_{side}" for kind in ("infeasible", "integral", "bounded") for side in ("down", "up")),
)


@compiled
def _column_statistics(ends: np.ndarray, values: np.ndarray, rows: np.ndarray, n: int) -> np.ndarray:
    out, last_row = np.zeros((n, 6)), np.full(n, -1)
    for e in range(len(values)):
        row, j = rows[ends[0, e]], ends[1, e]
        out[j, 1 if values[e] > 0.0 else 0] += 1.0
        if last_row[j] != row:
            last_row[j] = row
            out[j, 3] += 1.0
            out[j, 4] += (abs(values[e]) - out[j, 4]) / out[j, 3]
            out[j, 5] = max(out[j, 5], abs(values[e]))
    return out


def static_features(lp: LP) -> np.ndarray:
    """(n, 6): from `locks_down` to `column_max`."""
    graph = lp.derived(graph_of)
    out = _column_statistics(graph.edge_indices, graph.edge_values, graph.rows, len(lp.cost))
    out[:, 2] = lp.cost / graph.cost_norm
    return out


@compiled
def _activity(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, tight: np.ndarray, duals: np.ndarray, n: int
) -> np.ndarray:
    out = np.zeros((n, 2))
    for i in range(len(tight)):
        if tight[i] != 0:
            for p in range(indptr[i], indptr[i + 1]):
                out[indices[p], 0] += 1.0
                out[indices[p], 1] += abs(duals[i] * data[p])
    return out


def activity_of(node: Node) -> np.ndarray:
    """(n, 2): `tight_rows` and `dual_weight`."""
    lp = node.lp
    activity = _activity(lp.indptr, lp.indices, lp.data, node.tight, node.duals, len(lp.cost))
    activity[:, 1] /= lp.derived(graph_of).cost_norm
    return activity


def candidate_features(node: Node) -> np.ndarray:
    """(k, 12) float32; docs/format.md defines each column."""
    lp, distances = node.lp, node.distances
    out = np.empty((len(node.candidates), len(CANDIDATE_FEATURES)), np.float32)
    out[:, 0], out[:, 1] = distances[:, 0], distances.min(axis=1)
    out[:, 2:4] = node.pseudocosts * distances
    out[:, 4:10] = lp.derived(static_features)[node.candidates]
    out[:, 10:] = activity_of(node)[node.candidates]
    return out


def tree_features(node: Node, exponents: tuple[float, float]) -> np.ndarray:
    """(12,) float64. The gap is infinite while there is no primal bound, and uncounted leaves are NaN."""
    counts = node.leaves.counts(node.tree_size) if node.leaves.counted else [np.nan] * 6
    return np.array([node.gap, node.relative_gap, node.depth, node.tree_size, *exponents, *counts], float)
