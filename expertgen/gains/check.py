"""Judge a solve's claim from the LP's own data. Nothing here trusts a factorisation or a tableau.

For any duals `y`, with `d = c - Aᵀy`, the least of `dᵀx + yᵀ(Ax)` over the bounds of the variables and
rows is a lower bound on the LP. A feasible point that attains it is optimal. With `c = 0`, a positive bound
proves that no point is feasible.
"""

import numpy as np

from expertgen.base.jit import compiled, step
from expertgen.gains.claims import DOUBT, INFEASIBLE, LIMITED, NEGLIGIBLE, OPTIMAL, Answer, Child
from expertgen.gains.matrix import Matrix
from expertgen.gains.simplex import fill
from expertgen.gains.start import Start, subtract_lines

ACCURACY = 1e-9
"""An optimum is accepted when primal and dual value agree to this share of the LP value."""

_MARGIN = 1e-6
"""A proof of infeasibility must survive violations of about this size, as solvers tolerate some."""

_ZERO_COST = 1e-10
"""A scaled reduced cost below this that points to an infinite bound counts as zero."""


@step
def _slackness(start: Start, child: Child, answer: Answer, zero: float) -> tuple[float, float]:
    """The sum, and the sum of sizes, of `d (x - bound)` over variables and slacks; `d` is in `work`."""
    total = size = 0.0
    for j in range(len(answer.value)):
        cost = answer.work[j]
        bound = start.lower[j] if cost > 0.0 else start.upper[j]
        if j == child.variable:
            bound = child.lower if cost > 0.0 else child.upper
        term = cost * (answer.value[j] - bound)
        if abs(term) > 0.0 and (abs(cost) > zero or abs(bound) < np.inf):
            total += term
            size += abs(term)
    return total, size


@step
def _feasible(start: Start, child: Child, value: np.ndarray) -> bool:
    violated = 0
    for j in range(len(value)):
        tolerance = 2.0 * NEGLIGIBLE + 1e-12 * abs(value[j])
        inside = (value[j] >= start.lower[j] - tolerance) & (value[j] <= start.upper[j] + tolerance)
        violated += 0 if inside else 1
    own = value[child.variable]
    return violated == 0 and child.lower - 2.0 * NEGLIGIBLE <= own <= child.upper + 2.0 * NEGLIGIBLE


@step
def check(matrix: Matrix, start: Start, child: Child, answer: Answer, claim: int) -> tuple[int, float]:
    """The claim and the scaled gain where the answer proves them, else `DOUBT`."""
    value, duals, reduced = answer.value, answer.duals, answer.work
    m = len(duals)
    n = len(value) - m
    if claim == DOUBT:
        return DOUBT, np.nan
    fill(value[n:], 0.0)
    subtract_lines(matrix.columns, value, value[n:])
    largest, broken = 0.0, 0
    for i in range(m):
        dual = duals[i]
        broken += 0 if abs(dual) < np.inf else 1
        usable = matrix.lhs[i] > -np.inf if dual > 0.0 else matrix.rhs[i] < np.inf
        duals[i] = dual if usable else 0.0
        reduced[n + i] = -duals[i]
    for j in range(n):
        broken += 0 if abs(value[j]) < np.inf else 1
        reduced[j] = 0.0 if claim == INFEASIBLE else matrix.cost[j]
    if broken > 0:
        return DOUBT, np.nan
    subtract_lines(matrix.rows, duals, reduced)

    if claim == INFEASIBLE:
        for i in range(m):
            largest = max(largest, abs(duals[i]))
        total, _ = _slackness(start, child, answer, 1e-12 * largest)
        return (INFEASIBLE, np.inf) if -total > _MARGIN * max(largest, 1.0) else (DOUBT, np.nan)

    gain = 0.0
    for j in range(n):
        if value[j] != start.value[j]:
            gain += matrix.cost[j] * (value[j] - start.value[j])
    if claim == LIMITED:
        return LIMITED, gain
    total, size = _slackness(start, child, answer, _ZERO_COST)
    if claim == OPTIMAL:
        allowed = ACCURACY * max(abs(start.objective + gain), min(1.0, 1.0 / matrix.cost_unit))
        proven = size <= allowed and _feasible(start, child, value)
        return (OPTIMAL, gain) if proven else (DOUBT, np.nan)
    return (claim, gain - total) if gain - total >= child.enough else (DOUBT, np.nan)


@compiled
def check_now(matrix: Matrix, start: Start, child: Child, answer: Answer, claim: int) -> tuple[int, float]:
    """`check`, for Python to call."""
    return check(matrix, start, child, answer, claim)
