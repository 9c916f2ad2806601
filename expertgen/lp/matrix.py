"""An LP in the kernel's form: scaled, with one slack a row, so that `A x + s = 0`.

Variables `0 .. n-1` are the LP's own and `n .. n+m-1` are the slacks. Every scale is a power of two, so
scaling rounds nothing. Indices are unsigned, which spares compiled loops the test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, no_alloc
from expertgen.lp.tolerance import shares
from expertgen.tree.node import INTEGER, LP

PERTURBATION = 2e-7
"""Size of the change to scaled costs that keeps a dual degenerate solve from stalling."""


class Sparse(NamedTuple):
    """Compressed sparse rows or columns."""

    start: np.ndarray
    index: np.ndarray  # type: ignore[assignment]
    value: np.ndarray


class ScaledLP(NamedTuple):
    """All that the kernel needs of an LP but the variables' bounds."""

    rows: Sparse
    columns: Sparse
    cost: np.ndarray  # (n + m,)
    lhs: np.ndarray  # (m,)
    rhs: np.ndarray  # (m,)
    unit: np.ndarray  # (n + m,): a scaled variable times this is the LP's variable or row activity
    cost_unit: float  # A scaled objective value times this is the LP's.
    noise: np.ndarray  # (n + m,): each cost's perturbation, positive
    integers: np.ndarray  # indices of the integer variables
    integrality: float
    least_miss: np.ndarray  # (n + m,): SCIP lets a scaled bound be missed by this, ...
    miss_share: np.ndarray  # (n + m,): ... or by this share of its size
    tolerant: bool


@inner
def _power_of_two(value: float) -> float:
    return 2.0 ** np.floor(np.log2(value) + 0.4)


@compiled
def _units(start: np.ndarray, index: np.ndarray, data: np.ndarray, n: int) -> np.ndarray:
    """Geometric scaling, then rows with a largest entry near 1."""
    m = len(start) - 1
    unit = np.ones(n + m)
    for sweep in range(4):
        least, most = np.full(n, np.inf), np.zeros(n)
        for i in range(m):
            high = 0.0
            for p in range(start[i], start[i + 1]):
                high = max(high, abs(data[p]) * unit[index[p]])
            if high == 0.0:
                continue
            low = high
            for p in range(start[i], start[i + 1]):
                low = min(low, max(abs(data[p]) * unit[index[p]], 1e-6 * high))
            unit[n + i] = _power_of_two(high if sweep == 3 else np.sqrt(low * high))
            for p in range(start[i], start[i + 1]):
                size = abs(data[p]) / unit[n + i]
                least[index[p]] = min(least[index[p]], size)
                most[index[p]] = max(most[index[p]], size)
        for j in range(n if sweep < 3 else 0):
            if most[j] > 0.0:
                unit[j] = _power_of_two(1.0 / np.sqrt(max(least[j], 1e-6 * most[j]) * most[j]))
    return unit


@compiled
def _scale(start: np.ndarray, index: np.ndarray, data: np.ndarray, unit: np.ndarray) -> tuple[Sparse, Sparse]:
    m = len(start) - 1
    n = len(unit) - m
    rows = Sparse(np.empty(m + 1, np.uint32), np.empty(len(data), np.uint32), np.empty(len(data)))
    columns = Sparse(np.zeros(n + 1, np.uint32), np.empty(len(data), np.uint32), np.empty(len(data)))
    for j in index:
        columns.start[j + 1] += 1
    for j in range(n):
        columns.start[j + 1] += columns.start[j]
    free = columns.start.copy()
    for i in range(m + 1):
        rows.start[i] = start[i]
    for i in range(m):
        for p in range(start[i], start[i + 1]):
            j = index[p]
            rows.index[p], rows.value[p] = j, data[p] * unit[j] / unit[n + i]
            columns.index[free[j]], columns.value[free[j]] = i, rows.value[p]
            free[j] += 1
    return rows, columns


def scaled(lp: LP) -> ScaledLP:
    """The kernel's form of `lp`."""
    n, m = len(lp.cost), len(lp.lhs)
    unit = _units(lp.indptr, lp.indices, lp.data, n)
    rows, columns = _scale(lp.indptr, lp.indices, lp.data, unit)
    cost = np.concatenate([lp.cost * unit[:n], np.zeros(m)])
    cost_unit = _power_of_two(float(np.median(np.abs(cost[cost != 0])))) if cost.any() else 1.0
    cost /= cost_unit
    draws = (np.random.PCG64(lp.seed).random_raw(n + m) >> np.uint64(11)) / 2.0**53
    noise = PERTURBATION * (1.0 + draws) * (0.25 + np.minimum(np.abs(cost), 4.0))
    integers = np.flatnonzero(lp.types <= INTEGER).astype(np.uint32)
    lhs, rhs = lp.lhs / unit[n:], lp.rhs / unit[n:]
    tolerances = lp.integrality, lp.integrality / unit, shares(lp), lp.tolerant
    return ScaledLP(rows, columns, cost, lhs, rhs, unit, cost_unit, noise, integers, *tolerances)


@no_alloc
def allowed_miss(matrix: ScaledLP, j: int, bound: float) -> float:
    """How far SCIP lets variable `j` miss this finite, scaled bound."""
    return max(matrix.least_miss[j], matrix.miss_share[j] * abs(bound))
