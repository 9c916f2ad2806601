"""The sparse kernel: a revised dual simplex on the node's LU factors, which all children share.

A child's pivots are product form updates on top of those factors, and a long solve refactorises. Steepest
edge weights are exact: a row's weight at the node is computed when some child first finds it violated.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, step, whole
from expertgen.gains import simplex
from expertgen.gains.claims import DOUBT, INFEASIBLE, LIMITED, NEGLIGIBLE, OPTIMAL, STOPPED, TOLERATED, Answer, Child
from expertgen.gains.lu import TINY, Factor, factorise, solve, solve_transposed
from expertgen.gains.matrix import Matrix, allowed_miss
from expertgen.gains.simplex import Basics, Nonbasics, add, copy, fill
from expertgen.gains.start import Start, subtract_lines
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC

_REFACTORISE = -1


class Updates(NamedTuple):
    """The pivots since the last factorisation, of which there are at most `interval`."""

    columns: np.ndarray  # (interval, m): each pivot's column of the tableau
    rows: np.ndarray  # (interval + 1,): its row
    nonzeros: np.ndarray  # (interval, m // 8 + 1): where a sparse column is not zero
    counts: np.ndarray  # (interval,): how many those are, or -1 for a dense column
    touched: np.ndarray  # (interval + 1,) scratch


class Revised(NamedTuple):
    """Room for one child's solve. Column `j` of its tableau is variable `j`."""

    node: tuple[Basics, Nonbasics]
    state: tuple[Basics, Nonbasics]
    updates: Updates
    origin: np.ndarray  # (m,): the position at the node from which each row descends
    row: np.ndarray  # (n + m,)
    work: np.ndarray  # (m,)
    at_best: np.ndarray  # (1,): `OPTIMAL`, or `TOLERATED` once a violation that no pivot mends has been let pass


