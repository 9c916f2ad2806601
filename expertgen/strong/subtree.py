"""A depth-first search below a node, wholly in the sparse kernel, to prove that nothing there beats the cutoff.

Its nodes cost a small part of SCIP's, which also propagate, separate and run heuristics. It branches by pseudocosts,
tries further candidates while those are untried, and fixes variables by their reduced costs. Only what `check` accepts
closes a child. All values are scaled.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, int64, no_alloc
from expertgen.base.stopping import must_stop
from expertgen.lp import simplex
from expertgen.lp.basis import FactoredBasis, start_from
from expertgen.lp.certificate import Certificate, check, new_certificate
from expertgen.lp.claims import OPTIMAL, STOPPED, TOTAL, UNPROVEN, Answer, Child, Verdict
from expertgen.lp.matrix import ScaledLP
from expertgen.strong.queue import NO_LIMIT
from expertgen.tree.cutoff import Bound, CutoffRule, closes, cutoff_below, needed
from expertgen.tree.debug_solution import Witness, check_bound, check_pruning, holds
from expertgen.tree.node import EPSILON, NOISE

GAIN, COUNT = 0, 2
"""The columns of a table of pseudocosts, each down and then up: the sum of the gains per unit, and their number."""

_PENDING = 64  # nodes at most
_CANDIDATES, _RELIABLE = 4, 2  # It tries up to so many, and none after one that has this many gains on each side.
_CLOSED = np.inf
_BEYOND = 1.5  # A closed child is taken to gain this many gaps.


class Goal(NamedTuple):
    rule: CutoffRule
    offset: float  # of the LP's objective
    witness: Witness
    nodes: int  # at most
    pivots: int  # the same


CUTOFF, EXACT, RELAXED = range(3)
"""A search's `proof`, in the LP's objective: the cutoff, and the least `Bound` of all that it has closed."""


class _Stack(NamedTuple):
    """The open nodes, with the LP's own bounds."""

    lower: np.ndarray
    upper: np.ndarray
    basis: np.ndarray


class _Work(NamedTuple):
    answer: Answer
    totals: np.ndarray
    table: np.ndarray  # (n + 1, 4): the pseudocosts, in the LP's units. The last row has all variables'.
    proof: np.ndarray
    candidates: np.ndarray
    scores: np.ndarray
    gains: np.ndarray  # (2, 2): of the children of the best candidate so far, and of the one in hand
    bounds: np.ndarray  # (2, 2, 2): the same
    bases: np.ndarray  # (2, 2, n + m): the same


@no_alloc
def _bound(matrix: ScaledLP, start: FactoredBasis, goal: Goal, verdict: Verdict, more: float) -> Bound:
    """On a child with this verdict, whose solutions cost `more` besides."""
    exact, relaxed = start.objective + verdict.bound + more, start.objective + verdict.safe_bound + more
    return Bound(exact * matrix.cost_unit + goal.offset, relaxed * matrix.cost_unit + goal.offset)


@no_alloc
def _drop(goal: Goal, proof: np.ndarray, bound: Bound, has_witness: bool) -> None:
    """Take in the bound of a part of the tree that is closed."""
    proof[EXACT], proof[RELAXED] = min(proof[EXACT], bound.exact), min(proof[RELAXED], bound.relaxed)
    if has_witness:
        check_bound(goal.witness, bound.exact)
        check_pruning(goal.witness, proof[CUTOFF])


@no_alloc
def _own_verdict(matrix: ScaledLP, start: FactoredBasis, certificate: Certificate, answer: Answer) -> Verdict:
    """What the node's duals prove about the node itself."""
    answer.point.count[0] = answer.duals.count[0] = 0
    itself = Child(int64(0), start.lower[0], start.upper[0], -np.inf, NO_LIMIT, len(start.value) > 0, -np.inf)
    return check(matrix, start, certificate, itself, answer, int64(STOPPED))


@no_alloc
def _fix(
    matrix: ScaledLP,
    start: FactoredBasis,
    certificate: Certificate,
    goal: Goal,
    proof: np.ndarray,
    verdict: Verdict,
    lower: np.ndarray,
    upper: np.ndarray,
) -> None:
    """Fix each integer variable for which one step from its bound closes the node."""
    has_witness, cutoff = holds(goal.witness, lower, upper), proof[CUTOFF]
    for j in matrix.integers:
        cost = start.side[j] * certificate.reduced[j] / matrix.unit[j]
        if not (cost > 0.0 and start.lower[j] < start.upper[j]):
            continue
        beyond, at = _bound(matrix, start, goal, verdict, cost), start.value[j]
        if closes(goal.rule, cutoff, beyond) and at == (start.lower[j] if start.side[j] > 0.0 else start.upper[j]):
            start.lower[j], start.upper[j], start.side[j] = at, at, 0.0
            lower[j] = upper[j] = at * matrix.unit[j]
            _drop(goal, proof, beyond, has_witness and goal.witness.point[j] != lower[j])


