"""The candidate and tree features as the tableau network sees them: from each side, and free of the model's units."""

import numpy as np

from expertgen.base.jit import compiled
from expertgen.features.candidates import column_features
from expertgen.features.columns import CANDIDATE, CONTEXT
from expertgen.features.steps import clipped_log
from expertgen.tree.node import Node

_NO_INCUMBENT = np.zeros(0)


@compiled
def _fill(
    out: np.ndarray,
    candidates: np.ndarray,
    solution: np.ndarray,
    average: np.ndarray,
    rates: np.ndarray,
    exponents: np.ndarray,
    columns: np.ndarray,
    gap: float,
    depth: int,
) -> None:
    k, mean_cost, mean_weight = len(candidates), 1e-9, 1e-6
    for column in columns:
        mean_cost += abs(column[CANDIDATE.objective]) / k
        mean_weight += column[CANDIDATE.dual_weight] / k
    log_gap, log_depth, log_count = clipped_log(gap), np.log1p(depth), np.log(k)
    for c, j in enumerate(candidates):
        fraction, toward = solution[j] % 1.0, min(max(average[j] - solution[j], -1.0), 1.0) if len(average) else 0.0
        column = columns[c]
        entries, tight = np.log1p(column[CANDIDATE.column_entries]), np.log1p(column[CANDIDATE.tight_rows])
        weight = np.log((column[CANDIDATE.dual_weight] + 1e-6) / mean_weight)
        for side in range(2):
            child, other = out[side, c, -len(CONTEXT) :], out[1 - side, c, -len(CONTEXT) :]
            sign, distance = 2.0 * side - 1.0, 1.0 - fraction if side else fraction
            gain = clipped_log(rates[c, side] * distance)
            locks = np.log1p(column[CANDIDATE.locks_up if side else CANDIDATE.locks_down])
            child[CONTEXT.pseudocost_gain] = other[CONTEXT.opposite_pseudocost_gain] = gain
            child[CONTEXT.locks] = other[CONTEXT.opposite_locks] = locks
            child[CONTEXT.exponent] = other[CONTEXT.opposite_exponent] = 10 * exponents[c, side]
            child[CONTEXT.child_distance], child[CONTEXT.column_entries] = 2 * distance, entries
            child[CONTEXT.column_mean] = column[CANDIDATE.column_mean]
            child[CONTEXT.column_max] = column[CANDIDATE.column_max]
            child[CONTEXT.tight_rows], child[CONTEXT.dual_weight] = tight, weight
            child[CONTEXT.objective] = sign * column[CANDIDATE.objective] / mean_cost
            child[CONTEXT.toward_incumbents] = sign * toward
            child[CONTEXT.gap], child[CONTEXT.has_gap] = log_gap, gap < np.inf
            child[CONTEXT.depth], child[CONTEXT.candidates] = log_depth, log_count


def write_context(out: np.ndarray, node: Node, unit: float, exponents: np.ndarray) -> None:
    """Into the last features of the first `k` rows of `out`, which is (2, rows, features) float32."""
    average = _NO_INCUMBENT if node.incumbent is None else node.incumbent[1].astype(float)  # A stored one is float32.
    of_candidates = node.candidates, node.solution, average, node.pseudocosts / unit, exponents
    _fill(out, *of_candidates, column_features(node), node.gap / unit, node.depth)
