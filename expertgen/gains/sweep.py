"""The kernel's entry points: many children's gains, or one variable's children in full."""

from typing import NamedTuple

import numpy as np

from expertgen.gains import revised, simplex, tableau
from expertgen.gains.check import check
from expertgen.gains.contest import Contest, score
from expertgen.gains.matrix import Matrix
from expertgen.gains.simplex import DOUBT, INFEASIBLE, OPTIMAL, SKIPPED, Answer, Child
from expertgen.gains.start import Start
from expertgen.jit import inner, compiled, step
from expertgen.node import INTEGRALITY

NO_LIMIT = 1 << 40


class Request(NamedTuple):
    """Which children to solve, and how far."""

    variables: np.ndarray  # (k,) ascending
    order: np.ndarray  # (k,): positions in `variables`, likely winners first
    capacity: int  # pivots that the dense kernel has room for; 0 for the sparse kernel
    pivots: int  # at most this many a child
    keep: int  # Only the best `keep` candidates of the contest matter; 0 if all do.


@step
def _child(matrix: Matrix, start: Start, j: int, side: int, enough: float, pivots: int, perturbed: bool) -> Child:
    unit = matrix.unit[j]
    value = start.value[j] * unit
    lower = (np.floor(value + INTEGRALITY) + 1.0) / unit if side == 1 else start.lower[j]
    upper = (np.ceil(value - INTEGRALITY) - 1.0) / unit if side == 0 else start.upper[j]
    return Child(j, lower, upper, enough, pivots, perturbed)


@inner
def _solve_sparse(
    matrix: Matrix, start: Start, room: revised.Revised, child: Child, answer: Answer
) -> tuple[int, float]:
    """Solve and check; on doubt, once more to the end and with the true costs."""
    if child.lower > child.upper:
        return INFEASIBLE, np.inf
    if start.position[child.variable] < 0:
        return DOUBT, np.nan
    status, gain = check(matrix, start, child, answer, revised.solve_child(matrix, start, room, child, answer))
    if status == DOUBT:
        child = Child(child.variable, child.lower, child.upper, np.inf, child.pivots, not child.perturbed)
        status, gain = check(matrix, start, child, answer, revised.solve_child(matrix, start, room, child, answer))
    return status, gain


