"""The exponents `a0` and `a1`, which favour gains on the side where the tree is harder to close."""

from collections.abc import Sequence

import numpy as np

from expertgen.base.errors import InputError
from expertgen.tree.node import BINARY, LP, Node

TRACKED = ("last", "rebalancing", "pruning-aware")
"""The kinds of asymmetry that are inferred from the tree's leaves."""


def last_refresh(tree_size: int, period: int) -> int:
    """The tree size at the first decision after the size last passed a multiple of `period`."""
    return (tree_size // period * period) | 1


def last_assignment(
    counts: Sequence[int], kind: str, eta: float, min_leaves: int, switch: float
) -> tuple[float, float]:
    """The exponents for these leaf counts."""
    infeasible0, infeasible1, integral0, integral1, bounded0, bounded1 = counts
    n0, n1 = infeasible0 + integral0, infeasible1 + integral1
    if kind == "rebalancing" or (kind == "pruning-aware" and n0 + n1 < switch * sum(counts)):
        n0, n1 = n0 + bounded0, n1 + bounded1
    if n0 + n1 < max(min_leaves, 1):
        return 0.0, 0.0
    lean = eta * (n0 - n1) / (n0 + n1)
    return max(0.0, -lean), max(0.0, lean)


def cardinality_row(lp: LP) -> tuple[np.ndarray, float]:
    """The variables and the limit of the widest row `sum of binaries <= k` that holds most binaries."""
    lengths = np.diff(lp.indptr)
    for i in np.argsort(-lengths, kind="stable"):
        if 2 * lengths[i] <= max(np.count_nonzero(lp.types == BINARY), 2):
            break
        variables, values = (array[lp.indptr[i] : lp.indptr[i + 1]] for array in (lp.indices, lp.data))
        limit = np.floor((lp.rhs[i] if values[0] > 0 else lp.lhs[i]) / values[0] + 1e-9)
        if np.all(values == values[0]) and np.all(lp.types[variables] == BINARY) and limit < len(variables):
            return variables, float(limit)
    raise InputError(
        "eff-card needs a cardinality row (a sum over most binaries <= k), and this model has none; "
        "pa-la-sb infers the asymmetry without one"
    )


def cardinality(node: Node, weight: float) -> tuple[float, float]:
    """Exponents in proportion to the number of ways to fill the row in each child."""
    variables, limit = node.lp.derived(cardinality_row)
    ones = int(np.count_nonzero(node.lower[variables] > 0.5))
    free = int(np.count_nonzero(node.upper[variables] > 0.5)) - ones
    if free == 0:
        return 0.0, 0.0
    share = float(min(max(limit - ones, 0), free) / free)
    return weight * (1 - share), weight * share
