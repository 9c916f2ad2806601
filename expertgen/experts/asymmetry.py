"""Where a score's asymmetry comes from: the tree's leaves, or a cardinality row."""

import numpy as np

from expertgen.base.errors import InputError
from expertgen.strong.formula import ASYMMETRIES, LAST
from expertgen.tree.node import BINARY, LP

TRACKED = ASYMMETRIES[LAST:]
"""The kinds of asymmetry that are inferred from the tree's leaves."""


def cardinality_row(lp: LP) -> tuple[np.ndarray, float]:
    """The variables and the limit of the widest row `sum of binaries <= k` that holds most binaries."""
    lengths = np.diff(lp.indptr)
    for i in np.argsort(-lengths, kind="stable"):
        if 2 * lengths[i] <= max(np.count_nonzero(lp.types == BINARY), 2):
            break
        variables, values = (array[lp.indptr[i] : lp.indptr[i + 1]] for array in (lp.indices, lp.data))
        limit = np.floor((lp.rhs[i] if values[0] > 0 else lp.lhs[i]) / values[0] + 1e-9)
        if np.all(values == values[0]) and np.all(lp.types[variables] == BINARY) and limit < len(variables):
            return variables.astype(np.int64), float(limit)
    raise InputError(
        "eff-card needs a cardinality row (a sum over most binaries <= k), and this model has none; "
        "pa-la-sb infers the asymmetry without one"
    )
