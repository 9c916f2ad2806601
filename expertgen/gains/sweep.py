"""The kernels' entry points: each works through an agenda, and keeps only what the check accepts."""

import numpy as np

from expertgen.base.jit import compiled, step, unsigned, whole
from expertgen.base.stopping import must_stop
from expertgen.gains import dense, sparse
from expertgen.gains.agenda import NO_LIMIT, Agenda, child_at, first_side, is_due, record
from expertgen.gains.check import Ledger, check, new_ledger
from expertgen.gains.claims import DOUBT, INFEASIBLE, OPTIMAL, UNPROVEN, Answer, Child, Verdict, note
from expertgen.gains.contest import Contest
from expertgen.gains.dense import Pivots, Progress
from expertgen.gains.finish import Exchange, finish
from expertgen.gains.matrix import Matrix
from expertgen.gains.start import Start
from expertgen.gains.tableau import ABOVE, BELOW, COLUMN_BLOCK, Tableau

_REFINEMENTS = 3


@step
def _refine(tableau: Tableau, state: Pivots, node: np.ndarray, ledger: Ledger) -> bool:
    """Replace the rows' float32 values by the exact ones. True if one of those violates a bound."""
    worst = 0.0
    for i in range(state.rows.shape[1]):
        j = tableau.variables[state.owner[i]]
        if j >= 0:
            value = ledger.value[j] + ledger.moves.value[j]
            state.rows[BELOW, i], state.rows[ABOVE, i] = value - node[0, j], node[1, j] - value
            worst = min(worst, min(value - node[0, j], node[1, j] - value))
    return worst < -2e-9


@step
def _report(start: Start, exchange: Exchange, claim: int, answer: Answer) -> None:
    n, share = len(start.value) - len(exchange.duals), 0.0 if claim == INFEASIBLE else 1.0
    answer.point.count[0] = answer.duals.count[0] = 0
    for j in range(n):
        if exchange.value[j] != start.value[j]:
            note(answer.point, unsigned(j), exchange.value[j], j >= 0)
    for i, dual in enumerate(exchange.duals):
        note(answer.duals, unsigned(i), dual, dual != -share * start.reduced[n + i])


@step
def _solve_child(
    matrix: Matrix,
    start: Start,
    ledger: Ledger,
    child: Child,
    answer: Answer,
    tableau: Tableau,
    state: Pivots,
    exchange: Exchange,
    row: int,
    width: int,
) -> tuple[Verdict, int, int, int]:
    """Its verdict and reach, and the sum and the squares of its tries' pivots.

    It tries again with care after too small a pivot, and with all columns if `width` of them were too few.
    """
    node, full, j, careful = exchange.node, tableau.rows.shape[1], child.variable, whole(0) > 0
    pivots = squares = 0
    node[0, j], node[1, j], state.spans[row] = child.lower, child.upper, child.upper - child.lower
    while True:
        dense.restore(tableau, state, width)
        state.rows[BELOW, row], state.rows[ABOVE, row] = node[2, j] - child.lower, child.upper - node[2, j]
        progress, verdict = Progress(DOUBT, -1, 0, 0.0, 0), UNPROVEN
        for _ in range(_REFINEMENTS):
            progress = dense.iterate(tableau, state, child, width, careful, progress)
            if progress.claim == DOUBT:
                break
            finish(tableau, state, exchange, width, progress.row, start.reduced)
            _report(start, exchange, progress.claim, answer)
            verdict = check(matrix, start, ledger, child, answer, progress.claim)
            lacks_columns = progress.claim != OPTIMAL and width < full
            if verdict.status != DOUBT or lacks_columns or not _refine(tableau, state, node, ledger):
                break
        pivots, squares = pivots + progress.pivots, squares + progress.pivots * progress.pivots
        if progress.claim == DOUBT and not careful and progress.pivots < len(state.live):
            careful = not careful
        elif verdict.status == DOUBT and progress.claim != DOUBT and width < full:
            width = full
        else:
            break
    node[0, j], node[1, j], state.spans[row] = start.lower[j], start.upper[j], start.upper[j] - start.lower[j]
    return verdict, progress.reach, pivots, squares


@compiled
def dense_sweep(
    matrix: Matrix,
    start: Start,
    agenda: Agenda,
    contest: Contest,
    answer: Answer,
    tableau: Tableau,
    state: Pivots,
    exchange: Exchange,
    local: np.ndarray,
    long: int,
    watch: np.ndarray,
) -> None:
    """A child first tries only the columns that earlier children needed. `local` has the variables' local numbers.

    Gives up where children need more than float32, or where the average pivot is in a child of more than `long`.
    """
    (stored, full), ledger = tableau.rows.shape, new_ledger(matrix, start)
    reach = solved = failed = pivots = squares = 0
    for k in agenda.order:
        first = first_side(agenda, k)
        for side in (first, 1 - first):
            child = child_at(agenda, k, side)
            row = local[child.variable]
            if not (0 <= row < state.rows.shape[1] and is_due(agenda, contest, k, side)):
                continue
            narrow = (reach * 9 // 8 + COLUMN_BLOCK) // COLUMN_BLOCK * COLUMN_BLOCK
            width = min(full, narrow) if solved >= 4 and (len(agenda.leaders) or agenda.pivots == NO_LIMIT) else full
            verdict, reached, made, squared = _solve_child(
                matrix, start, ledger, child, answer, tableau, state, exchange, row, width
            )
            record(matrix, agenda, contest, k, side, verdict, ledger)
            state.totals[0] += made
            pivots, squares = pivots + made, squares + squared
            reach, solved, failed = max(reach, reached), solved + 1, failed + (verdict.status == DOUBT)
            if failed > 2 + solved // 3 or (solved >= 8 and squares > long * pivots):
                return
            if must_stop(watch, len(start.value) + (made + squared // 16) * (stored + full) // 4):
                return


@compiled
def sparse_sweep(
    matrix: Matrix,
    start: Start,
    agenda: Agenda,
    contest: Contest,
    answer: Answer,
    totals: np.ndarray,
    bases: np.ndarray,
    watch: np.ndarray,
) -> None:
    """A child in doubt is tried again with the true costs and no early stop.

    Unless its rows are empty, the (2, n + m) `bases` is filled in for a single variable.
    """
    room, ledger = sparse.build(matrix, start), new_ledger(matrix, start)
    for k in agenda.order:
        first = first_side(agenda, k)
        for side in (first, 1 - first):
            if not is_due(agenda, contest, k, side):
                continue
            child, verdict = child_at(agenda, k, side), UNPROVEN
            for _ in range(2):
                claim = sparse.solve_child(matrix, start, room, child, answer, bases[side], totals, watch)
                verdict = check(matrix, start, ledger, child, answer, claim)
                if verdict.status != DOUBT:
                    break
                child = Child(child.variable, child.lower, child.upper, np.inf, child.pivots, False, child.wary)
            if must_stop(watch, 500 + len(start.value) // 8):
                return
            record(matrix, agenda, contest, k, side, verdict, ledger)


@compiled
def take_in(
    matrix: Matrix, start: Start, agenda: Agenda, contest: Contest, k: int, side: int, answer: Answer, claim: int
) -> Ledger:
    """Check and record an answer that was found elsewhere."""
    ledger = new_ledger(matrix, start)
    record(
        matrix, agenda, contest, k, side, check(matrix, start, ledger, child_at(agenda, k, side), answer, claim), ledger
    )
    return ledger
