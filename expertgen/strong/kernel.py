"""Chooses a kernel for a node's children, and gives it a workspace.

The choice rests on rough costs, from the node's sizes and from counts of work. So it is the same on every machine.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import no_alloc
from expertgen.base.stopping import watched
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.claims import DOUBT, NO_BASES, NO_LIMIT, TOTAL, Answer, new_answer
from expertgen.lp.matrix import ScaledLP
from expertgen.strong import dense, finish, tableau
from expertgen.strong.arena import ARENA
from expertgen.strong.part import is_small, part_sweep
from expertgen.strong.queue import ChildQueue, new_queue
from expertgen.strong.score import NO_SCORE, ScoreParameters
from expertgen.strong.shape import Shape, shape_of
from expertgen.strong.sweep import dense_sweep, sparse_sweep

_SET_UP, _ENTRY, _TERM_ENTRY = 300_000.0, 1.7, 0.022
"""Of the dense kernel: a node, an entry of its tableau or Gram matrix, and an entry of one term of a pivot."""

_SAVED_PIVOTS = 8  # The dense kernel is expected to save the cost of this many sparse pivots a child.
# With more entries than this, and fewer nonzeros a variable, the sparse kernel gets a try. Against the tall form it
# gets none, since it pays for all the rows that that form leaves out.
_SMALL_TABLEAU, _SHORT_LINES = 200_000, 4
_LIGHT = 2.6  # It keeps the node if a pivot takes less work than this for each variable.
_MOST_ENTRIES, _MOST_COLUMNS, _MOST_PIVOTS = 30e6, 4096, 1021
_LARGE, _PART = 5000, 6  # An LP with this many columns is first tried on a sixth of them.
_FEW = 4  # A part does not pay for so few children. Theirs are the long solves, which need many columns.


class Plan(NamedTuple):
    """What a node's children try before the sparse kernel on the whole LP."""

    form: str  # "square" or "tall" for the dense kernel, or "part"
    shape: Shape
    long: int = _MOST_PIVOTS  # A child with this many pivots is faster on the sparse kernel.
    on_trial: bool = False  # whether the sparse kernel may prove faster


class Request(NamedTuple):
    """What is wanted of the children of these variables."""

    variables: np.ndarray  # (k,) ascending
    order: np.ndarray  # the positions to solve, likely winners first
    pivots: int = NO_LIMIT  # at most, for a child
    keep: int = 0  # Only this many of the best scores matter, or all if it is 0.
    parameters: ScoreParameters = NO_SCORE
    ranks: np.ndarray | None = None  # (k,): the lower one wins a tie; by default the position
    optima: bool = False  # whether to keep the solutions and reduced costs
    certify_from: float = np.inf  # A child with this gain gets a safe bound.
    integral: bool = False  # whether to keep the best integral solution


def queue_for(matrix: ScaledLP, start: FactoredBasis, request: Request) -> ChildQueue:
    variables, order, pivots, keep, parameters, ranks, optima, certify_from, integral = request
    ranks, threshold = np.arange(len(variables)) if ranks is None else ranks, parameters.threshold if keep else np.inf
    return new_queue(matrix, start, variables, order, ranks, pivots, keep, threshold, certify_from, optima, integral)


@no_alloc
def _sparse_pivot(start: FactoredBasis) -> float:
    return 2.0 * len(start.value) + 5.0 * start.factor.entries


@no_alloc
def _most_dense_entries(start: FactoredBasis, children: int) -> float:
    """With more, the dense kernel would cost more than it saves."""
    budget = children * _SAVED_PIVOTS * _sparse_pivot(start) - _SET_UP
    return 0.0 if start.has_free else min(budget / _ENTRY, _MOST_ENTRIES)


@no_alloc
def needs_no_plan(matrix: ScaledLP, start: FactoredBasis, children: int) -> bool:
    """Whether the sparse kernel on the whole LP is about the fastest. This is quicker than `plan_for`, and rougher."""
    n, height, width = len(start.value) - len(matrix.lhs), 0, 0
    for j in range(len(start.value)):
        height, width = height + (j < n and start.position[j] >= 0), width + (start.side[j] != 0.0)
    return n < _LARGE and height * (height + 2 * width) >= _most_dense_entries(start, children) - _SET_UP / _ENTRY


