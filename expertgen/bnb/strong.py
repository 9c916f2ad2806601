"""The paper's rules within the search, on the sparse kernel. They choose what the experts themselves would."""

import ctypes
import time

import numpy as np

from expertgen.base.foreign import call_int
from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.pointers import keep, pointer_to
from expertgen.bnb.pseudocosts import observe_all, rate_of, unreliable
from expertgen.bnb.rule import Rule, take_best
from expertgen.bnb.state import Tree
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.certificate import Certificate
from expertgen.lp.claims import DOUBT, NO_LIMIT
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.workspace import new_workspace
from expertgen.strong import formula as formulas
from expertgen.strong.formula import Formula
from expertgen.strong.kernel import needs_no_plan
from expertgen.strong.queue import new_queue
from expertgen.strong.score import TIE, ScoreParameters, scores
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
def _sweep(
    matrix: ScaledLP,
    tree: Tree,
    start: FactoredBasis,
    certificate: Certificate,
    order: np.ndarray,
    pivots: int,
    parameters: ScoreParameters,
    own: np.ndarray,
    wanted: int,
    watch: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """The (k, 2) gains of the candidates in `order`, and whether none is in doubt. Integral children lower `own`.

    Unless `wanted` is 0, only that many of the best scores matter.
    """
    state, count = tree.state[0], tree.state[0].candidates
    may_fall, ranks = formulas.may_fall(own, state.primal), np.empty(count, np.int64)
    for k in range(count):
        ranks[k] = k
    leaders, threshold = (wanted, parameters.threshold) if wanted and not may_fall else (int64(0), np.inf)
    variables, bases = tree.candidates[:count], np.empty((2, 0), np.int8)
    queue = new_queue(matrix, start, variables, order, ranks, pivots, leaders, threshold, np.inf, count < 0, may_fall)
    totals = np.zeros(len(tree.totals), np.int64)  # So the search does the same whether it or its caller decides.
    workspace = new_workspace(matrix, start)
    sweep_in(matrix, start, pointer_to(workspace), certificate, queue, parameters, tree.answer, totals, bases, watch)
    keep(workspace)
    is_sure = True
    for k in order:
        is_sure &= queue.statuses[k, 0] != DOUBT and queue.statuses[k, 1] != DOUBT
    if may_fall:
        own[formulas.VALUE] = min(own[formulas.VALUE], tree.frames.nodes[state.node].objective + queue.integral[-1])
    return queue.gains, is_sure


@inner
def _parameters(formula: Formula, tree: Tree, own: np.ndarray) -> ScoreParameters:
    state, exponents = tree.state[0], np.empty((tree.state[0].candidates, 2))
    value, bounds = tree.frames.nodes[state.node].objective, tree.frames.bounds[state.node]
    _count_leaves(tree, formula.refresh if formula.asymmetry >= formulas.LAST else NO_LIMIT)
    a0, a1 = formulas.exponents_at(formula, tree.leaves, bounds[0], bounds[1])
    for k in range(state.candidates):
        exponents[k, 0], exponents[k, 1] = a0, a1
    return formulas.parameters_at(formula, value, formulas.seen_bound(own, value, state.primal), exponents)


@no_alloc
def _best(found: np.ndarray) -> int:
    top, best = 0.0, 0
    for k in range(len(found)):
        top = max(top, found[k])
    while found[best] < top * (1.0 - TIE):
        best += 1
    return best


@inner
def choose(
    matrix: ScaledLP, rule: Rule, tree: Tree, start: FactoredBasis, certificate: Certificate, watch: np.ndarray
) -> int:
    """The variable, or -1 where the policy itself is needed: for a child in doubt, or for a faster kernel.

    The policy's own bound and pseudocosts change only with a choice. The tree keeps the scores and the gains.
    """
    state, count, is_full = tree.state[0], tree.state[0].candidates, len(rule.pseudocosts) == 0
    variables, own, distances = tree.candidates[:count], rule.formula.own.copy(), np.empty((count, 2))
    wanted = min(max(rule.correction.listed, 1), count) if is_full else int64(0)
    if count == 1 and is_full and not (formulas.may_fall(own, state.primal) or len(rule.correction.record.decisions)):
        tree.scores[0] = tree.gains[0, 0] = tree.gains[0, 1] = 1.0
        return variables[0]
    parameters, gains, order = _parameters(rule.formula, tree, own), np.empty((count, 2)), np.empty(count, np.int64)
    for k in range(count):
        order[k], fraction = take_best(tree.scores[:count]), tree.frames.value[state.node, variables[k]]
        distances[k, 0] = fraction * matrix.unit[variables[k]] % 1.0
        distances[k, 1] = 1.0 - distances[k, 0]
        for side in range(0 if is_full else 2):
            gains[k, side] = distances[k, side] * rate_of(rule.pseudocosts, variables[k], side)
    if not is_full:
        order = unreliable(rule.pseudocosts, variables, scores(parameters, gains), rule.reliability, rule.probes)
    if len(order) and not needs_no_plan(matrix, start, 2 * len(order)):
        return -1
    exact, is_sure = _sweep(matrix, tree, start, certificate, order, rule.pivots, parameters, own, wanted, watch)
    for k in order:
        gains[k, 0], gains[k, 1] = exact[k, 0], exact[k, 1]
    found, last = scores(_parameters(rule.formula, tree, own), gains), exact
    best = _best(found)
    for k in range(count):
        tree.scores[k], tree.gains[k, 0], tree.gains[k, 1] = found[k], gains[k, 0], gains[k, 1]
    if not is_full and np.isnan(exact[best, 0]):  # It learns from the children of its choice too.
        only = np.full(1, best)
        last, is_last_sure = _sweep(
            matrix, tree, start, certificate, only, int64(NO_LIMIT), parameters, own, wanted, watch
        )
        is_sure &= is_last_sure
    if not is_sure:
        return -1
    if not is_full:
        observe_all(rule.pseudocosts, variables, exact, distances, np.inf)
    if not is_full and np.isnan(exact[best, 0]):
        observe_all(rule.pseudocosts, variables, last, distances, np.inf)
    rule.formula.own[formulas.VALUE] = own[formulas.VALUE]
    return variables[best]
