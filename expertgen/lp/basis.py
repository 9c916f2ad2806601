"""A node's optimal basis, factorised once: where every child's solve starts."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, int64, no_alloc
from expertgen.lp.bits import TINY, Vector, add_at, clear, new_vector, subtract_unmarked
from expertgen.lp.lu import Factor, factorise, put, solve, solve_transposed
from expertgen.lp.matrix import ScaledLP, Sparse
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC


class FactoredBasis(NamedTuple):
    """The basic solution of a node. Vectors are scaled and have `n + m` entries."""

    factor: Factor
    lower: np.ndarray
    upper: np.ndarray
    value: np.ndarray
    reduced: np.ndarray  # reduced costs; a slack's is minus its row's dual
    side: np.ndarray  # 1.0 where a nonbasic variable can rise, -1.0 where it can fall, else 0.0
    position: np.ndarray  # of a basic variable, else -1
    objective: float
    has_free: bool  # whether a nonbasic variable has no bound
    worst_cost: float  # the least of `side · reduced`, which is not negative at an optimum


@no_alloc
def subtract_lines(lines: Sparse, weights: np.ndarray, out: np.ndarray) -> None:
    """Subtract the rows or columns `lines`, each times its weight, from `out`."""
    for k in range(len(lines.start) - 1):
        if weights[k] != 0.0:
            subtract_unmarked(out, lines, k, weights[k])


@no_alloc
def _reduced_costs(matrix: ScaledLP, factor: Factor, reduced: np.ndarray, work: Vector) -> None:
    m = len(factor.head)
    n = len(reduced) - m
    for p in range(m):
        add_at(work, p, matrix.cost[factor.head[p]])
    solve_transposed(factor, work)
    for j in range(n):
        reduced[j] = matrix.cost[j]
    for p in range(m):
        dual = work.value[p] * factor.inverse[p]
        if abs(dual) > TINY:
            reduced[n + factor.row[p]] = -dual
            subtract_unmarked(reduced, matrix.rows, int64(factor.row[p]), dual)
    for j in factor.head:
        reduced[j] = 0.0


@no_alloc
def _basic_values(matrix: ScaledLP, factor: Factor, value: np.ndarray, residual: np.ndarray, work: Vector) -> None:
    n = len(value) - len(residual)
    for _ in range(2):  # The second round refines the first.
        clear(work)
        for i in range(len(residual)):
            residual[i] = -value[n + i]
        subtract_lines(matrix.columns, value, residual)
        for i in range(len(residual)):
            if residual[i] != 0.0:
                put(factor, work, i, residual[i])
        solve(factor, work)
        for p in range(len(residual)):
            value[factor.head[p]] += work.value[p] if abs(work.value[p]) > TINY else 0.0


@compiled
def start_from(
    matrix: ScaledLP, low: np.ndarray, up: np.ndarray, basis: np.ndarray, watch: np.ndarray
) -> FactoredBasis:
    """Factorise a node with the LP's own bounds `low` and `up` and these basis statuses."""
    n, m = len(low), len(matrix.lhs)
    basic = np.empty(n + m, np.bool_)
    lower, upper = np.empty(n + m), np.empty(n + m)
    for j in range(n + m):
        basic[j] = basis[j] == BASIC
        lower[j] = low[j] / matrix.unit[j] if j < n else -matrix.rhs[j - n]
        upper[j] = up[j] / matrix.unit[j] if j < n else -matrix.lhs[j - n]
    factor = factorise(matrix, basic, watch)
    value, reduced, side = np.zeros(n + m), np.zeros(n + m), np.zeros(n + m)
    position = np.full(n + m, -1, np.int64)
    objective, has_free, worst_cost = 0.0, False, 0.0
    if factor.ok:
        work = new_vector(m)
        _reduced_costs(matrix, factor, reduced, work)
        for j in range(n + m):
            if basic[j]:
                continue
            at_upper = basis[j] == (AT_UPPER if j < n else AT_LOWER)
            if upper[j] < np.inf and (at_upper or lower[j] == -np.inf):
                value[j], side[j] = upper[j], -1.0
            elif lower[j] > -np.inf:
                value[j], side[j] = lower[j], 1.0
            else:
                side[j], has_free = 1.0, True
            if lower[j] == upper[j]:
                side[j] = 0.0
            worst_cost = min(worst_cost, side[j] * reduced[j])
        _basic_values(matrix, factor, value, np.empty(m), work)
        for i in range(m):
            position[factor.head[i]] = i
        for j in range(n):
            objective += matrix.cost[j] * value[j]
    return FactoredBasis(factor, lower, upper, value, reduced, side, position, objective, has_free, worst_cost)


@compiled
def branches_alike(
    value: np.ndarray, unit: np.ndarray, solution: np.ndarray, candidates: np.ndarray, near: float
) -> bool:
    """Whether the scaled `value` gives each candidate the children that `solution` does."""
    for j in candidates:
        found, given = value[j] * unit[j], solution[j]
        if np.floor(found + near) != np.floor(given + near) or np.ceil(found - near) != np.ceil(given - near):
            return False
    return True


@compiled
def fractional(matrix: ScaledLP, solution: np.ndarray) -> np.ndarray:
    """The variables that are candidates in `solution`."""
    found, count = np.empty(len(matrix.integers), np.int64), 0
    for j in matrix.integers:
        found[count] = j
        count += abs(solution[j] - np.rint(solution[j])) > matrix.integrality
    return found[:count]


@compiled
def describe(matrix: ScaledLP, start: FactoredBasis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start in the LP's own units: solution, duals, and tight sides of the rows."""
    m = len(matrix.lhs)
    n = len(start.value) - m
    solution, duals, tight = np.empty(n), np.empty(m), np.empty(m, np.int8)
    for j in range(n):
        solution[j] = start.value[j] * matrix.unit[j]
    for i in range(m):
        duals[i] = 0.0 - start.reduced[n + i] * matrix.cost_unit / matrix.unit[n + i]
        activity = -start.value[n + i]
        tight[i] = (abs(activity - matrix.lhs[i]) <= 1e-9) + 2 * (abs(activity - matrix.rhs[i]) <= 1e-9)
    return solution, duals, tight
