"""The sparse kernel: a revised dual simplex on the node's LU factors, which all children share.

Every step costs what it touches, and not the size of the LP. A child's pivots are product form updates on top of
those factors, and a long solve refactorises. Steepest edge weights start as guesses. A row's true weight comes with the
solve that a pivot in it needs anyway, and is then known for all later children.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, step, unsigned, whole
from expertgen.base.stopping import must_stop
from expertgen.gains import basics as primal
from expertgen.gains import etas as updates
from expertgen.gains import nonbasics as dual
from expertgen.gains.basics import LEAST_WEIGHT, LOWER, UPPER, VALUE, WEIGHT, Basics, cell, price, rate
from expertgen.gains.bits import TINY, Vector, add_at, clear, count_above_noise, gather, new_vector
from expertgen.gains.claims import (
    DOUBT,
    INFEASIBLE,
    LIMITED,
    NEGLIGIBLE,
    OPTIMAL,
    STOPPED,
    TOLERATED,
    Answer,
    Child,
    note,
)
from expertgen.gains.etas import Etas
from expertgen.gains.lu import Factor, factorise, put, solve, solve_transposed
from expertgen.gains.matrix import Matrix, allowed_miss
from expertgen.gains.nonbasics import REDUCED, SIDE, SPAN, Nonbasics, Row
from expertgen.gains.start import Start
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC

_REFACTORISE = -1
_FACTORISATION = 40.0  # what it costs for each entry and row, in entries of a solve
_OVERRATED = 0.25  # A row whose weight was guessed below this share of the truth is priced again.
_SHORT, _SPARSE = 30, 0.15  # So early, and with so sparse a column, exact weights are not worth their solve.


class Movable(NamedTuple):
    """The LP's rows over the variables that can move at the node. Each is copied when it is first needed."""

    spans: np.ndarray  # (m + 1, 2): where a row's entries begin and end, or -1. The last row has the end of all.
    index: np.ndarray  # type: ignore[assignment]
    value: np.ndarray


class Moved(NamedTuple):
    """The variables that have left the basis, entered it, or gone to their other bound."""

    members: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # (1,)
    has: np.ndarray  # (n + m,) uint8
    table: np.ndarray  # (n + m, 3): a member's value, which is NaN while it is basic, and its bounds


class Revised(NamedTuple):
    """Room for one child's solve."""

    basics: Basics
    nonbasics: Nonbasics
    node_basics: Basics
    node_nonbasics: Nonbasics
    weighed: np.ndarray  # (m,): whether a position's weight at the node is more than a guess
    moved: Moved
    etas: Etas
    movable: Movable
    row: Row
    rho: np.ndarray  # (m,): the pivot's row of `B⁻¹`, by the LP's rows; zero between steps
    rho_list: tuple[np.ndarray, np.ndarray]  # the same as lists of rows and values
    column: Vector  # (m,), zero between steps
    work: Vector  # the same
    products: Vector  # (n,), zero between steps


class _Progress(NamedTuple):
    claim: int
    pivots: int  # with the last factors
    gain: float
    tolerated: bool  # whether a violation that no pivot mends has been let pass


@inner
def build(matrix: Matrix, start: Start) -> Revised:
    m, size, entries = len(matrix.lhs), len(start.value), len(matrix.rows.value)
    basics, node = primal.at_node(start), dual.at_node(matrix, start)
    movable = Movable(np.full((m + 1, 2), -1), np.empty(entries + 1, np.uint32), np.empty(entries + 1))
    movable.spans[m, 0] = 0
    moved = Moved(np.empty(size, np.uint32), np.zeros(1, np.int64), np.zeros(size, np.uint8), np.empty((size, 3)))
    states = primal.unset_like(basics), dual.unset(size), basics, node, np.zeros(m, np.uint8), moved
    rho = np.zeros(m), (np.empty(m + 1, np.uint32), np.empty(m + 1))
    vectors = new_vector(m), new_vector(m), new_vector(size - m)
    return Revised(*states, updates.new_etas(m), movable, dual.new_row(size), *rho, *vectors)


@step
def _put_column(matrix: Matrix, factor: Factor, j: int, weight: float, x: Vector) -> None:
    start, index, value = matrix.columns
    if j >= len(start) - 1:
        put(factor, x, j - len(start) + 1, weight)
    else:
        for p in range(unsigned(start[j]), unsigned(start[j + 1])):
            put(factor, x, whole(index[p]), weight * value[p])


