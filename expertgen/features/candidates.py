"""Named features of each candidate, and of the tree around a node."""

import numpy as np

from expertgen.base.jit import compiled
from expertgen.features.bipartite import graph_of
from expertgen.features.columns import CANDIDATE, TREE
from expertgen.tree.node import LP, Node


@compiled
def _column_statistics(ends: np.ndarray, values: np.ndarray, rows: np.ndarray, n: int) -> np.ndarray:
    out, last_row = np.zeros((n, len(CANDIDATE))), np.full(n, -1)
    for e in range(len(values)):
        row, j, size = rows[ends[0, e]], ends[1, e], abs(values[e])
        out[j, CANDIDATE.locks_up if values[e] > 0.0 else CANDIDATE.locks_down] += 1.0
        if last_row[j] != row:
            last_row[j] = row
            out[j, CANDIDATE.column_entries] += 1.0
            out[j, CANDIDATE.column_mean] += (size - out[j, CANDIDATE.column_mean]) / out[j, CANDIDATE.column_entries]
            out[j, CANDIDATE.column_max] = max(out[j, CANDIDATE.column_max], size)
    return out


def _static_features(lp: LP) -> np.ndarray:
    """(n, 12): the features that depend on the LP alone, and 0 for the others."""
    graph = lp.derived(graph_of)
    out = _column_statistics(graph.edge_indices, graph.edge_values, graph.rows, len(lp.cost))
    out[:, CANDIDATE.objective] = lp.cost / graph.cost_norm
    return out


@compiled
def _activity(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, tight: np.ndarray, duals: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray]:
    counts, weights = np.zeros(n), np.zeros(n)
    for i in range(len(tight)):
        if tight[i] != 0:
            for p in range(indptr[i], indptr[i + 1]):
                counts[indices[p]] += 1.0
                weights[indices[p]] += abs(duals[i] * data[p])
    return counts, weights


def column_features(node: Node) -> np.ndarray:
    """(k, 12) float64: the features from `locks_down` on, and 0 for the others."""
    lp = node.lp
    counts, weights = _activity(lp.indptr, lp.indices, lp.data, node.tight, node.duals, len(lp.cost))
    out = lp.derived(_static_features)[node.candidates]
    out[:, CANDIDATE.tight_rows] = counts[node.candidates]
    out[:, CANDIDATE.dual_weight] = weights[node.candidates] / lp.derived(graph_of).cost_norm
    return out


def candidate_features(node: Node) -> np.ndarray:
    """(k, 12) float32."""
    out, distances = column_features(node), node.distances
    out[:, CANDIDATE.fraction], out[:, CANDIDATE.fractionality] = distances[:, 0], distances.min(axis=1)
    out[:, CANDIDATE.pseudocost_gain_down], out[:, CANDIDATE.pseudocost_gain_up] = (node.pseudocosts * distances).T
    return out.astype(np.float32)


def tree_features(node: Node, exponents: tuple[float, float]) -> np.ndarray:
    """(12,) float64. The gap is infinite while there is no primal bound, and uncounted leaves are NaN."""
    out = np.empty(len(TREE))
    out[TREE.gap], out[TREE.relative_gap] = node.gap, node.relative_gap
    out[TREE.depth], out[TREE.tree_size] = node.depth, node.tree_size
    out[TREE.a0], out[TREE.a1] = exponents
    counts = node.leaves.counts(node.tree_size) if node.leaves.counted else np.nan
    out[TREE.infeasible_leaves_down : TREE.bounded_leaves_up + 1] = counts
    return out
