"""Judge a solve's claim from the LP's own data. Nothing here trusts a factorisation or a tableau.

For any duals `y`, with `d = c - Aᵀy`, the least of `dᵀx + yᵀ(Ax)` over the bounds of the variables and
rows is a lower bound on the LP. A feasible point that attains it is optimal. With `c = 0`, a positive bound
proves that no point is feasible. Wider bounds lower it by the sum of `|d|` and `|y|` times their widening, so the
same duals also bound the relaxed LP of `tolerance.py`.
"""

import numpy as np

from expertgen.base.jit import compiled, step
from expertgen.gains.claims import DOUBT, INFEASIBLE, LIMITED, NEGLIGIBLE, OPTIMAL, TOLERATED, Answer, Child, Verdict
from expertgen.gains.matrix import Matrix, allowed_miss
from expertgen.gains.simplex import fill
from expertgen.gains.start import Start, subtract_lines
from expertgen.gains.tolerance import SENSITIVE

ACCURACY = 1e-9
"""An optimum is accepted when primal and dual value agree to this share of the LP value."""

_MARGIN = 1e-6
"""A proof of infeasibility must survive violations of about this size, as solvers tolerate some."""

_ZERO_COST = 1e-10
"""A scaled reduced cost below this that points to an infinite bound counts as zero."""


_UNPROVEN = Verdict(DOUBT, np.nan, np.nan)


@step
def _facing(start: Start, child: Child, j: int, cost: float) -> float:
    """The child's bound that this reduced cost pushes variable `j` against."""
    bound = start.lower[j] if cost > 0.0 else start.upper[j]
    if j == child.variable:
        bound = child.lower if cost > 0.0 else child.upper
    return bound


@step
def _slackness(start: Start, child: Child, answer: Answer, zero: float) -> tuple[float, float]:
    """The sum, and the sum of sizes, of `d (x - bound)` over variables and slacks; `d` is in `work`."""
    total = size = 0.0
    for j in range(len(answer.value)):
        cost = answer.work[j]
        bound = _facing(start, child, j, cost)
        term = cost * (answer.value[j] - bound)
        if abs(term) > 0.0 and (abs(cost) > zero or abs(bound) < np.inf):
            total += term
            size += abs(term)
    return total, size


@step
def _leeway(matrix: Matrix, start: Start, child: Child, reduced: np.ndarray) -> float:
    """By how much the lower bound falls in the relaxed LP."""
    total = 0.0
    for j in range(len(reduced)):
        bound = _facing(start, child, j, reduced[j])
        total += abs(reduced[j]) * allowed_miss(matrix, j, bound) if abs(bound) < np.inf else 0.0
    return total


@step
def _feasible(start: Start, child: Child, value: np.ndarray) -> bool:
    violated = 0
    for j in range(len(value)):
        tolerance = 2.0 * NEGLIGIBLE + 1e-12 * abs(value[j])
        inside = (value[j] >= start.lower[j] - tolerance) & (value[j] <= start.upper[j] + tolerance)
        violated += 0 if inside else 1
    branched = value[child.variable]
    return violated == 0 and child.lower - 2.0 * NEGLIGIBLE <= branched <= child.upper + 2.0 * NEGLIGIBLE


@step
def _tolerable(matrix: Matrix, start: Start, child: Child, value: np.ndarray) -> bool:
    """Whether SCIP would accept this point."""
    for j in range(len(value)):
        lower, upper = _facing(start, child, j, 1.0), _facing(start, child, j, -1.0)
        if not max(lower - value[j], value[j] - upper) <= max(allowed_miss(matrix, j, value[j]), 2.0 * NEGLIGIBLE):
            return False
    return True


@step
def _work_out(matrix: Matrix, answer: Answer, with_costs: bool) -> bool:
    """The slacks' values and all reduced costs. False if the answer has a number that is not finite."""
    value, duals, reduced = answer.value, answer.duals, answer.work
    m = len(duals)
    n = len(value) - m
    fill(value[n:], 0.0)
    subtract_lines(matrix.columns, value, value[n:])
    broken = 0
    for i in range(m):
        dual = duals[i]
        broken += 0 if abs(dual) < np.inf else 1
        usable = matrix.lhs[i] > -np.inf if dual > 0.0 else matrix.rhs[i] < np.inf
        duals[i] = dual if usable else 0.0
        reduced[n + i] = -duals[i]
    for j in range(n):
        broken += 0 if abs(value[j]) < np.inf else 1
        reduced[j] = matrix.cost[j] if with_costs else 0.0
    if broken == 0:
        subtract_lines(matrix.rows, duals, reduced)
    return broken == 0


@step
def _check_ray(matrix: Matrix, start: Start, child: Child, answer: Answer) -> Verdict:
    largest = 0.0
    for dual in answer.duals:
        largest = max(largest, abs(dual))
    excess = -_slackness(start, child, answer, 1e-12 * largest)[0] - _MARGIN * max(largest, 1.0)
    if excess > _leeway(matrix, start, child, answer.work):
        return Verdict(INFEASIBLE, np.inf, np.inf)
    return Verdict(INFEASIBLE, np.inf, np.nan) if excess > 0.0 and not matrix.tolerant else _UNPROVEN


@step
def check(matrix: Matrix, start: Start, child: Child, answer: Answer, claim: int) -> Verdict:
    """The claim where the answer proves it, else `DOUBT`."""
    if claim == DOUBT or not _work_out(matrix, answer, claim != INFEASIBLE):
        return _UNPROVEN
    if claim == INFEASIBLE:
        return _check_ray(matrix, start, child, answer)
    value, gain = answer.value, 0.0
    for j in range(len(value) - len(answer.duals)):
        if value[j] != start.value[j]:
            gain += matrix.cost[j] * (value[j] - start.value[j])
    if claim == LIMITED:
        return Verdict(LIMITED, gain, np.nan)
    total, size = _slackness(start, child, answer, _ZERO_COST)
    leeway = _leeway(matrix, start, child, answer.work) if gain >= child.wary else np.nan
    magnitude, floor = max(abs(start.objective + gain), min(1.0, 1.0 / matrix.cost_unit)), gain - total - leeway
    if claim == OPTIMAL:
        proven = size <= ACCURACY * magnitude and _feasible(start, child, value)
    elif claim == TOLERATED:  # A variable beyond its bound only lowers the value.
        proven = (size + total) / 2.0 <= ACCURACY * magnitude and _tolerable(matrix, start, child, value)
    else:
        enough = (floor if leeway > SENSITIVE * magnitude else gain - total) >= child.enough
        return Verdict(claim, gain - total, floor) if enough else _UNPROVEN
    return Verdict(OPTIMAL, gain, floor) if proven else _UNPROVEN


@compiled
def check_now(matrix: Matrix, start: Start, child: Child, answer: Answer, claim: int) -> Verdict:
    """`check`, for Python to call."""
    return check(matrix, start, child, answer, claim)
