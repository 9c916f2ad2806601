"""The steps of a bounded dual simplex that do not depend on how the tableau is held.

The tableau `T` says how basic variables follow nonbasic ones: `Δx_B = T Δx_N`. A search for the best
entry packs the index into the low bits of the merit, which makes it one integer reduction that vectorises.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import bits_float, float_bits, inner, step
from expertgen.gains.claims import Child
from expertgen.gains.matrix import Matrix
from expertgen.gains.start import Start

FEASIBILITY = 1e-10
"""Pivoting goes on while a scaled bound is violated by more than this."""

PADDING = 2**32 - 1
"""The variable of a row or column that only pads the tableau."""

_PIVOT = 1e-9
_HARRIS = 1e-11
_INDEX = (1 << 26) - 1


class Basics(NamedTuple):
    """The basic variables, one for each row of the tableau."""

    variable: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray  # the row's steepest edge weight at the node; 0 while it is not known
    change: np.ndarray  # of that weight since


class Nonbasics(NamedTuple):
    """The variables of the tableau's columns."""

    variable: np.ndarray
    value: np.ndarray
    side: np.ndarray  # as in `Start`
    reduced: np.ndarray  # true reduced costs
    working: np.ndarray  # perturbed reduced costs, which choose the pivots
    flips: np.ndarray  # the columns that the last ratio test moved to their other bound


@inner
def new_state(rows: int, columns: int) -> tuple[Basics, Nonbasics]:
    a, b = np.zeros((5, rows)), np.zeros((4, columns))
    basics = Basics(np.full(rows, PADDING, np.uint32), a[0], a[1], a[2], a[3], a[4])
    return basics, Nonbasics(np.full(columns, PADDING, np.uint32), b[0], b[1], b[2], b[3], np.empty(columns, np.uint32))


