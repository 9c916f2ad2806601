"""Judge a solve's claim from the LP's own data. Nothing here trusts a factorisation or a tableau.

For any duals `y`, with `d = c - Aᵀy`, the least of `dᵀx + yᵀ(Ax)` over the bounds of the variables and
rows is a lower bound on the LP. A feasible point that attains it is optimal. With `c = 0`, a positive bound
proves that no point is feasible. Wider bounds lower it by the sum of `|d|` and `|y|` times their widening, so the
same duals also bound the relaxed LP of `tolerance.py`.

The node's own point and duals are worked out once. A child's check then touches only what has changed.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc, unsigned
from expertgen.lp.basis import FactoredBasis, subtract_lines
from expertgen.lp.bits import (
    TINY,
    Vector,
    add_at,
    clear,
    fill,
    lowest,
    mark,
    new_vector,
    nonzeros,
    subtract_line,
    subtract_unmarked,
)
from expertgen.lp.claims import (
    DOUBT,
    INFEASIBLE,
    LIMITED,
    NEGLIGIBLE,
    OPTIMAL,
    TOLERATED,
    UNPROVEN,
    Answer,
    Child,
    Verdict,
)
from expertgen.lp.matrix import ScaledLP, allowed_miss
from expertgen.lp.tolerance import SENSITIVE
from expertgen.tree.cutoff import RESOLUTION

ACCURACY = 1e-9
"""An optimum is accepted when primal and dual value agree to this share of the LP value."""

_ABSOLUTE_ACCURACY = 1e-5
"""Outside SCIP they must also agree to this, in the LP's units, where float64 can tell."""

_MARGIN = 1e-6
"""A proof of infeasibility must survive violations of about this size, as solvers tolerate some."""

_ZERO_COST = 1e-10
"""A scaled reduced cost below this that points to an infinite bound counts as zero."""

DUAL_TOLERANCE = 1e-7
"""For a safe bound it must also be below this in the LP's units, which is SCIP's own test, or else be mere rounding."""

_EPSILON = 2.0**-52
"""A sum is taken to be too high by this share of its terms' sizes."""

_ROUNDING = 1e-13
"""A variable whose term at the node is below this is looked at only when it changes."""


class Certificate(NamedTuple):
    """The node's point and reduced costs by the LP's own data, and how the last answer differs, all `(n + m,)`."""

    value: np.ndarray
    reduced: np.ndarray  # A slack's is minus its row's dual.
    dx: Vector  # the changes in the values
    dd: Vector  # the changes in the reduced costs; for a ray, all of them
    suspects: np.ndarray  # a bit for each variable whose term is above rounding at the node, or that misses a bound
    other_terms: float  # the sum of the sizes of the other variables' terms
    leeway: np.ndarray  # (1,): the node's, or NaN until that is needed


@no_alloc
def _term(cost: float, value: float, lower: float, upper: float, zero: float) -> float:
    """`d (x - bound)`, for the bound that the reduced cost `d` pushes against."""
    bound = lower if cost > 0.0 else upper
    term = cost * (value - bound)
    return term if (abs(term) > 0.0) & ((abs(cost) > zero) | (abs(bound) < np.inf)) else 0.0


@no_alloc
def _misses(value: float, lower: float, upper: float) -> bool:
    tolerance = 2.0 * NEGLIGIBLE + 1e-12 * abs(value)
    return not ((value >= lower - tolerance) & (value <= upper + tolerance))


@no_alloc
def _widening(matrix: ScaledLP, j: int, cost: float, lower: float, upper: float, is_dual: bool) -> float:
    """This variable's part of the leeway, by which the lower bound falls in the relaxed LP. NaN if there is no bound.

    `cost` is a reduced cost if `is_dual`, and else an entry of a ray.
    """
    bound = lower if cost > 0.0 else upper
    if abs(bound) < np.inf:
        return abs(cost) * allowed_miss(matrix, j, bound)
    zero = max(DUAL_TOLERANCE * matrix.unit[j] / matrix.cost_unit, RESOLUTION * max(abs(matrix.cost[j]), 1.0))
    return 0.0 if abs(cost) <= zero or not is_dual else np.nan


@no_alloc
def _usable(matrix: ScaledLP, i: int, dual: float) -> float:
    """0 in place of a dual that points to a side which the row lacks."""
    return dual if (matrix.lhs[i] > -np.inf if dual > 0.0 else matrix.rhs[i] < np.inf) else 0.0