@no_alloc
def _keep_if_better(
    matrix: ScaledLP, start: FactoredBasis, goal: Goal, proof: np.ndarray, solution: np.ndarray
) -> None:
    """For a node whose LP solution is integral."""
    if not start.objective * matrix.cost_unit + goal.offset < proof[CUTOFF] - goal.rule.tie * (
        1.0 - goal.rule.objective_step
    ):
        return
    for j in range(len(solution)):
        solution[j] = start.value[j] * matrix.unit[j]
    for j in matrix.integers:
        solution[j] = np.rint(solution[j]) if abs(solution[j] - np.rint(solution[j])) <= NOISE else solution[j]
    value = 0.0
    for j in range(len(solution)):
        value += matrix.cost[j] / matrix.unit[j] * solution[j]
    proof[CUTOFF] = min(proof[CUTOFF], cutoff_below(goal.rule, value * matrix.cost_unit + goal.offset))


@no_alloc
def _predicted(table: np.ndarray, j: int, side: int, distance: float) -> float:
    row = int64(j) if table[j, COUNT + side] > 0.0 else len(table) - 1
    return max(distance * table[row, GAIN + side] / max(table[row, COUNT + side], 1.0), EPSILON)


@no_alloc
def _list_candidates(matrix: ScaledLP, start: FactoredBasis, work: _Work) -> int:
    count = 0
    for j in matrix.integers:
        value = start.value[j] * matrix.unit[j]
        down = value - np.floor(value)
        if min(down, 1.0 - down) > matrix.integrality and start.lower[j] < start.value[j] < start.upper[j]:
            work.candidates[count] = j
            work.scores[count] = _predicted(work.table, j, int64(0), down) * _predicted(
                work.table, j, int64(1), 1 - down
            )
            count += 1
    return count


@no_alloc
def _take_best(work: _Work, count: int) -> int:
    best = 0
    for k in range(count):
        best = k if work.scores[k] > work.scores[best] else best
    work.scores[best] = -1.0
    return work.candidates[best]


@no_alloc
def _record(row: np.ndarray, side: int, rate: float, is_closed: bool) -> None:
    """A closed child stops at the gap, however much more it would gain, so it never lowers a pseudocost."""
    mean = row[GAIN + side] / max(row[COUNT + side], 1.0)
    row[GAIN + side] += max(_BEYOND * rate, mean) if is_closed else rate
    row[COUNT + side] += 1.0


@inner
def _solve_pair(
    matrix: ScaledLP,
    start: FactoredBasis,
    workspace: simplex.Workspace,
    certificate: Certificate,
    work: _Work,
    j: int,
    slot: int,
    goal: Goal,
    watch: np.ndarray,
) -> bool:
    """Put the children's gains, which are infinite if they are closed, and their bases in this slot. False in doubt."""
    cutoff, unit, value = work.proof[CUTOFF], matrix.unit[j], start.value[j] * matrix.unit[j]
    gap = max((needed(goal.rule, cutoff).exact - goal.offset) / matrix.cost_unit - start.objective, 0.0)
    for side in range(2):
        bound = np.ceil(value) if side else np.floor(value)
        lower, upper = (bound / unit, start.upper[j]) if side else (start.lower[j], bound / unit)
        verdict, is_closed = UNPROVEN, False
        for attempt in range(2):
            child = Child(j, lower, upper, np.inf if attempt else gap, NO_LIMIT, attempt == 0, gap)
            claim = simplex.solve_child(
                matrix, start, workspace, child, work.answer, work.bases[slot, side], work.totals, watch
            )
            verdict = check(matrix, start, certificate, child, work.answer, claim)
            proven = _bound(matrix, start, goal, verdict, 0.0)
            is_closed = closes(goal.rule, cutoff, proven)
            work.bounds[slot, side, 0], work.bounds[slot, side, 1] = proven
            if verdict.status == OPTIMAL or is_closed:
                break
        else:
            return False
        gain = max(min(verdict.gain, gap), 0.0) * matrix.cost_unit
        work.gains[slot, side] = _CLOSED if is_closed else max(gain, EPSILON)
        for row in (j, len(work.table) - 1):
            _record(work.table[row], side, gain / abs(bound - value), is_closed)
    return True