@step
def _inverse_row(factor: Factor, room: Revised, t: int, r: int) -> tuple[int, float, int]:
    """List row `r` of `B⁻¹`. Returns its length, its square, and the work."""
    (index, value), weight = room.rho_list, 0.0
    updates.apply_transposed(room.etas, t, r, room.work)
    work = solve_transposed(factor, room.work)
    count = gather(room.work, index, value)
    for k in range(count):
        index[k], value[k] = factor.row[index[k]], value[k] * factor.inverse[index[k]]
        weight += value[k] * value[k]
    return count, weight, work + 2 * count


@step
def _copy_row(matrix: Matrix, start: Start, movable: Movable, i: int) -> None:
    rows, end = matrix.rows, unsigned(movable.spans[-1, 0])
    movable.spans[i, 0] = end
    for p in range(unsigned(rows.start[i]), unsigned(rows.start[i + 1])):
        movable.index[end], movable.value[end] = rows.index[p], rows.value[p]
        end += unsigned(start.side[rows.index[p]] != 0.0)
    movable.spans[i, 1] = movable.spans[-1, 0] = end


@step
def _pivot_row(matrix: Matrix, start: Start, room: Revised, count: int) -> tuple[int, int]:
    """List the tableau's row over the variables that can move, from that of `B⁻¹`. Returns its length, and the work."""
    (index, value), movable, row, columns = room.rho_list, room.movable, room.row, matrix.columns
    n, work = len(columns.start) - 1, 0
    for k in range(count):
        i = unsigned(index[k])
        if movable.spans[i, 0] < 0:
            _copy_row(matrix, start, movable, i)
        room.rho[i] = value[k]
        work += movable.spans[i, 1] - movable.spans[i, 0]
        for p in range(unsigned(movable.spans[i, 0]), unsigned(movable.spans[i, 1])):
            add_at(room.products, movable.index[p], -value[k] * movable.value[p])
    length = unsigned(gather(room.products, row.variables, row.entries))
    for k in range(room.moved.count[0]):  # Those that have left the basis are not in the copied rows.
        j, entry = room.moved.members[k], 0.0
        if j >= n or start.position[j] < 0 or room.nonbasics.table[j, SIDE] == 0.0:
            continue
        for p in range(unsigned(columns.start[j]), unsigned(columns.start[j + 1])):
            entry -= room.rho[columns.index[p]] * columns.value[p]
        row.variables[length], row.entries[length] = j, entry
        length += unsigned(abs(entry) > TINY)
        work += whole(columns.start[j + 1]) - whole(columns.start[j])
    for k in range(count):  # A fixed slack cannot enter, but its reduced cost is a dual.
        row.variables[length], row.entries[length], room.rho[index[k]] = n + index[k], -value[k], 0.0
        length += unsigned(1)
    return whole(length), work + 3 * whole(length)


@step
def _enlist(start: Start, moved: Moved, j: int) -> None:
    if not moved.has[j]:
        moved.members[moved.count[0]], moved.has[j] = j, 1
        moved.count[0] += 1
        moved.table[j, 0], moved.table[j, 1], moved.table[j, 2] = start.value[j], start.lower[j], start.upper[j]


@step
def _move_basics(factor: Factor, room: Revised, t: int) -> int:
    """Move the basic variables by `B⁻¹` times what was put into `column`."""
    work = solve(factor, room.column) + updates.apply(room.etas, t, room.column)
    work += primal.move(room.basics, room.column, -1.0, room.work, 0.0, 0.0, t < 0)
    clear(room.column)
    return work


@step
def _move_nonbasic(matrix: Matrix, factor: Factor, room: Revised, j: int, target: float, side: float) -> float:
    """Put a member's move into `column`, and return the gain."""
    move = target - room.moved.table[j, 0]
    room.moved.table[j, 0], room.nonbasics.table[j, SIDE] = target, side
    dual.touch(room.nonbasics, j)
    _put_column(matrix, factor, j, -move, room.column)
    return move * room.nonbasics.table[j, REDUCED]


@step
def _exchange(
    start: Start, room: Revised, t: int, r: int, q: int, bound: float, weight: float, exact: bool
) -> tuple[float, int]:
    """Variable `q`, whose `column` is solved, takes position `r` from one that goes to `bound`.

    Returns how far it moves, and the work.
    """
    basics, moved, table, leaving = room.basics, room.moved, room.basics.table, whole(room.basics.head[r])
    pivot = room.column.value[r]
    inverse, move = 1.0 / pivot, (table[cell(r, VALUE)] - bound) / pivot
    _enlist(start, moved, leaving)
    _enlist(start, moved, q)
    moved.table[leaving, 0] = bound
    moved.table[leaving, 1], moved.table[leaving, 2] = table[cell(r, LOWER)], table[cell(r, UPPER)]
    primal.seat(basics, r, moved.table[q, 0] + move, moved.table[q, 1], moved.table[q, 2], weight * inverse * inverse)
    basics.head[r], moved.table[q, 0], room.column.value[r] = q, np.nan, 0.0
    work = primal.move(basics, room.column, move, room.work, inverse, weight, exact)
    room.column.value[r] = pivot - 1.0
    updates.store(room.etas, t, room.column, inverse)
    clear(room.column)
    clear(room.work)
    return move, work