@inner
def build(matrix: Matrix, start: Start, weights: np.ndarray) -> Revised:
    m, size = len(matrix.lhs), len(start.value)
    basics, nonbasics = simplex.new_state(m, size)
    node = Basics(basics.variable, basics.value, basics.lower, basics.upper, weights, basics.change), nonbasics
    copy(node[0].variable, start.factor.head)
    for j in range(size):
        node[1].variable[j] = j
    simplex.load(matrix, start, node, m, size)
    # This interval balances the cost of a factorisation against that of applying ever more updates.
    effort = 400.0 * len(start.factor.forward.vectors.value) + 130.0 * size
    interval = whole(min(max(np.sqrt(effort / (m + 50.0)), 16.0), 128.0))
    updates = Updates(
        np.empty((interval, m)),
        np.empty(interval + 1, np.uint32),
        np.empty((interval, m // 8 + 1), np.uint32),
        np.empty(interval, np.int64),
        np.empty(interval + 1, np.uint32),
    )
    state, origin = simplex.new_state(m, size), np.empty(m, np.uint32)
    return Revised(node, state, updates, origin, np.empty(size), np.empty(m), np.empty(1, np.int64))


@step
def _solve(factor: Factor, updates: Updates, t: int, x: np.ndarray) -> None:
    """Replace `x` by `B⁻¹ x`, for the basis after `t` updates."""
    solve(factor, x)
    for k in range(t):
        r, column = updates.rows[k], updates.columns[k]
        if abs(x[r]) > TINY:
            multiplier = -x[r] / column[r]
            if updates.counts[k] < 0:
                add(x, multiplier, column)
            else:
                for i in updates.nonzeros[k, : updates.counts[k]]:
                    x[i] += multiplier * column[i]
            x[r] = multiplier


@step
def _inverse_row(factor: Factor, updates: Updates, t: int, r: int, x: np.ndarray) -> None:
    """Write row `r` of `B⁻¹`, for the basis after `t` updates. The updates change pivot rows only."""
    fill(x, 0.0)
    touched = updates.touched
    x[r], touched[0], count = 1.0, r, 1
    for k in range(t - 1, -1, -1):
        pivot_row, column = updates.rows[k], updates.columns[k]
        total, listed = 0.0, False
        for i in touched[:count]:
            if i == pivot_row:
                total, listed = total + x[i], True
            else:
                total += column[i] * x[i]
        if listed or abs(total) > TINY:
            x[pivot_row], touched[count] = -total / column[pivot_row], pivot_row
            count += not listed
    solve_transposed(factor, x)


@step
def _square(x: np.ndarray) -> float:
    a = b = c = d = 0.0  # Four sums, so that none waits for the one before.
    for block in range(len(x) // 4):
        part = x[4 * block :]
        a, b, c, d = (a + part[0] * part[0], b + part[1] * part[1], c + part[2] * part[2], d + part[3] * part[3])
    for value in x[len(x) // 4 * 4 :]:
        a += value * value
    return a + b + c + d


@step
def _subtract_column(matrix: Matrix, j: int, weight: float, out: np.ndarray) -> None:
    start, index, value = matrix.columns
    if j >= len(start) - 1:
        out[j - len(start) + 1] -= weight
    else:
        for p in range(start[j], start[j + 1]):
            out[index[p]] -= weight * value[p]


@step
def _record(updates: Updates, t: int, r: int) -> None:
    column, nonzeros = updates.columns[t], updates.nonzeros[t]
    count = 0
    for i in range(len(column)):
        count += column[i] != 0.0
    updates.rows[t], updates.counts[t] = r, count if count < len(nonzeros) else -1
    if count < len(nonzeros):
        count = 0
        for i in range(len(column)):
            if column[i] != 0.0:
                nonzeros[count] = i
                count += 1


@step
def _weigh(start: Start, room: Revised) -> None:
    """Work out the node's weight of each violated row that has none yet."""
    basics = room.state[0]
    for i in range(len(basics.weight)):
        violation = max(basics.lower[i] - basics.value[i], basics.value[i] - basics.upper[i])
        if violation > simplex.FEASIBILITY and basics.weight[i] == 0.0:
            _inverse_row(start.factor, room.updates, whole(0), whole(room.origin[i]), room.work)
            basics.weight[i] = room.node[0].weight[room.origin[i]] = _square(room.work) + 1e-30


@step
def _iterate(
    matrix: Matrix, start: Start, factor: Factor, room: Revised, child: Child, answer: Answer, done: int, gain: float
) -> tuple[int, int, float]:
    """Pivot until the child is settled or needs a new factorisation: (claim, pivots in all, gain)."""
    (basics, nonbasics), updates, row, work = room.state, room.updates, room.row, room.work
    m = len(work)
    n = len(row) - m
    t = whole(0)
    while True:
        r = simplex.price(basics)
        if r < 0:
            return room.at_best[0], done + t, gain
        if gain > child.enough or done + t >= child.pivots:
            return STOPPED if gain > child.enough else LIMITED, done + t, gain
        if basics.weight[r] == 0.0:
            _weigh(start, room)
            if not basics.weight[r] > 0.0:  # NaN
                return DOUBT, done + t, gain
            continue
        if t == len(updates.counts):
            return _REFACTORISE, done + t, gain

        _inverse_row(factor, updates, t, r, work)
        fill(row[:n], 0.0)
        subtract_lines(matrix.rows, work, row)
        slacks = row[n:]
        for i in range(m):
            slacks[i] = -work[i]
        need = simplex.shortfall(basics, r)
        q, flips = simplex.ratio_test(start, child, nonbasics, row, need)
        if q < 0:
            if abs(need) > NEGLIGIBLE:
                if not matrix.tolerant or abs(need) > allowed_miss(matrix, whole(basics.variable[r]), basics.value[r]):
                    copy(answer.duals, slacks if need > 0.0 else work)
                    return INFEASIBLE, done + t, gain
                room.at_best[0] = TOLERATED
            simplex.tolerate(basics, r)
            continue

        column = updates.columns[t]
        if flips > 0:
            fill(column, 0.0)
            for j in nonbasics.flips[:flips]:
                move = simplex.flip(start, child, nonbasics, j)
                gain += move * nonbasics.reduced[j]
                _subtract_column(matrix, whole(j), move, column)
            _solve(factor, updates, t, column)
            add(basics.value, 1.0, column)
        fill(column, 0.0)
        _subtract_column(matrix, q, 1.0, column)
        _solve(factor, updates, t, column)
        if not simplex.agree(row[q], column[r]):
            return DOUBT, done + t, gain

        weight, inverse, change = _square(work), 1.0 / column[r], basics.change
        _solve(factor, updates, t, work)
        for i in range(m):
            ratio = column[i] * inverse
            change[i] += ratio * (ratio * weight - 2.0 * work[i])
        change[r] = weight * inverse * inverse - basics.weight[r]
        gain += simplex.pivot(start, child, room.state, row, column, r, q, need, whole(basics.variable[r]))
        _record(updates, t, r)
        t += 1


@inner
def _refactorise(matrix: Matrix, room: Revised) -> Factor:
    """Factorise the current basis, and move each basic variable's state to its new position."""
    basics = room.state[0]
    basic, was = np.zeros(len(room.row), np.bool_), np.empty(len(room.row), np.int64)
    for i in range(len(basics.variable)):
        basic[basics.variable[i]], was[basics.variable[i]] = True, i
    factor = factorise(matrix, basic)
    if factor.ok:
        for values in (basics.value, basics.lower, basics.upper, basics.weight, basics.change):
            copy(room.work, values)
            for i in range(len(values)):
                values[i] = room.work[was[factor.head[i]]]
        origin = room.origin.copy()
        for i in range(len(origin)):
            room.origin[i] = origin[was[factor.head[i]]]
        copy(basics.variable, factor.head)
    return factor


@inner
def solve_child(matrix: Matrix, start: Start, room: Revised, child: Child, answer: Answer) -> int:
    """Solve a child, and return the claim that `answer` should prove."""
    basics, nonbasics = room.state
    m = len(room.work)
    n = len(room.row) - m
    simplex.restore(room.node, room.state, n + m, start.position[child.variable], child)
    for i in range(m):
        room.origin[i] = i
    factor, claim, done, gain = start.factor, _REFACTORISE, whole(0), 0.0
    branched, room.at_best[0] = child.variable, OPTIMAL
    if start.position[branched] < 0:  # An integral variable at a bound moves to its new one.
        move = min(max(start.value[branched], child.lower), child.upper) - start.value[branched]
        nonbasics.value[branched] += move
        nonbasics.side[branched] = 0.0 if child.lower == child.upper else 1.0 if move > 0.0 else -1.0
        gain = move * start.reduced[branched]
        fill(room.work, 0.0)
        _subtract_column(matrix, branched, move, room.work)
        solve(factor, room.work)
        add(basics.value, 1.0, room.work)
    while claim == _REFACTORISE:
        if done > 0:
            factor = _refactorise(matrix, room)
            if not factor.ok or done > 1000 + 4 * m:
                return DOUBT
        claim, done, gain = _iterate(matrix, start, factor, room, child, answer, done, gain)
    answer.totals[0] += done
    copy(answer.value, nonbasics.value)
    for i in range(m):
        answer.value[basics.variable[i]] = basics.value[i]
    if claim != INFEASIBLE:
        for i in range(m):
            answer.duals[i] = -nonbasics.reduced[n + i]
        for j in basics.variable:
            if j >= n:
                answer.duals[j - n] = 0.0
    return claim


@step
def write_basis(room: Revised, basis: np.ndarray) -> None:
    """The basis statuses that the last solve ended with."""
    basics, nonbasics = room.state
    n = len(basis) - len(basics.variable)
    for j in range(len(basis)):
        side = nonbasics.side[j] if j < n else -nonbasics.side[j]
        basis[j] = AT_UPPER if side < 0.0 else AT_LOWER
    for j in basics.variable:
        basis[j] = BASIC
