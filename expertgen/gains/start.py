"""A node's optimal basis, factorised once: where every child's solve starts."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, step
from expertgen.gains.lu import Factor, factorise, solve, solve_transposed
from expertgen.gains.matrix import Matrix, Sparse
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC


class Start(NamedTuple):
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


@step
def subtract_lines(lines: Sparse, weights: np.ndarray, out: np.ndarray) -> None:
    """Subtract the rows or columns `lines`, each times its weight, from `out`."""
    start, index, value = lines
    for k in range(len(start) - 1):
        weight = weights[k]
        if weight != 0.0:
            for p in range(np.uint64(start[k]), np.uint64(start[k + 1])):
                out[index[p]] -= weight * value[p]


@step
def _reduced_costs(matrix: Matrix, factor: Factor, reduced: np.ndarray, duals: np.ndarray) -> None:
    n = len(reduced) - len(duals)
    for i in range(len(duals)):
        duals[i] = matrix.cost[factor.head[i]]
    solve_transposed(factor, duals)
    for j in range(len(reduced)):
        reduced[j] = matrix.cost[j] if j < n else -duals[j - n]
    subtract_lines(matrix.rows, duals, reduced)
    for j in factor.head:
        reduced[j] = 0.0


@step
def _basic_values(matrix: Matrix, factor: Factor, value: np.ndarray, work: np.ndarray) -> None:
    n = len(value) - len(work)
    for _ in range(2):  # The second round refines the first.
        for i in range(len(work)):
            work[i] = -value[n + i]
        subtract_lines(matrix.columns, value, work)
        solve(factor, work)
        for i in range(len(work)):
            value[factor.head[i]] += work[i]


@compiled
def start_from(matrix: Matrix, low: np.ndarray, up: np.ndarray, basis: np.ndarray) -> Start:
    """Factorise a node with the LP's own bounds `low` and `up` and these basis statuses."""
    n, m = len(low), len(matrix.lhs)
    basic = np.empty(n + m, np.bool_)
    lower, upper = np.empty(n + m), np.empty(n + m)
    for j in range(n + m):
        basic[j] = basis[j] == BASIC
        lower[j] = low[j] / matrix.unit[j] if j < n else -matrix.rhs[j - n]
        upper[j] = up[j] / matrix.unit[j] if j < n else -matrix.lhs[j - n]
    factor = factorise(matrix, basic)
    value, reduced, side = np.zeros(n + m), np.zeros(n + m), np.zeros(n + m)
    position = np.full(n + m, -1, np.int64)
    objective, has_free, worst_cost = 0.0, False, 0.0
    if factor.ok:
        work = np.empty(m)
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
        _basic_values(matrix, factor, value, work)
        for i in range(m):
            position[factor.head[i]] = i
        for j in range(n):
            objective += matrix.cost[j] * value[j]
    return Start(factor, lower, upper, value, reduced, side, position, objective, has_free, worst_cost)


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
def fractional(matrix: Matrix, solution: np.ndarray) -> np.ndarray:
    """The variables that are candidates in `solution`."""
    found, count = np.empty(len(matrix.integers), np.int64), 0
    for j in matrix.integers:
        found[count] = j
        count += abs(solution[j] - np.rint(solution[j])) > matrix.integrality
    return found[:count]


@compiled
def describe(matrix: Matrix, start: Start) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