@inner
def new_certificate(matrix: ScaledLP, start: FactoredBasis) -> Certificate:
    size, m = len(start.value), len(matrix.lhs)
    n, value, reduced, dx = size - m, start.value.copy(), matrix.cost.copy(), new_vector(size)
    fill(value[n:], 0.0)
    subtract_lines(matrix.columns, value, value[n:])
    for i in range(m):
        dual = _usable(matrix, i, -start.reduced[n + i])
        if dual != 0.0:
            reduced[n + i] = -dual
            subtract_unmarked(reduced, matrix.rows, i, dual)
    suspects, rest = np.zeros(len(dx.flags), np.int64), 0.0
    for j in range(size):
        term = abs(_term(reduced[j], value[j], start.lower[j], start.upper[j], _ZERO_COST))
        if term > _ROUNDING or _misses(value[j], start.lower[j], start.upper[j]):
            mark(suspects, j)
        else:
            rest += term
    return Certificate(value, reduced, dx, new_vector(size), suspects, rest, np.full(1, np.nan))


@no_alloc
def _enter_point(matrix: ScaledLP, certificate: Certificate, answer: Answer) -> float:
    """Work out `dx`. Returns the gain."""
    (index, value, count), columns, dx = answer.point, matrix.columns, certificate.dx
    n, gain = len(columns.start) - 1, 0.0
    for k in range(count[0]):
        j = index[k]
        move = value[k] - certificate.value[j]
        gain += matrix.cost[j] * move
        add_at(dx, j, move)
        for p in range(unsigned(columns.start[j]), unsigned(columns.start[j + 1])):
            add_at(dx, n + columns.index[p], -move * columns.value[p])
    return gain


@no_alloc
def _enter_duals(matrix: ScaledLP, certificate: Certificate, answer: Answer, share: float) -> float:
    """Work out `dd` from this share of the node's duals. Returns the largest new dual; NaN unless finite."""
    (index, value, count), rows, dd = answer.duals, matrix.rows, certificate.dd
    n, largest = len(matrix.columns.start) - 1, 0.0
    for k in range(count[0]):
        if not abs(value[k]) < np.inf:
            return np.nan
        i = int64(index[k])
        dual = _usable(matrix, i, value[k])
        change, largest = dual + share * certificate.reduced[n + i], max(largest, abs(dual))
        add_at(dd, n + i, -change)
        subtract_line(dd, rows, i, change)
    return largest


@no_alloc
def _sums(
    matrix: ScaledLP,
    start: FactoredBasis,
    certificate: Certificate,
    child: Child,
    share: float,
    zero: float,
    with_leeway: bool,
) -> tuple[float, float, float, int]:
    """Over the variables that have changed: their terms, the terms' sizes, the growth of the leeway, and 0 for a
    feasible point, 1 for one that SCIP would accept, or else 2.
    """
    total = size = leeway = 0.0
    miss = 0
    for w in range(len(certificate.suspects)):
        word = nonzeros(certificate.dx, w) | nonzeros(certificate.dd, w) | certificate.suspects[w]
        word |= int64(child.variable >> 6 == w) << (child.variable & 63)
        while word:
            j = unsigned(64 * w + lowest(word))
            word &= word - 1
            lower, upper = (child.lower, child.upper) if j == child.variable else (start.lower[j], start.upper[j])
            value, before = certificate.value[j] + certificate.dx.value[j], share * certificate.reduced[j]
            cost = before + certificate.dd.value[j]
            term = _term(cost, value, lower, upper, zero)
            total, size = total + term, size + abs(term)
            if _misses(value, lower, upper):
                miss = max(miss, 1 if max(lower - value, value - upper) <= allowed_miss(matrix, j, value) else 2)
            if with_leeway:
                leeway += _widening(matrix, j, cost, lower, upper, share > 0.0)
                leeway -= _widening(matrix, j, before, start.lower[j], start.upper[j], share > 0.0)
    return total, size, leeway, miss


@no_alloc
def _nodes_leeway(matrix: ScaledLP, start: FactoredBasis, certificate: Certificate) -> float:
    if np.isnan(certificate.leeway[0]):
        total = 0.0
        for j in range(len(certificate.value)):
            total += _widening(matrix, unsigned(j), certificate.reduced[j], start.lower[j], start.upper[j], j >= 0)
        certificate.leeway[0] = total
    return certificate.leeway[0]


