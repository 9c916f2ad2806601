"""The sparse kernel: a revised dual simplex on the node's LU factors, which all children share.

Every step costs what it touches, and not the size of the LP. A child's pivots are product form updates on top of
those factors, and a long solve refactorises. Steepest edge weights start as guesses. A row's true weight comes with the
solve that a pivot in it needs anyway, and is then known for all later children.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc, unsigned
from expertgen.base.pointers import value_at
from expertgen.base.stopping import must_stop
from expertgen.lp import basics as primal
from expertgen.lp import etas as updates
from expertgen.lp import nonbasics as dual
from expertgen.lp.basics import LEAST_WEIGHT, LOWER, UPPER, VALUE, WEIGHT, Basics, cell, price, rate
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.bits import TINY, Vector, add_at, clear, count_above_noise, gather
from expertgen.lp.certificate import Certificate, check
from expertgen.lp.claims import (
    DOUBT,
    INFEASIBLE,
    LIMITED,
    NEGLIGIBLE,
    OPTIMAL,
    STOPPED,
    TOLERATED,
    TOTAL,
    UNPROVEN,
    Answer,
    Child,
    Verdict,
    note,
)
from expertgen.lp.lu import Factor, factorise, put, solve, solve_transposed
from expertgen.lp.matrix import ScaledLP, allowed_miss
from expertgen.lp.nonbasics import REDUCED, SIDE, SPAN
from expertgen.lp.workspace import Movable, Moved, Workspace, report, restart, write_basis

_REFACTORISE = -1
_FACTORISATION = 40.0  # what it costs for each entry and row, in entries of a solve
_OVERRATED = 0.25  # A row whose weight was guessed below this share of the truth is priced again.
_SHORT, _SPARSE = 30, 0.15  # Exact weights are worth their solve once a child is so long, or a column so dense.


class _Progress(NamedTuple):
    claim: int
    pivots: int  # with the last factors
    gain: float
    tolerated: bool  # whether a violation that no pivot mends has been let pass


@no_alloc
def _put_column(matrix: ScaledLP, factor: Factor, j: int, weight: float, x: Vector) -> None:
    start, index, value = matrix.columns
    if j >= len(start) - 1:
        put(factor, x, j - len(start) + 1, weight)
    else:
        for p in range(unsigned(start[j]), unsigned(start[j + 1])):
            put(factor, x, int64(index[p]), weight * value[p])


@no_alloc
def _inverse_row(factor: Factor, workspace: Workspace, t: int, r: int) -> tuple[int, float, int]:
    """List row `r` of `B⁻¹`. Returns its length, its square, and the work."""
    (index, value), weight = workspace.rho_list, 0.0
    updates.apply_transposed(workspace.etas, t, r, workspace.work)
    work = solve_transposed(factor, workspace.work)
    count = gather(workspace.work, index, value)
    for k in range(count):
        index[k], value[k] = factor.row[index[k]], value[k] * factor.inverse[index[k]]
        weight += value[k] * value[k]
    return count, weight, work + 2 * count


@no_alloc
def _copy_row(matrix: ScaledLP, start: FactoredBasis, movable: Movable, i: int) -> None:
    rows, end = matrix.rows, unsigned(movable.spans[-1, 0])
    movable.spans[i, 0] = end
    for p in range(unsigned(rows.start[i]), unsigned(rows.start[i + 1])):
        movable.index[end], movable.value[end] = rows.index[p], rows.value[p]
        end += unsigned(start.side[rows.index[p]] != 0.0)
    movable.spans[i, 1] = movable.spans[-1, 0] = end


@no_alloc
def _pivot_row(matrix: ScaledLP, start: FactoredBasis, workspace: Workspace, count: int) -> tuple[int, int]:
    """List the tableau's row over the variables that can move, from that of `B⁻¹`. Returns its length, and the work."""
    (index, value), movable, row, columns = workspace.rho_list, workspace.movable, workspace.row, matrix.columns
    n, work = len(columns.start) - 1, 0
    for k in range(count):
        i = unsigned(index[k])
        if movable.spans[i, 0] < 0:
            _copy_row(matrix, start, movable, i)
        workspace.rho[i] = value[k]
        work += movable.spans[i, 1] - movable.spans[i, 0]
        for p in range(unsigned(movable.spans[i, 0]), unsigned(movable.spans[i, 1])):
            add_at(workspace.products, movable.index[p], -value[k] * movable.value[p])
    length = unsigned(gather(workspace.products, row.variables, row.entries))
    for k in range(workspace.moved.count[0]):  # Those that have left the basis are not in the copied rows.
        j, entry = workspace.moved.members[k], 0.0
        if j >= n or start.position[j] < 0 or workspace.nonbasics.table[j, SIDE] == 0.0:
            continue
        for p in range(unsigned(columns.start[j]), unsigned(columns.start[j + 1])):
            entry -= workspace.rho[columns.index[p]] * columns.value[p]
        row.variables[length], row.entries[length] = j, entry
        length += unsigned(abs(entry) > TINY)
        work += int64(columns.start[j + 1]) - int64(columns.start[j])
    for k in range(count):  # A fixed slack cannot enter, but its reduced cost is a dual.
        row.variables[length], row.entries[length], workspace.rho[index[k]] = n + index[k], -value[k], 0.0
        length += unsigned(1)
    return int64(length), work + 3 * int64(length)