@step
def fill(target: np.ndarray, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@step
def copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@step
def add(target: np.ndarray, multiplier: float, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += multiplier * source[i]


@step
def load(matrix: Matrix, start: Start, state: tuple[Basics, Nonbasics], rows: int, columns: int) -> None:
    """Fill in the node's state for the variables that the first `rows` and `columns` name."""
    basics, nonbasics = state
    for i in range(rows):
        j = basics.variable[i]
        basics.value[i], basics.lower[i], basics.upper[i] = start.value[j], start.lower[j], start.upper[j]
    for k in range(columns):
        j = nonbasics.variable[k]
        side = start.side[j]
        nonbasics.value[k], nonbasics.side[k], nonbasics.reduced[k] = start.value[j], side, start.reduced[j]
        bounded = start.lower[j] > -np.inf or start.upper[j] < np.inf
        nonbasics.working[k] = side * (max(side * start.reduced[j], 0.0) + matrix.noise[j]) * bounded


@step
def restore(
    node: tuple[Basics, Nonbasics], state: tuple[Basics, Nonbasics], width: int, row: int, child: Child
) -> None:
    """Make `state` the node's, over `width` columns, with the child's bounds on the variable of `row`."""
    (b, n), (basics, nonbasics) = node, state
    copy(basics.variable, b.variable)
    copy(basics.value, b.value)
    copy(basics.lower, b.lower)
    copy(basics.upper, b.upper)
    copy(basics.weight, b.weight)
    fill(basics.change, 0.0)
    if row >= 0:
        basics.lower[row], basics.upper[row] = child.lower, child.upper
    copy(nonbasics.variable[:width], n.variable)
    copy(nonbasics.value[:width], n.value)
    copy(nonbasics.side[:width], n.side)
    copy(nonbasics.reduced[:width], n.reduced)
    copy(nonbasics.working[:width], n.working if child.perturbed else n.reduced)


@step
def price(basics: Basics) -> int:
    """The row that leaves: the largest violation per unit of edge length, or -1 if none is violated.

    A violated row whose weight is not known comes first, so that the caller can work it out.
    """
    _, value, lower, upper, weight, change = basics
    best = 0
    for i in range(len(value)):
        below, above = lower[i] - value[i], value[i] - upper[i]
        violation = below if below > above else above
        length = weight[i] + change[i]
        length = length if length > 1e-4 else 1e-4
        merit = violation * violation / (length if weight[i] > 0.0 else 1e-100)
        best = max(best, (float_bits(merit) & ~_INDEX) | i if violation > FEASIBILITY else 0)
    return best & _INDEX if best > 0 else -1


@step
def shortfall(basics: Basics, r: int) -> float:
    """How far the variable of row `r` must move to reach the bound that it violates."""
    value = basics.value[r]
    return basics.lower[r] - value if value < basics.lower[r] else basics.upper[r] - value


@step
def _harris(row: np.ndarray, sign: float, side: np.ndarray, working: np.ndarray) -> int:
    """Among the columns whose reduced cost reaches zero first, the one with the largest pivot."""
    nearest = float_bits(np.inf)
    for j in range(len(row)):
        slope, room = sign * side[j] * row[j], side[j] * working[j]
        ratio = ((room if room > 0.0 else 0.0) + _HARRIS) / slope
        nearest = min(nearest, float_bits(ratio if slope > _PIVOT else np.inf))
    reach, best = bits_float(nearest), 0
    for j in range(len(row)):
        slope = sign * side[j] * row[j]
        fits = (slope > _PIVOT) & (side[j] * working[j] <= reach * slope * (1.0 + 1e-15))
        best = max(best, (float_bits(slope) & ~_INDEX) | j if fits else 0)
    return best & _INDEX if best > 0 else -1


@step
def _span(start: Start, child: Child, j: int) -> float:
    return child.upper - child.lower if j == child.variable else start.upper[j] - start.lower[j]


@step
def ratio_test(start: Start, child: Child, nonbasics: Nonbasics, row: np.ndarray, need: float) -> tuple[int, int]:
    """The column that enters (-1 if none can), and how many pass to their other bound before it does."""
    variable, _, side, _, working, flips = nonbasics
    sign, count = (1.0 if need > 0.0 else -1.0), 0
    if start.has_free:
        for k in range(len(row)):
            j = variable[k]
            if side[k] != 0.0 and j != child.variable and start.lower[j] == -np.inf and start.upper[j] == np.inf:
                side[k] = 1.0 if sign * row[k] > 0.0 else -1.0
    left = abs(need)
    while True:
        q = _harris(row, sign, side, working)
        if q < 0:
            for f in range(count):
                side[flips[f]] = -side[flips[f]]
            return -1, 0
        left -= abs(row[q]) * _span(start, child, variable[q])
        if not left > FEASIBILITY:
            return q, count
        side[q], flips[count] = -side[q], q
        count += 1


@step
def flip(start: Start, child: Child, nonbasics: Nonbasics, k: int) -> float:
    """Move column `k`, whose side the ratio test has turned, to that side. Returns how far it went."""
    move = -nonbasics.side[k] * _span(start, child, nonbasics.variable[k])
    nonbasics.value[k] += move
    return move


@step
def tolerate(basics: Basics, r: int) -> None:
    """Widen the bounds of row `r` to its value."""
    basics.lower[r], basics.upper[r] = (min(basics.lower[r], basics.value[r]), max(basics.upper[r], basics.value[r]))


@step
def pivot(
    start: Start,
    child: Child,
    state: tuple[Basics, Nonbasics],
    row: np.ndarray,
    column: np.ndarray,
    r: int,
    q: int,
    need: float,
    home: int,
) -> float:
    """Exchange row `r` and column `q`; the leaving variable gets column `home`. Returns the gain.

    `need` is the row's shortfall before the ratio test's flips: its sign says at which bound it leaves.
    """
    basics, (variable, value, side, reduced, working, _) = state
    bound = basics.lower[r] if need > 0.0 else basics.upper[r]
    move = (bound - basics.value[r]) / column[r]
    gain = reduced[q] * move
    add(basics.value, move, column)
    true_step = reduced[q] / row[q]
    working_step = working[q] / row[q] if side[q] * working[q] > 0.0 else 0.0
    for k in range(len(row)):
        reduced[k] -= true_step * row[k]
        working[k] -= working_step * row[k]

    entering, leaving = variable[q], basics.variable[r]
    fixed = _span(start, child, leaving) == 0.0
    basics.variable[r], basics.value[r] = entering, value[q] + move
    basics.lower[r] = child.lower if entering == child.variable else start.lower[entering]
    basics.upper[r] = child.upper if entering == child.variable else start.upper[entering]
    side[q] = reduced[q] = working[q] = 0.0
    variable[home], value[home], reduced[home], working[home] = leaving, bound, true_step, working_step
    side[home] = 0.0 if fixed else 1.0 if need > 0.0 else -1.0
    return gain


@step
def agree(from_row: float, from_column: float) -> bool:
    """Whether the two computations of a pivot element are close enough to go on."""
    return abs(from_row - from_column) <= 1e-6 * abs(from_row)