@step
def _solve_dense(
    matrix: Matrix, start: Start, dense: tableau.Tableau, child: Child, answer: Answer, first: bool
) -> tuple[int, float]:
    """Solve over the columns that earlier children needed, and over all if the check finds more."""
    if child.lower > child.upper or start.position[child.variable] < 0:
        return DOUBT, np.nan
    full = dense.rows.shape[1]
    width = full if first or child.pivots < NO_LIMIT else min(full, (dense.reach[0] * 5 // 4 + 63) // 32 * 32)
    while True:
        status, gain = check(matrix, start, child, answer, tableau.solve_child(start, dense, child, width, answer))
        if status != DOUBT or width == full:
            return status, gain
        width = full


@step
def _tighten(matrix: Matrix, start: Start, request: Request, answer: Answer, gain: float, bounds: np.ndarray) -> None:
    """A child's solution bounds the gain of every other branch that it satisfies."""
    bound = gain + 1e-8 * (abs(gain) + max(1.0, abs(start.objective * matrix.cost_unit)))
    for k in range(len(request.variables)):
        j = request.variables[k]
        before, after = start.value[j] * matrix.unit[j], answer.value[j] * matrix.unit[j]
        if after <= np.ceil(before - INTEGRALITY) - 1.0 + 1e-12:
            bounds[k, 0] = min(bounds[k, 0], bound)
        elif after >= np.floor(before + INTEGRALITY) + 1.0 - 1e-12:
            bounds[k, 1] = min(bounds[k, 1], bound)


@compiled
def sweep(matrix: Matrix, start: Start, request: Request, contest: Contest) -> tuple[np.ndarray, np.ndarray, int]:
    """(k, 2) gains in the LP's units, NaN where skipped or in doubt; their statuses; the pivots made."""
    m, count = len(matrix.lhs), len(request.variables)
    answer = simplex.new_answer(len(start.value) - m, m)
    dense, room = tableau.build(matrix, start, request.capacity), revised.build(matrix, start)
    gains, statuses = np.full((count, 2), np.nan), np.full((count, 2), SKIPPED, np.int8)
    bounds = np.full((count, 2), np.inf)
    leaders, leader, solved = np.full(max(request.keep, 1), -1.0), count, 0
    enough = contest.threshold * (1.0 + 1e-9) / matrix.cost_unit if request.keep > 0 else np.inf
    for k in request.order:
        # The side with the looser bound goes first: its gain says more about the score.
        first = 0 if bounds[k, 0] >= bounds[k, 1] else 1
        for side in (first, 1 - first):
            if request.keep > 0:
                best_case = score(contest, k, bounds[k, 0], bounds[k, 1])
                loses_tie = request.keep == 1 and k > leader and best_case <= leaders[0]
                if best_case < leaders[-1] * (1.0 - 1e-7) or loses_tie:
                    break
            child = _child(matrix, start, request.variables[k], side, enough, request.pivots, request.pivots > 0)
            status, gain = DOUBT, np.nan
            if request.capacity > 0:
                status, gain = _solve_dense(matrix, start, dense, child, answer, solved < 4)
            if status == DOUBT:
                status, gain = _solve_sparse(matrix, start, room, child, answer)
            solved += 1
            statuses[k, side] = status
            if status != DOUBT:
                gains[k, side] = bounds[k, side] = max(gain, 0.0) * matrix.cost_unit
            if request.keep > 0 and status == OPTIMAL:
                _tighten(matrix, start, request, answer, gains[k, side], bounds)
        if request.keep > 0 and not np.isnan(gains[k, 0] + gains[k, 1]):
            result = score(contest, k, gains[k, 0], gains[k, 1])
            if result > leaders[0] or (result == leaders[0] and k < leader):
                leader = k
            for rank in range(len(leaders)):
                if result > leaders[rank]:
                    result, leaders[rank] = leaders[rank], result
    return gains, statuses, answer.pivots[0]


@compiled
def both_children(
    matrix: Matrix, start: Start, variable: int, solutions: np.ndarray, bases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The two children's gains (NaN in doubt) and whether they are integral; fills their solutions and bases."""
    m = len(matrix.lhs)
    n = len(start.value) - m
    answer, room = simplex.new_answer(n, m), revised.build(matrix, start)
    gains, integral = np.empty(2), np.zeros(2, np.bool_)
    for side in range(2):
        child = _child(matrix, start, variable, side, np.inf, np.int64(NO_LIMIT), side >= 0)
        status, gain = _solve_sparse(matrix, start, room, child, answer)
        gains[side] = np.nan if status == DOUBT else max(gain, 0.0) * matrix.cost_unit
        if status == OPTIMAL:
            revised.write_basis(room, bases[side])
            for j in range(n):
                solutions[side, j] = answer.value[j] * matrix.unit[j]
            integral[side] = len(fractional(matrix.integers, solutions[side])) == 0
    return gains, integral


@compiled
def fractional(integers: np.ndarray, solution: np.ndarray) -> np.ndarray:
    """Those of `integers` that are candidates in `solution`."""
    found, count = np.empty(len(integers), np.int64), 0
    for j in integers:
        found[count] = j
        count += abs(solution[j] - np.rint(solution[j])) > INTEGRALITY
    return found[:count]


@compiled
def describe(matrix: Matrix, start: Start) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The start in the LP's own units: solution, duals, tight sides of the rows, and candidates."""
    m = len(matrix.lhs)
    n = len(start.value) - m
    solution, duals, tight = np.empty(n), np.empty(m), np.empty(m, np.int8)
    for j in range(n):
        solution[j] = start.value[j] * matrix.unit[j]
    for i in range(m):
        duals[i] = 0.0 - start.reduced[n + i] * matrix.cost_unit / matrix.unit[n + i]
        activity = -start.value[n + i]
        tight[i] = (abs(activity - matrix.lhs[i]) <= 1e-9) + 2 * (abs(activity - matrix.rhs[i]) <= 1e-9)
    return solution, duals, tight, fractional(matrix.integers, solution)