@no_alloc
def check(
    matrix: ScaledLP, start: FactoredBasis, certificate: Certificate, child: Child, answer: Answer, claim: int
) -> Verdict:
    """The claim where the answer proves it, else `DOUBT`. The certificate then has the answer's `dx` and `dd`."""
    if claim == DOUBT:
        return UNPROVEN
    clear(certificate.dx)
    clear(certificate.dd)
    share = 0.0 if claim == INFEASIBLE else 1.0
    gain, largest = _enter_point(matrix, certificate, answer), _enter_duals(matrix, certificate, answer, share)
    if not abs(gain + largest) < np.inf:
        return UNPROVEN
    if claim == LIMITED:
        return Verdict(LIMITED, gain, np.nan, np.nan)
    zero, with_leeway = (
        1e-12 * largest if claim == INFEASIBLE else _ZERO_COST,
        claim == INFEASIBLE or gain >= child.certify_from,
    )
    total, size, leeway, miss = _sums(matrix, start, certificate, child, share, zero, with_leeway)
    if claim == INFEASIBLE:
        excess = -total - _MARGIN * max(largest, 1.0)
        if excess > leeway:
            return Verdict(INFEASIBLE, np.inf, np.inf, np.inf)
        return Verdict(INFEASIBLE, np.inf, np.inf, np.nan) if excess > 0.0 and not matrix.tolerant else UNPROVEN
    total, size = total + certificate.other_terms, size + certificate.other_terms
    leeway = leeway + _nodes_leeway(matrix, start, certificate) if with_leeway else np.nan
    magnitude, safe_bound = max(abs(start.objective + gain), min(1.0, 1.0 / matrix.cost_unit)), gain - total - leeway
    accuracy = ACCURACY * magnitude
    if not matrix.tolerant:  # The textbook search prunes by the value itself.
        accuracy = min(accuracy, max(_ABSOLUTE_ACCURACY / matrix.cost_unit, 8.0 * RESOLUTION * magnitude))
    if claim == OPTIMAL:
        proven = size <= accuracy and miss == 0
    elif claim == TOLERATED:  # A variable beyond its bound only lowers the value.
        proven = (size + total) / 2.0 <= accuracy and miss <= 1
    else:
        enough = (safe_bound if leeway > SENSITIVE * magnitude else gain - total) >= child.enough
        return Verdict(claim, gain - total, gain - total, safe_bound) if enough else UNPROVEN
    return Verdict(OPTIMAL, gain, gain - total, safe_bound) if proven else UNPROVEN


@no_alloc
def dual_bound(
    matrix: ScaledLP, bounds: np.ndarray, value: np.ndarray, reduced: np.ndarray, is_ray: bool
) -> tuple[float, float]:
    """Lower bounds on the LP with these (2, n) `bounds` and on its relaxed LP, worked out from nothing but the duals.

    `reduced` comes with the slacks' reduced costs, and gets the variables'. A variable whose reduced cost counts as
    zero stays at its `value`. For a ray, a bound is infinite where it proves infeasibility. NaN proves nothing.
    """
    n, total, size, leeway, largest = len(value), 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        reduced[j] = 0.0 if is_ray else matrix.cost[j]
    for i in range(len(matrix.lhs)):
        if reduced[n + i] != 0.0:
            dual = _usable(matrix, i, -reduced[n + i]) if abs(reduced[n + i]) > TINY else 0.0
            reduced[n + i] = -dual
            if dual != 0.0:
                side = matrix.lhs[i] if dual > 0.0 else matrix.rhs[i]
                total, size, largest = total + dual * side, size + abs(dual * side), max(largest, abs(dual))
                leeway += abs(dual) * allowed_miss(matrix, n + i, side)
                subtract_unmarked(reduced, matrix.rows, i, dual)
    zero = 1e-12 * largest if is_ray else _ZERO_COST
    for j in range(n):
        cost = reduced[j]
        bound = bounds[int64(cost <= 0.0), j]
        if abs(bound) < np.inf:
            leeway += abs(cost) * allowed_miss(matrix, j, bound)
        else:
            bound = value[j] if abs(cost) <= zero else np.nan
            leeway += _widening(matrix, j, cost, bounds[0, j], bounds[1, j], not is_ray)
        total, size = total + cost * bound, size + abs(cost * bound)
    total -= _EPSILON * size
    if not is_ray:
        return total, total - leeway
    excess = total - _MARGIN * max(largest, 1.0)
    return np.inf if excess > 0.0 else np.nan, np.inf if excess > leeway else np.nan
