"""The kernels' entry points: each works through a queue of children, and keeps only what the check accepts."""

import numpy as np

from expertgen.base.jit import compiled, int64, no_alloc, unsigned
from expertgen.base.pointers import keep, pointer_to
from expertgen.base.stopping import must_stop
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.certificate import Certificate, check, new_certificate
from expertgen.lp.claims import DOUBT, INFEASIBLE, NO_LIMIT, OPTIMAL, TOTAL, UNPROVEN, Answer, Child, Verdict, note
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.simplex import solve_child
from expertgen.lp.workspace import Workspace, new_workspace
from expertgen.strong import dense
from expertgen.strong.dense import Pivots, Progress
from expertgen.strong.finish import Exchange, finish
from expertgen.strong.queue import ChildQueue, child_at, first_side, is_due, record
from expertgen.strong.score import ScoreParameters
from expertgen.strong.tableau import ABOVE, BELOW, COLUMN_BLOCK, Tableau

_REFINEMENTS = 3


@no_alloc
def _refine(tableau: Tableau, state: Pivots, node: np.ndarray, certificate: Certificate) -> bool:
    """Replace the rows' float32 values by the exact ones. True if one of those violates a bound."""
    worst = 0.0
    for i in range(state.rows.shape[1]):
        j = tableau.variables[state.owner[i]]
        if j >= 0:
            value = certificate.value[j] + certificate.dx.value[j]
            state.rows[BELOW, i], state.rows[ABOVE, i] = value - node[0, j], node[1, j] - value
            worst = min(worst, min(value - node[0, j], node[1, j] - value))
    return worst < -2e-9


@no_alloc
def _report(start: FactoredBasis, exchange: Exchange, claim: int, answer: Answer) -> None:
    n, share = len(start.value) - len(exchange.duals), 0.0 if claim == INFEASIBLE else 1.0
    answer.point.count[0] = answer.duals.count[0] = 0
    for j in range(n):
        if exchange.value[j] != start.value[j]:
            note(answer.point, unsigned(j), exchange.value[j], j >= 0)
    for i, dual in enumerate(exchange.duals):
        note(answer.duals, unsigned(i), dual, dual != -share * start.reduced[n + i])


@no_alloc
def _solve_child(
    matrix: ScaledLP,
    start: FactoredBasis,
    certificate: Certificate,
    child: Child,
    answer: Answer,
    tableau: Tableau,
    state: Pivots,
    exchange: Exchange,
    row: int,
    width: int,
) -> tuple[Verdict, int, int, int]:
    """Its verdict and last column, and the sum and the squares of its tries' pivots.

    It tries again with care after too small a pivot, and with all columns if `width` of them were too few.
    """
    node, full, j, careful = exchange.node, tableau.rows.shape[1], child.variable, int64(0) > 0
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
            verdict = check(matrix, start, certificate, child, answer, progress.claim)
            lacks_columns = progress.claim != OPTIMAL and width < full
            if verdict.status != DOUBT or lacks_columns or not _refine(tableau, state, node, certificate):
                break
        pivots, squares = pivots + progress.pivots, squares + progress.pivots * progress.pivots
        if progress.claim == DOUBT and not careful and progress.pivots < len(state.live):
            careful = not careful
        elif verdict.status == DOUBT and progress.claim != DOUBT and width < full:
            width = full
        else:
            break
    node[0, j], node[1, j], state.spans[row] = start.lower[j], start.upper[j], start.upper[j] - start.lower[j]
    return verdict, progress.last_column, pivots, squares


@compiled
def dense_sweep(
    matrix: ScaledLP,
    start: FactoredBasis,
    queue: ChildQueue,
    parameters: ScoreParameters,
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
    (stored, full), certificate = tableau.rows.shape, new_certificate(matrix, start)
    last_column = solved = failed = pivots = squares = 0
    for k in queue.order:
        first = first_side(queue, k)
        for side in (first, 1 - first):
            child = child_at(queue, k, side)
            row = local[child.variable]
            if not (0 <= row < state.rows.shape[1] and is_due(queue, parameters, k, side)):
                continue
            narrow = (last_column * 9 // 8 + COLUMN_BLOCK) // COLUMN_BLOCK * COLUMN_BLOCK
            width = min(full, narrow) if solved >= 4 and (len(queue.leaders) or queue.pivots == NO_LIMIT) else full
            verdict, reached, made, squared = _solve_child(
                matrix, start, certificate, child, answer, tableau, state, exchange, row, width
            )
            record(matrix, queue, parameters, k, side, verdict, certificate)
            state.totals[TOTAL.pivots] += made
            pivots, squares = pivots + made, squares + squared
            last_column, solved, failed = max(last_column, reached), solved + 1, failed + (verdict.status == DOUBT)
            if failed > 2 + solved // 3 or (solved >= 8 and squares > long * pivots):
                return
            if must_stop(watch, len(start.value) + (made + squared // 16) * (stored + full) // 4):
                return


@no_alloc
def sweep_in(
    matrix: ScaledLP,
    start: FactoredBasis,
    workspace: Workspace,
    certificate: Certificate,
    queue: ChildQueue,
    parameters: ScoreParameters,
    answer: Answer,
    totals: np.ndarray,
    bases: np.ndarray,
    watch: np.ndarray,
) -> None:
    """`sparse_sweep`, for a caller that has the node's workspace and certificate."""
    for k in queue.order:
        first = first_side(queue, k)
        for side in (first, 1 - first):
            if not is_due(queue, parameters, k, side):
                continue
            child = child_at(queue, k, side)
            verdict = solve_child(matrix, start, workspace, certificate, child, answer, bases[side], totals, watch)
            if must_stop(watch, 500 + len(start.value) // 8):
                return
            record(matrix, queue, parameters, k, side, verdict, certificate)


@compiled
def sparse_sweep(
    matrix: ScaledLP,
    start: FactoredBasis,
    queue: ChildQueue,
    parameters: ScoreParameters,
    answer: Answer,
    totals: np.ndarray,
    bases: np.ndarray,
    watch: np.ndarray,
) -> None:
    """Unless its rows are empty, the (2, n + m) `bases` is filled in for a single variable."""
    lp, node = pointer_to(matrix), pointer_to(start)
    workspace, certificate = new_workspace(lp, node), new_certificate(lp, node)
    sweep_in(lp, node, pointer_to(workspace), pointer_to(certificate), queue, parameters, answer, totals, bases, watch)
    keep((workspace, certificate))


@compiled
def take_in(
    matrix: ScaledLP,
    start: FactoredBasis,
    queue: ChildQueue,
    parameters: ScoreParameters,
    k: int,
    side: int,
    answer: Answer,
    claim: int,
) -> Certificate:
    """Check and record an answer that was found elsewhere."""
    certificate = new_certificate(matrix, start)
    record(
        matrix,
        queue,
        parameters,
        k,
        side,
        check(matrix, start, certificate, child_at(queue, k, side), answer, claim),
        certificate,
    )
    return certificate
