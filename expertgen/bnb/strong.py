"""Full strong branching within the search, on the sparse kernel. It chooses what `StrongBranching` would."""

import ctypes
import time

import numpy as np

from expertgen.base.foreign import call_int
from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.pointers import keep, pointer_to
from expertgen.bnb.rule import Rule, take_best
from expertgen.bnb.state import Tree
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.certificate import Certificate
from expertgen.lp.claims import DOUBT, NO_LIMIT
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.simplex import new_workspace
from expertgen.strong import formula as formulas
from expertgen.strong.kernel import needs_no_plan
from expertgen.strong.queue import new_queue
from expertgen.strong.score import TIE, score
from expertgen.strong.sweep import sweep_in

_MONOTONIC = time.CLOCK_MONOTONIC


def new_clock() -> np.ndarray:
    """The address of C's clock, and the two words that it writes."""
    return np.array([ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value, 0, 0])


@no_alloc
def nanoseconds(clock: np.ndarray) -> int:
    call_int(clock[0], (int64(_MONOTONIC), int64(clock.ctypes.data) + 8))
    return 1_000_000_000 * clock[1] + clock[2]


@no_alloc
def _count_leaves(tree: Tree, period: int) -> None:
    """Up to the last refresh of the exponents."""
    state = tree.state[0]
    while 2 * state.counted + 3 <= formulas.last_refresh(2 * state.branchings + 1, period):
        for side, kind in enumerate((tree.log[state.counted].down, tree.log[state.counted].up)):
            if kind >= 0:
                tree.leaves[2 * kind + side] += 1
        state.counted += 1


@inner
def choose(
    matrix: ScaledLP,
    rule: Rule,
    tree: Tree,
    start: FactoredBasis,
    certificate: Certificate,
    watch: np.ndarray,
) -> int:
    """The variable, or -1 where the caller's oracle is needed: for a child in doubt, or for a faster kernel."""
    state, formula, count = tree.state[0], rule.formula, tree.state[0].candidates
    value, variables = tree.frames.nodes[state.node].objective, tree.candidates[:count]
    may_fall = formulas.may_fall(formula.own, state.primal)
    if count == 1 and not may_fall:
        return variables[0]
    if not needs_no_plan(matrix, start, 2 * count):
        return -1
    order, ranks, exponents = np.empty(count, np.int64), np.empty(count, np.int64), np.empty((count, 2))
    _count_leaves(tree, formula.refresh if formula.asymmetry >= formulas.LAST else NO_LIMIT)
    bounds = tree.frames.bounds[state.node]
    a0, a1 = formulas.exponents_at(formula, tree.leaves, bounds[0], bounds[1])
    for k in range(count):
        order[k], ranks[k], exponents[k, 0], exponents[k, 1] = take_best(tree.scores[:count]), k, a0, a1
    parameters = formulas.parameters_at(
        formula, value, formulas.seen_bound(formula.own, value, state.primal), exponents
    )
    leaders, threshold = (int64(0), np.inf) if may_fall else (int64(1), parameters.threshold)
    queue = new_queue(matrix, start, variables, order, ranks, NO_LIMIT, leaders, threshold, np.inf, count < 0, may_fall)
    totals = np.zeros(len(tree.totals), np.int64)  # So the search does the same whether it or its caller decides.
    workspace, bases = new_workspace(matrix, start), np.empty((2, 0), np.int8)
    sweep_in(matrix, start, pointer_to(workspace), certificate, queue, parameters, tree.answer, totals, bases, watch)
    keep(workspace)
    for k in range(count):
        if queue.statuses[k, 0] == DOUBT or queue.statuses[k, 1] == DOUBT:
            return -1
    if may_fall:
        formula.own[formulas.VALUE] = min(formula.own[formulas.VALUE], value + queue.integral[-1])
        parameters = formulas.parameters_at(
            formula, value, formulas.seen_bound(formula.own, value, state.primal), exponents
        )
    top, best = 0.0, 0
    for k in range(count):
        down, up = queue.gains[k, 0], queue.gains[k, 1]
        tree.scores[k] = -1.0 if np.isnan(down + up) else score(parameters, k, down, up)
        top = max(top, tree.scores[k])
    while tree.scores[best] < top * (1.0 - TIE):
        best += 1
    return variables[best]