@no_alloc
def node_row(matrix: ScaledLP, start: FactoredBasis, workspace: Workspace, j: int) -> int:
    """List a basic variable's row of the node's own tableau in `workspace.row`, after `restart`. Returns its length."""
    count = _inverse_row(start.factor, workspace, int64(0), start.position[j])[0]
    return _pivot_row(matrix, start, workspace, count)[0]


@no_alloc
def _enlist(start: FactoredBasis, moved: Moved, j: int) -> None:
    if not moved.has[j]:
        moved.members[moved.count[0]], moved.has[j] = j, 1
        moved.count[0] += 1
        moved.table[j, 0], moved.table[j, 1], moved.table[j, 2] = start.value[j], start.lower[j], start.upper[j]


@no_alloc
def _move_basics(factor: Factor, workspace: Workspace, t: int) -> int:
    """Move the basic variables by `B⁻¹` times what was put into `column`."""
    work = solve(factor, workspace.column) + updates.apply(workspace.etas, t, workspace.column)
    work += primal.move(workspace.basics, workspace.column, -1.0, workspace.work, 0.0, 0.0, t < 0)
    clear(workspace.column)
    return work


@no_alloc
def _move_nonbasic(matrix: ScaledLP, factor: Factor, workspace: Workspace, j: int, target: float, side: float) -> float:
    """Put a member's move into `column`, and return the gain."""
    move = target - workspace.moved.table[j, 0]
    workspace.moved.table[j, 0], workspace.nonbasics.table[j, SIDE] = target, side
    dual.touch(workspace.nonbasics, j)
    _put_column(matrix, factor, j, -move, workspace.column)
    return move * workspace.nonbasics.table[j, REDUCED]


@no_alloc
def _exchange(
    start: FactoredBasis, workspace: Workspace, t: int, r: int, q: int, bound: float, weight: float, exact: bool
) -> tuple[float, int]:
    """Variable `q`, whose `column` is solved, takes position `r` from one that goes to `bound`.

    Returns how far it moves, and the work.
    """
    basics, moved, table, leaving = (
        workspace.basics,
        workspace.moved,
        workspace.basics.table,
        int64(workspace.basics.head[r]),
    )
    pivot = workspace.column.value[r]
    inverse, move = 1.0 / pivot, (table[cell(r, VALUE)] - bound) / pivot
    _enlist(start, moved, leaving)
    _enlist(start, moved, q)
    moved.table[leaving, 0] = bound
    moved.table[leaving, 1], moved.table[leaving, 2] = table[cell(r, LOWER)], table[cell(r, UPPER)]
    primal.seat(basics, r, moved.table[q, 0] + move, moved.table[q, 1], moved.table[q, 2], weight * inverse * inverse)
    basics.head[r], moved.table[q, 0], workspace.column.value[r] = q, np.nan, 0.0
    work = primal.move(basics, workspace.column, move, workspace.work, inverse, weight, exact)
    workspace.column.value[r] = pivot - 1.0
    updates.store(workspace.etas, t, workspace.column, inverse)
    clear(workspace.column)
    clear(workspace.work)
    return move, work