@inner
def _choose(
    matrix: ScaledLP,
    start: FactoredBasis,
    certificate: Certificate,
    work: _Work,
    count: int,
    goal: Goal,
    watch: np.ndarray,
) -> tuple[int, int]:
    """The variable to branch on, or -1 if all are in doubt, and the slot that has its children."""
    workspace, chosen, kept, best = simplex.build(matrix, start), int64(-1), int64(0), 0.0
    for _ in range(min(count, _CANDIDATES)):
        j, slot = _take_best(work, count), 1 - kept
        if _solve_pair(matrix, start, workspace, certificate, work, j, slot, goal, watch):
            score = work.gains[slot, 0] * work.gains[slot, 1]
            if score > best:
                chosen, kept, best = j, slot, score
            if best == _CLOSED or min(work.table[j, COUNT], work.table[j, COUNT + 1]) >= _RELIABLE:
                break
    return chosen, kept


@no_alloc
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@no_alloc
def _push(stack: _Stack, size: int, j: int, value: float, gains: np.ndarray, bases: np.ndarray) -> int:
    """Put the open children in the place of their parent, the better one on top. Returns the new size."""
    if max(gains[0], gains[1]) < _CLOSED:
        _copy(stack.lower[size + 1], stack.lower[size])
        _copy(stack.upper[size + 1], stack.upper[size])
    worse = int64(gains[1] > gains[0])
    for side in (worse, 1 - worse):
        if gains[side] < _CLOSED:
            _copy(stack.basis[size], bases[side])
            (stack.lower if side else stack.upper)[size, j] = np.ceil(value) if side else np.floor(value)
            size += 1
    return size


@compiled
def search(
    matrix: ScaledLP,
    lower: np.ndarray,
    upper: np.ndarray,
    basis: np.ndarray,
    goal: Goal,
    table: np.ndarray,
    answer: Answer,
    solution: np.ndarray,
    proof: np.ndarray,
    watch: np.ndarray,
) -> tuple[bool, int, int]:
    """Whether it closed every node, how many it branched on, and its pivots.

    Each integral LP solution below the cutoff goes into `solution`, and lowers the cutoff in `proof`.
    """
    n, width = len(lower), len(basis)
    stack = _Stack(np.empty((_PENDING, n)), np.empty((_PENDING, n)), np.empty((_PENDING, width), np.int8))
    pairs = np.empty((2, 2)), np.empty((2, 2, 2)), np.empty((2, 2, width), np.int8)
    work = _Work(answer, np.zeros(3, np.int64), table, proof, np.empty(n, np.int64), np.empty(n), *pairs)
    _copy(stack.lower[0], lower)
    _copy(stack.upper[0], upper)
    _copy(stack.basis[0], basis)
    size, nodes = int64(1), 0
    while 0 < size < _PENDING and nodes < goal.nodes and work.totals[TOTAL.pivots] < goal.pivots:
        if must_stop(watch, 10 * width):
            break
        size -= 1
        lower, upper = stack.lower[size], stack.upper[size]
        start = start_from(matrix, lower, upper, stack.basis[size], watch)
        if not start.factor.ok:
            return False, nodes, work.totals[TOTAL.pivots]
        certificate = new_certificate(matrix, start)
        verdict = _own_verdict(matrix, start, certificate, answer)
        count, bound = _list_candidates(matrix, start, work), _bound(matrix, start, goal, verdict, 0.0)
        if count == 0:
            _keep_if_better(matrix, start, goal, proof, solution)
        if closes(goal.rule, proof[CUTOFF], bound):
            _drop(goal, proof, bound, holds(goal.witness, lower, upper))
            continue
        _fix(matrix, start, certificate, goal, proof, verdict, lower, upper)
        j, slot = _choose(matrix, start, certificate, work, count, goal, watch)
        if j < 0:
            return False, nodes, work.totals[TOTAL.pivots]
        value = start.value[j] * matrix.unit[j]
        for side in range(2):
            if work.gains[slot, side] == _CLOSED:
                has_witness = holds(goal.witness, lower, upper) and (goal.witness.point[j] > value) == side
                _drop(goal, proof, Bound(work.bounds[slot, side, 0], work.bounds[slot, side, 1]), has_witness)
        size, nodes = _push(stack, size, j, value, work.gains[slot], work.bases[slot]), nodes + 1
    return size == 0, nodes, work.totals[TOTAL.pivots]
