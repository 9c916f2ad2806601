"""The kernel's entry point: the checked gains of a node's children."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, step
from expertgen.gains import dense, simplex, sparse
from expertgen.gains.check import check
from expertgen.gains.contest import Contest, score
from expertgen.gains.matrix import Matrix
from expertgen.gains.simplex import DOUBT, INFEASIBLE, OPTIMAL, SKIPPED, Answer, Child
from expertgen.gains.start import Start

NO_LIMIT = 1 << 40


class Request(NamedTuple):
    """Which children to solve, and how far."""

    variables: np.ndarray  # (k,) ascending
    order: np.ndarray  # (k,): positions in `variables`, likely winners first
    capacity: int  # pivots that the dense kernel has room for; 0 for the sparse kernel
    pivots: int  # at most this many a child
    keep: int  # Only the best `keep` candidates of the contest matter; 0 if all do.
    solutions: np.ndarray = np.zeros((0, 0))  # (2, n): filled in for a single variable on the sparse kernel
    bases: np.ndarray = np.zeros((0, 0), np.int8)  # (2, n + m): likewise


@step
def _child_bounds(matrix: Matrix, start: Start, j: int, side: int) -> tuple[float, float]:
    unit = matrix.unit[j]
    value = start.value[j] * unit
    lower = (np.floor(value + matrix.integrality) + 1.0) / unit if side == 1 else start.lower[j]
    upper = (np.ceil(value - matrix.integrality) - 1.0) / unit if side == 0 else start.upper[j]
    return lower, upper


@step
def _tighten(matrix: Matrix, start: Start, request: Request, answer: Answer, gain: float, bounds: np.ndarray) -> None:
    """A child's solution bounds the gain of every other branch that it satisfies."""
    bound = gain + 1e-8 * (abs(gain) + max(1.0, abs(start.objective * matrix.cost_unit)))
    for k in range(len(request.variables)):
        j = request.variables[k]
        before, after = start.value[j] * matrix.unit[j], answer.value[j] * matrix.unit[j]
        if after <= np.ceil(before - matrix.integrality) - 1.0 + 1e-12:
            bounds[k, 0] = min(bounds[k, 0], bound)
        elif after >= np.floor(before + matrix.integrality) + 1.0 - 1e-12:
            bounds[k, 1] = min(bounds[k, 1], bound)


@step
def _cannot_win(contest: Contest, k: int, bounds: np.ndarray, leaders: np.ndarray, leader: int) -> bool:
    best_case = score(contest, k, bounds[k, 0], bounds[k, 1])
    loses_tie = len(leaders) == 1 and k > leader and best_case <= leaders[0]
    return best_case < leaders[-1] * (1.0 - 1e-7) or loses_tie


@step
def _rank(leaders: np.ndarray, result: float) -> None:
    for rank in range(len(leaders)):
        if result > leaders[rank]:
            result, leaders[rank] = leaders[rank], result


@compiled
def sweep(matrix: Matrix, start: Start, request: Request, contest: Contest) -> tuple[np.ndarray, np.ndarray, int]:
    """(k, 2) gains in the LP's units, NaN where skipped or in doubt; their statuses; the pivots made.

    Until the check accepts its answer, a child is tried on the dense kernel's columns that earlier children
    needed, on all its columns, on the sparse kernel, and on that with the true costs and no early stop.
    """
    m, count = len(matrix.lhs), len(request.variables)
    answer = simplex.new_answer(len(start.value) - m, m)
    tableau, room = dense.build(matrix, start, request.capacity), sparse.build(matrix, start)
    gains, statuses = np.full((count, 2), np.nan), np.full((count, 2), SKIPPED, np.int8)
    bounds, leaders, leader = np.full((count, 2), np.inf), np.full(request.keep, -1.0), count
    enough = contest.threshold * (1.0 + 1e-9) / matrix.cost_unit if request.keep > 0 else np.inf
    full, solved = tableau.rows.shape[1], 0
    for k in request.order:
        j = request.variables[k]
        first = 0 if bounds[k, 0] >= bounds[k, 1] else 1  # The looser bound's gain says more about the score.
        for side in (first, 1 - first):
            if request.keep > 0 and _cannot_win(contest, k, bounds, leaders, leader):
                break
            narrow = min(full, (tableau.reach[0] * 5 // 4 + 63) // 32 * 32)
            if request.capacity == 0 or start.position[j] < 0:
                attempt = 2
            else:
                attempt = 1 if narrow == full or solved < 4 or request.pivots < NO_LIMIT else 0
            lower, upper = _child_bounds(matrix, start, j, side)
            status, gain = (INFEASIBLE, np.inf) if lower > upper else (DOUBT, np.nan)
            while status == DOUBT and attempt < 4:
                child = Child(j, lower, upper, enough if attempt < 3 else np.inf, request.pivots, attempt < 3)
                if attempt < 2:
                    claim = dense.solve_child(start, tableau, child, full if attempt else narrow, answer)
                else:
                    claim = sparse.solve_child(matrix, start, room, child, answer)
                status, gain = check(matrix, start, child, answer, claim)
                attempt += 1
            solved += 1
            statuses[k, side] = status
            if status != DOUBT:
                gains[k, side] = bounds[k, side] = max(gain, 0.0) * matrix.cost_unit
            if status == OPTIMAL and request.keep > 0:
                _tighten(matrix, start, request, answer, gains[k, side], bounds)
            if status == OPTIMAL and len(request.bases):
                sparse.write_basis(room, request.bases[side])
                for i in range(request.solutions.shape[1]):
                    request.solutions[side, i] = answer.value[i] * matrix.unit[i]
        if request.keep > 0 and not np.isnan(gains[k, 0] + gains[k, 1]):
            result = score(contest, k, gains[k, 0], gains[k, 1])
            leader = k if result > leaders[0] or (result == leaders[0] and k < leader) else leader
            _rank(leaders, result)
    return gains, statuses, answer.pivots[0]


@compiled
def fractional(matrix: Matrix, solution: np.ndarray) -> np.ndarray:
    """The variables that are candidates in `solution`."""
    found, count = np.empty(len(matrix.integers), np.int64), 0
    for j in matrix.integers:
        found[count] = j
        count += abs(solution[j] - np.rint(solution[j])) > matrix.integrality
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
    return solution, duals, tight, fractional(matrix, solution)