@step
def _is_overrated(start: Start, room: Revised, r: int, weight: float) -> bool:
    """Take in a row's true weight. True if its guess was so low that another row should have a chance."""
    basics, j = room.basics, room.basics.head[r]
    guess, basics.table[cell(r, WEIGHT)], home = basics.table[cell(r, WEIGHT)], weight, start.position[j]
    if home >= 0 and not room.weighed[home] and not room.moved.has[j]:  # The guess has been off by this all along.
        room.node_basics.table[cell(home, WEIGHT)] = max(weight - guess + 1.0, LEAST_WEIGHT)
        room.weighed[home] = 1
    if guess >= _OVERRATED * weight:
        return False
    rate(basics, r >> 6)
    return price(basics) != r


@step
def _iterate(
    matrix: Matrix,
    start: Start,
    factor: Factor,
    room: Revised,
    child: Child,
    answer: Answer,
    since: _Progress,
    done: int,
    totals: np.ndarray,
    watch: np.ndarray,
) -> _Progress:
    """Pivot until the child is settled, or until new factors would pay."""
    basics, nonbasics, row, table, m = room.basics, room.nonbasics, room.row, room.basics.table, len(factor.head)
    n, t, gain, tolerated = len(start.value) - m, whole(0), since.gain, since.tolerated
    # Refactorise once the updates cost more in one pivot than they and the factorisation have on average.
    spent, last, work = _FACTORISATION * (factor.entries + m + n / 4), 0, whole(0)
    while True:
        totals[1] += work
        if must_stop(watch, work + 200 + m // 8):
            return _Progress(DOUBT, t, gain, tolerated)
        r = price(basics)
        if r < 0:
            return _Progress(TOLERATED if tolerated else OPTIMAL, t, gain, tolerated)
        if gain > child.enough or done + t >= child.pivots:
            return _Progress(STOPPED if gain > child.enough else LIMITED, t, gain, tolerated)
        if updates.is_full(room.etas, t) or last * t > spent:
            return _Progress(_REFACTORISE, t, gain, tolerated)
        count, weight, work = _inverse_row(factor, room, t, r)
        if not weight < np.inf:
            return _Progress(DOUBT, t, gain, tolerated)
        if _is_overrated(start, room, r, weight):
            continue
        leaving, value = whole(basics.head[r]), table[cell(r, VALUE)]
        side = 1.0 if value < table[cell(r, LOWER)] else -1.0
        violated = cell(r, LOWER if side > 0.0 else UPPER)
        bound = table[violated]
        length, more = _pivot_row(matrix, start, room, count)
        place, first_flip, end = dual.ratio_test(start, nonbasics, row, length, bound - value, child.variable)
        work += more
        if place < 0:
            miss = abs(bound - value)
            if miss > NEGLIGIBLE and not (matrix.tolerant and miss <= allowed_miss(matrix, unsigned(leaving), bound)):
                for k in range(count):
                    note(answer.duals, room.rho_list[0][k], -side * room.rho_list[1][k], k >= 0)
                return _Progress(INFEASIBLE, t, gain, tolerated)
            table[violated], tolerated = value, tolerated or miss > NEGLIGIBLE
            rate(basics, r >> 6)
            continue
        for k in range(first_flip, end):
            j = whole(row.variables[row.able[k]])
            _enlist(start, room.moved, j)
            turned = -nonbasics.table[j, SIDE]
            gain += _move_nonbasic(matrix, factor, room, j, room.moved.table[j, 1 if turned > 0.0 else 2], turned)
        if first_flip < end:
            work += _move_basics(factor, room, t)
        q = whole(row.variables[place])
        _put_column(matrix, factor, q, 1.0, room.column)
        work += solve(factor, room.column)
        recent = updates.apply(room.etas, t, room.column) + 10 * t
        if not abs(row.entries[place] + room.column.value[r]) <= 1e-6 * abs(room.column.value[r]):
            clear(room.column)  # The row and the column disagree.
            return _Progress(_REFACTORISE if t else DOUBT, t, gain, tolerated)
        exact = done + t >= _SHORT or count_above_noise(room.column) > _SPARSE * m
        if exact:
            for k in range(count):
                put(factor, room.work, whole(room.rho_list[0][k]), room.rho_list[1][k])
            work += solve(factor, room.work)
            recent += updates.apply(room.etas, t, room.work)
        move, more = _exchange(start, room, t, r, q, bound, weight, exact)
        gain += nonbasics.table[q, REDUCED] * move
        dual.update_costs(nonbasics, row, length, place, leaving, side)
        t, work = t + 1, work + recent + more
        spent, last = spent + recent, (3 * last + recent) // 4


@inner
def _refactorise(matrix: Matrix, basics: Basics, watch: np.ndarray) -> Factor:
    basic = np.zeros(len(matrix.cost), np.bool_)
    for j in basics.head:
        basic[j] = True
    factor = factorise(matrix, basic, watch)
    if factor.ok:
        primal.reorder(basics, factor.head, len(basic))
    return factor


@step
def _begin(matrix: Matrix, start: Start, room: Revised, child: Child) -> float:
    """Go from the last child to this one. Returns the gain so far."""
    basics, moved, j = room.basics, room.moved, child.variable
    primal.restore(basics, room.node_basics)
    dual.restore(room.nonbasics, room.node_nonbasics, child.perturbed)
    for k in range(moved.count[0]):
        moved.has[moved.members[k]] = 0
    moved.count[0], position = 0, start.position[j]
    room.nonbasics.table[j, SPAN] = child.upper - child.lower
    dual.touch(room.nonbasics, j)
    if position >= 0:
        basics.table[cell(position, LOWER)], basics.table[cell(position, UPPER)] = child.lower, child.upper
        rate(basics, position >> 6)
        return 0.0
    _enlist(start, moved, j)
    moved.table[j, 1], moved.table[j, 2] = child.lower, child.upper
    target = min(max(start.value[j], child.lower), child.upper)  # An integral variable moves to its new bound.
    side = 0.0 if child.lower == child.upper else 1.0 if target > start.value[j] else -1.0
    gain = _move_nonbasic(matrix, start.factor, room, j, target, side)
    _move_basics(start.factor, room, whole(0))
    return gain


@step
def _report(start: Start, room: Revised, answer: Answer) -> None:
    basics, moved, size = room.basics, room.moved, len(start.value)
    n = size - len(basics.head)
    for block in range(len(basics.changed)):
        for position in range(64 * block, min(64 * block + 64, size - n) if basics.changed[block] else 0):
            j, value = basics.head[unsigned(position)], basics.table[cell(position, VALUE)]
            note(answer.point, j, value, (j < n) & (value != start.value[j]))
    for k in range(moved.count[0]):
        j = moved.members[k]
        note(answer.point, j, moved.table[j, 0], (j < n) & (abs(moved.table[j, 0] - start.value[j]) > 0.0))
    for block in range(n >> 6, len(room.nonbasics.changed)):
        for slack in range(max(64 * block, n), min(64 * block + 64, size) if room.nonbasics.changed[block] else 0):
            reduced = room.nonbasics.table[unsigned(slack), REDUCED]
            note(answer.duals, unsigned(slack - n), -reduced, reduced != start.reduced[unsigned(slack)])


@step
def _write_basis(room: Revised, basis: np.ndarray) -> None:
    n = len(basis) - len(room.basics.head)
    for j in range(len(basis)):
        side = room.nonbasics.table[j, SIDE] if j < n else -room.nonbasics.table[j, SIDE]
        basis[j] = AT_UPPER if side < 0.0 else AT_LOWER
    for j in room.basics.head:
        basis[j] = BASIC


@inner
def solve_child(
    matrix: Matrix,
    start: Start,
    room: Revised,
    child: Child,
    answer: Answer,
    basis: np.ndarray,
    totals: np.ndarray,
    watch: np.ndarray,
) -> int:
    """Solve a child, and return the claim that `answer` should prove. Unless it is empty, `basis` gets the last one."""
    factor, done, rounds = start.factor, whole(0), 0
    answer.point.count[0] = answer.duals.count[0] = 0
    progress = _Progress(_REFACTORISE, 0, _begin(matrix, start, room, child), False)
    while progress.claim == _REFACTORISE:
        if rounds:
            factor = _refactorise(matrix, room.basics, watch)
        if not factor.ok or done > 1000 + 4 * len(matrix.lhs):
            progress = _Progress(DOUBT, 0, 0.0, False)
            break
        progress = _iterate(matrix, start, factor, room, child, answer, progress, done, totals, watch)
        done, rounds = done + progress.pivots, rounds + 1
    totals[0] += done
    if progress.claim != INFEASIBLE:
        _report(start, room, answer)
    if len(basis):
        _write_basis(room, basis)
    return progress.claim
