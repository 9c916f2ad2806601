"""The candidate and tree features as the tableau network sees them: from each side, and free of the model's units."""

import numpy as np

from expertgen.base.jit import compiled
from expertgen.features.candidates import activity_of, static_features
from expertgen.features.steps import clipped_log
from expertgen.tree.node import Node

CONTEXT = 18

_NO_INCUMBENT = np.zeros(0)


@compiled
def _fill(
    out: np.ndarray,
    candidates: np.ndarray,
    solution: np.ndarray,
    average: np.ndarray,
    rates: np.ndarray,
    exponents: np.ndarray,
    static: np.ndarray,
    activity: np.ndarray,
    gap: float,
    depth: int,
) -> None:
    k, mean_cost, mean_weight = len(candidates), 1e-9, 1e-6
    for j in candidates:
        mean_cost, mean_weight = mean_cost + abs(static[j, 2]) / k, mean_weight + activity[j, 1] / k
    shared = clipped_log(gap), 1.0 * (gap < np.inf), np.log1p(depth), np.log(k)
    for c, j in enumerate(candidates):
        fraction, toward = solution[j] % 1.0, min(max(average[j] - solution[j], -1.0), 1.0) if len(average) else 0.0
        weight = np.log((activity[j, 1] + 1e-6) / mean_weight)
        either = np.log1p(static[j, 3]), static[j, 4], static[j, 5], np.log1p(activity[j, 0]), weight
        for side in range(2):
            features, other = out[side, c, -CONTEXT:], out[1 - side, c, -CONTEXT:]
            sign, distance = 2.0 * side - 1.0, 1.0 - fraction if side else fraction
            features[0] = other[1] = clipped_log(rates[c, side] * distance)
            features[2] = other[3] = np.log1p(static[j, side])
            features[4] = other[5] = 10 * exponents[c, side]
            features[6] = 2 * distance
            features[7], features[8], features[9], features[10], features[11] = either
            features[12], features[13] = sign * static[j, 2] / mean_cost, sign * toward
            features[14], features[15], features[16], features[17] = shared


def write_context(out: np.ndarray, node: Node, unit: float, exponents: np.ndarray) -> None:
    """Into the last 18 features of the first `k` rows of `out`, which is (2, rows, features) float32."""
    average = _NO_INCUMBENT if node.incumbent is None else node.incumbent[1]
    of_candidates = node.candidates, node.solution, average, node.pseudocosts / unit, exponents
    _fill(out, *of_candidates, node.lp.derived(static_features), activity_of(node), node.gap / unit, node.depth)