@no_alloc
def _is_overrated(start: FactoredBasis, workspace: Workspace, r: int, weight: float) -> bool:
    """Take in a row's true weight. True if its guess was so low that another row should have a chance."""
    basics, j = workspace.basics, workspace.basics.head[r]
    guess, basics.table[cell(r, WEIGHT)], home = basics.table[cell(r, WEIGHT)], weight, start.position[j]
    if (
        home >= 0 and not workspace.weighed[home] and not workspace.moved.has[j]
    ):  # The guess has been off by this all along.
        workspace.node_basics.table[cell(home, WEIGHT)] = max(weight - guess + 1.0, LEAST_WEIGHT)
        workspace.weighed[home] = 1
    if guess >= _OVERRATED * weight:
        return False
    rate(basics, r >> 6)
    return price(basics) != r


@no_alloc
def _iterate(
    matrix: ScaledLP,
    start: FactoredBasis,
    factor: Factor,
    workspace: Workspace,
    child: Child,
    answer: Answer,
    since: _Progress,
    done: int,
    totals: np.ndarray,
    watch: np.ndarray,
) -> _Progress:
    """Pivot until the child is settled, or until new factors would pay."""
    basics, nonbasics, row, table, m = (
        workspace.basics,
        workspace.nonbasics,
        workspace.row,
        workspace.basics.table,
        len(factor.head),
    )
    n, t, gain, tolerated = len(start.value) - m, int64(0), since.gain, since.tolerated
    # Refactorise once the updates cost more in one pivot than they and the factorisation have on average.
    spent, last, work = _FACTORISATION * (factor.entries + m + n / 4), 0, int64(0)
    while True:
        totals[TOTAL.work] += work
        if must_stop(watch, work + 200 + m // 8):
            return _Progress(DOUBT, t, gain, tolerated)
        r = price(basics)
        if r < 0:
            return _Progress(TOLERATED if tolerated else OPTIMAL, t, gain, tolerated)
        if gain > child.enough or done + t >= child.pivots:
            return _Progress(STOPPED if gain > child.enough else LIMITED, t, gain, tolerated)
        if updates.is_full(workspace.etas, t) or last * t > spent:
            return _Progress(_REFACTORISE, t, gain, tolerated)
        count, weight, work = _inverse_row(factor, workspace, t, r)
        if not weight < np.inf:
            return _Progress(DOUBT, t, gain, tolerated)
        if _is_overrated(start, workspace, r, weight):
            continue
        leaving, value = int64(basics.head[r]), table[cell(r, VALUE)]
        side = 1.0 if value < table[cell(r, LOWER)] else -1.0
        violated = cell(r, LOWER if side > 0.0 else UPPER)
        bound = table[violated]
        length, more = _pivot_row(matrix, start, workspace, count)
        place, first_flip, end = dual.ratio_test(start, nonbasics, row, length, bound - value, child.variable)
        work += more
        if place < 0:
            miss = abs(bound - value)
            if miss > NEGLIGIBLE and not (matrix.tolerant and miss <= allowed_miss(matrix, unsigned(leaving), bound)):
                for k in range(count):
                    note(answer.duals, workspace.rho_list[0][k], -side * workspace.rho_list[1][k], k >= 0)
                return _Progress(INFEASIBLE, t, gain, tolerated)
            table[violated], tolerated = value, tolerated or miss > NEGLIGIBLE
            rate(basics, r >> 6)
            continue
        for k in range(first_flip, end):
            j = int64(row.variables[row.able[k]])
            _enlist(start, workspace.moved, j)
            turned = -nonbasics.table[j, SIDE]
            gain += _move_nonbasic(
                matrix, factor, workspace, j, workspace.moved.table[j, 1 if turned > 0.0 else 2], turned
            )
        if first_flip < end:
            work += _move_basics(factor, workspace, t)
        q = int64(row.variables[place])
        _put_column(matrix, factor, q, 1.0, workspace.column)
        work += solve(factor, workspace.column)
        recent = updates.apply(workspace.etas, t, workspace.column) + 10 * t
        if not abs(row.entries[place] + workspace.column.value[r]) <= 1e-6 * abs(workspace.column.value[r]):
            clear(workspace.column)  # The row and the column disagree.
            return _Progress(_REFACTORISE if t else DOUBT, t, gain, tolerated)
        exact = max(done + t, workspace.longest[0]) >= _SHORT or count_above_noise(workspace.column) > _SPARSE * m
        if exact:
            for k in range(count):
                put(factor, workspace.work, int64(workspace.rho_list[0][k]), workspace.rho_list[1][k])
            work += solve(factor, workspace.work)
            recent += updates.apply(workspace.etas, t, workspace.work)
        move, more = _exchange(start, workspace, t, r, q, bound, weight, exact)
        gain += nonbasics.table[q, REDUCED] * move
        dual.update_costs(nonbasics, row, length, place, leaving, side)
        t, work = t + 1, work + recent + more
        spent, last = spent + recent, (3 * last + recent) // 4


@inner
def _refactorise(matrix: ScaledLP, basics: Basics, watch: np.ndarray) -> Factor:
    basic = np.zeros(len(matrix.cost), np.bool_)
    for j in basics.head:
        basic[j] = True
    factor = factorise(value_at(matrix), basic, watch)
    if factor.ok:
        primal.reorder(basics, factor.head, len(basic))
    return factor


@no_alloc
def tighten(matrix: ScaledLP, start: FactoredBasis, workspace: Workspace, j: int, lower: float, upper: float) -> float:
    """Give a variable these bounds, between `restart` and `reoptimise`. Returns what its move gains."""
    basics, moved, position = workspace.basics, workspace.moved, start.position[j]
    workspace.nonbasics.table[j, SPAN] = upper - lower
    dual.touch(workspace.nonbasics, j)
    if position >= 0:
        basics.table[cell(position, LOWER)], basics.table[cell(position, UPPER)] = lower, upper
        rate(basics, position >> 6)
        return 0.0
    _enlist(start, moved, j)
    moved.table[j, 1], moved.table[j, 2] = lower, upper
    target = min(max(start.value[j], lower), upper)
    side = 0.0 if lower == upper else 1.0 if target == lower else -1.0
    return _move_nonbasic(matrix, start.factor, workspace, j, target, side)


@inner
def reoptimise(
    matrix: ScaledLP,
    start: FactoredBasis,
    workspace: Workspace,
    child: Child,
    gain: float,
    answer: Answer,
    basis: np.ndarray,
    totals: np.ndarray,
    watch: np.ndarray,
) -> int:
    """Pivot from this gain on, and return the claim that `answer` should prove.

    Unless it is empty, `basis` gets the last one.
    """
    factor, done, rounds = start.factor, int64(0), 0
    answer.point.count[0] = answer.duals.count[0] = 0
    if workspace.moved.count[0]:
        _move_basics(factor, workspace, done)
    progress = _Progress(_REFACTORISE, 0, gain, False)
    while progress.claim == _REFACTORISE:
        if rounds:
            factor = _refactorise(matrix, workspace.basics, watch)
        if not factor.ok or done > 1000 + 4 * len(matrix.lhs):
            progress = _Progress(DOUBT, 0, 0.0, False)
            break
        progress = _iterate(matrix, start, factor, workspace, child, answer, progress, done, totals, watch)
        done, rounds = done + progress.pivots, rounds + 1
    totals[TOTAL.pivots] += done
    workspace.longest[0] = max(workspace.longest[0], done)
    if progress.claim != INFEASIBLE:
        report(start, workspace, answer)
    if len(basis):
        write_basis(workspace, basis)
    return progress.claim


@no_alloc
def solve_child(
    matrix: ScaledLP,
    start: FactoredBasis,
    workspace: Workspace,
    certificate: Certificate,
    child: Child,
    answer: Answer,
    basis: np.ndarray,
    totals: np.ndarray,
    watch: np.ndarray,
) -> Verdict:
    """Solve and check a child that changes one variable's bounds.

    One in doubt is tried again with the true costs and no early stop.
    """
    verdict = UNPROVEN
    for _ in range(2):
        restart(workspace, child.perturbed)
        gain = tighten(matrix, start, workspace, child.variable, child.lower, child.upper)
        claim = reoptimise(matrix, start, workspace, child, gain, answer, basis, totals, watch)
        verdict = check(matrix, start, certificate, child, answer, claim)
        if verdict.status != DOUBT:
            break
        child = Child(child.variable, child.lower, child.upper, np.inf, child.pivots, False, child.certify_from)
    return verdict