def _dense_plan(matrix: ScaledLP, start: FactoredBasis, children: int) -> Plan | None:
    size, nonzeros = len(start.value), len(matrix.rows.value)
    most_entries = _most_dense_entries(start, children)
    if most_entries <= 0.0:
        return None
    shape, n = shape_of(matrix, start, _MOST_COLUMNS), size - len(matrix.lhs)
    form, stored, columns = "square", len(shape.basic), len(shape.nonbasic)
    if stored > 500:
        structurals = int((shape.basic < n).sum() + (shape.nonbasic < n).sum())
        if stored - structurals >= max(structurals, 500, nonzeros * structurals / n / 40):  # many rows, and short ones
            form, stored = "tall", structurals
    entries = stored * (stored + 2 * columns)
    if not stored or not columns or entries > most_entries:
        return None
    on_trial = form == "square" and entries > _SMALL_TABLEAU and nonzeros < _SHORT_LINES * size
    return Plan(form, shape, int(_sparse_pivot(start) / (_TERM_ENTRY * (2 * stored + columns))), on_trial)


def _part_plan(matrix: ScaledLP, start: FactoredBasis) -> Plan | None:
    n = len(start.value) - len(matrix.lhs)
    if n < _LARGE or start.has_free:
        return None
    shape = shape_of(matrix, start, n // _PART)
    return Plan("part", shape) if is_small(matrix, shape) else None


def plan_for(matrix: ScaledLP, start: FactoredBasis, children: int) -> Plan | None:
    return _dense_plan(matrix, start, children) or (_part_plan(matrix, start) if children > _FEW else None)


def _workspace(matrix: ScaledLP) -> tuple[Answer, np.ndarray]:
    """For an answer, and for the totals."""
    return new_answer(len(matrix.cost) - len(matrix.lhs), len(matrix.lhs)), np.zeros(3, np.int64)


def gains_nothing_together(columns: int, children: int) -> bool:
    """Whether these children cost no more when they are solved in pairs."""
    return columns >= _LARGE and children <= _FEW


def _solve_densely(
    matrix: ScaledLP,
    start: FactoredBasis,
    queue: ChildQueue,
    parameters: ScoreParameters,
    answer: Answer,
    totals: np.ndarray,
    plan: Plan,
) -> None:
    ARENA.clear()
    built = tableau.build(matrix, start, plan.shape, plan.form == "tall")
    capacity = min(3 * plan.long, _MOST_PIVOTS) | 1  # An odd number spreads the blocks over the cache.
    node, local = np.array([start.lower, start.upper, start.value]), np.full(len(start.value) + 1, -1)
    local[built.variables] = np.arange(len(built.variables))
    state = dense.workspace_for(built, capacity, (node[1] - node[0])[built.variables], totals)
    exchange = finish.workspace_for(built, capacity, node, len(matrix.lhs))
    watched(dense_sweep, matrix, start, queue, parameters, answer, built, state, exchange, local, plan.long)


def _stays_sparse(
    matrix: ScaledLP,
    start: FactoredBasis,
    queue: ChildQueue,
    parameters: ScoreParameters,
    answer: Answer,
    totals: np.ndarray,
) -> bool:
    """Give the sparse kernel the first candidate. True if its pivots touch too little for the dense one to gain."""
    watched(sparse_sweep, matrix, start, queue._replace(order=queue.order[:1]), parameters, answer, totals, NO_BASES)
    return bool(totals[TOTAL.work] < _LIGHT * len(start.value) * totals[TOTAL.pivots])


def solve(
    matrix: ScaledLP, start: FactoredBasis, queue: ChildQueue, parameters: ScoreParameters, plan: Plan | None = None
) -> list[int]:
    """Work through the queue, as far as the check accepts the answers. Returns the `TOTAL` counters."""
    (answer, totals), plan = _workspace(matrix), plan or plan_for(matrix, start, 2 * len(queue.order))
    if plan is not None and plan.on_trial and _stays_sparse(matrix, start, queue, parameters, answer, totals):
        plan = None
    if plan is not None and plan.form != "part":
        _solve_densely(matrix, start, queue, parameters, answer, totals, plan)
    elif plan is not None and queue.pivots == NO_LIMIT:
        part_sweep(matrix, start, queue, parameters, totals, plan.shape)
    if DOUBT in queue.statuses.tobytes():
        watched(sparse_sweep, matrix, start, queue, parameters, answer, totals, NO_BASES)
    return totals.tolist()


def solve_pair(matrix: ScaledLP, start: FactoredBasis, queue: ChildQueue, bases: np.ndarray) -> None:
    """One variable's children, with their bases unless the rows of `bases` are empty."""
    watched(sparse_sweep, matrix, start, queue, NO_SCORE, *_workspace(matrix), bases)


def has_swept() -> bool:
    """Whether this process has solved a small LP's children."""
    return bool(getattr(sparse_sweep, "signatures", None))


def rehearse(matrix: ScaledLP, start: FactoredBasis, variables: np.ndarray) -> None:
    """Load or compile the kernels that only larger LPs get, by running them on this one."""
    for form in ("square", "tall", "part"):
        queue = queue_for(matrix, start, Request(variables, np.arange(len(variables))))
        solve(matrix, start, queue, NO_SCORE, Plan(form, shape_of(matrix, start, _MOST_COLUMNS)))
