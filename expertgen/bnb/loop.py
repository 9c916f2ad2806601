"""The search itself. It takes a node, tightens it, solves both children of a variable, and keeps those that are open.

It dives depth first, better child first. After `Goal.dive` branchings, the dive's open nodes go to the queue, and the
best node of the queue begins the next dive.
"""

import numpy as np

from expertgen.base.jit import compiled, inner, int64, no_alloc
from expertgen.base.pointers import keep, pointer_to
from expertgen.base.stopping import must_stop
from expertgen.bnb import costs, pruning, queue, relaxation, strong
from expertgen.bnb.domain import find_activities
from expertgen.bnb.pseudocosts import COUNT, observe
from expertgen.bnb.relaxation import Factors
from expertgen.bnb.rule import Rule, score_candidates, take_best
from expertgen.bnb.state import (
    ANCHOR,
    ASKING,
    COMMIT,
    DECIDE,
    ENTER,
    FINISHED,
    FRAMES,
    FULL,
    GOING,
    IN_DOUBT,
    PAUSED,
    SELECT,
    Goal,
    Tree,
    copy_line,
    free_frame,
    take_frame,
)
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.certificate import new_certificate
from expertgen.lp.claims import DOUBT, INFEASIBLE, NO_LIMIT, OPTIMAL
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.simplex import new_workspace, take_weights
from expertgen.tree import leaves
from expertgen.tree.cutoff import Bound
from expertgen.tree.node import EPSILON

_BEYOND = 1.5  # A child that stopped at the gap is taken to gain this many gaps.
_SPARE_FRAMES, _FULL_STACK = 8, 0.8  # A dive ends when fewer frames are left, or this share of the stack is used.


@no_alloc
def _close(matrix: ScaledLP, goal: Goal, tree: Tree, frame: int) -> None:
    state, node = tree.state[0], tree.frames.nodes[frame]
    pruning.drop(goal, state, Bound(node.exact, node.relaxed), pruning.has_witness(matrix, goal, tree.frames, frame))
    free_frame(state, frame)


@no_alloc
def _end_dive(goal: Goal, tree: Tree) -> bool:
    """Move its open nodes to the queue. False if that is full."""
    state = tree.state[0]
    while state.pending:
        if not queue.has_space(tree.queue, state, tree.frames):
            state.dived = NO_LIMIT
            return False
        state.pending -= 1
        frame = tree.pending[state.pending]
        node = tree.frames.nodes[frame]
        node.key = -node.depth if goal.is_depth_first else queue.rounded_key(node.objective)
        queue.push(tree.queue, state, tree.frames, frame)
        free_frame(state, frame)
    return True


@no_alloc
def _select(matrix: ScaledLP, goal: Goal, tree: Tree) -> int:
    state, frames = tree.state[0], tree.frames
    is_cramped = state.pending > FRAMES - _SPARE_FRAMES or tree.stack.top[0] > _FULL_STACK * len(tree.stack.blocks)
    if ((state.dived >= goal.dive or is_cramped) and not _end_dive(goal, tree)) or 0 < len(
        tree.log
    ) <= state.branchings:
        return FULL
    while state.pending:
        state.pending -= 1
        state.node = tree.pending[state.pending]
        if not pruning.is_closed(goal, state, frames.nodes[state.node]):
            tree.stack.top[0], state.phase = frames.nodes[state.node].link, ENTER
            return GOING
        _close(matrix, goal, tree, state.node)
    while state.queued:
        state.node = take_frame(state)
        queue.pop(tree.queue.heap, state, frames.nodes, state.node)
        node = frames.nodes[state.node]
        is_closed = pruning.is_closed(goal, state, node)
        if not is_closed or len(goal.witness.point):
            queue.unpack(tree.queue.changes, int64(node.link), frames, state.node)
        if is_closed:
            _close(matrix, goal, tree, state.node)
            continue
        copy_line(frames.bounds[ANCHOR, 0], frames.bounds[state.node, 0])
        copy_line(frames.bounds[ANCHOR, 1], frames.bounds[state.node, 1])
        copy_line(frames.basis[ANCHOR], frames.basis[state.node])
        if goal.propagates or goal.most_entries:
            find_activities(matrix, frames, state.node)
        node.has_tableau = node.has_weights = node.is_from_highs = False
        state.anchor, state.dived, tree.stack.top[0], state.phase = node.link, 0, 0, ENTER
        return GOING
    return FINISHED


@no_alloc
def _enter(matrix: ScaledLP, goal: Goal, tree: Tree, start: FactoredBasis) -> int:
    """Close the node in hand, or tighten it. `start` has its factors unless it has a tableau."""
    state, frames, frame = tree.state[0], tree.frames, tree.state[0].node
    node, state.doubtful = frames.nodes[frame], frame
    if not (node.has_tableau or relaxation.take_vertex(matrix, goal, start, frames, frame) or node.is_from_highs):
        return IN_DOUBT
    state.candidates, state.variable = relaxation.list_candidates(matrix, frames, frame, tree.candidates), -1
    if state.candidates == 0:
        if not (goal.is_exact or node.is_from_highs or pruning.is_feasible(matrix, frames, frame)):
            return IN_DOUBT
        pruning.offer(matrix, goal, state, frames, frame, tree.incumbent)
    is_closed = pruning.is_closed(goal, state, node)
    if state.candidates == 0 and not (is_closed or goal.is_exact):
        state.variable = pruning.unproven_variable(matrix, goal, frames, frame)
        if state.variable < 0 and goal.lowers_cutoff and not node.is_from_highs:
            return IN_DOUBT
    if is_closed or (state.candidates == 0 and state.variable < 0):
        _close(matrix, goal, tree, frame)
        state.phase = SELECT
        return GOING
    if goal.fixes and node.is_certified and state.candidates:
        pruning.fix_by_reduced_costs(matrix, goal, state, frames, frame)
    if node.has_tableau:
        costs.shrink_tableau(matrix, tree, pruning.closing_bound(goal, state).exact - node.objective)
    else:
        relaxation.take_fixings(start, frames.bounds[frame])
    state.phase = DECIDE
    return GOING


@no_alloc
def _event_at_decision(rule: Rule, tree: Tree) -> int:
    state = tree.state[0]
    if state.branchings >= state.most_branchings or costs.work_of(tree.totals, state.set_up) >= state.most_work:
        return PAUSED
    return ASKING if state.variable < 0 and not len(rule.weights) else GOING


@no_alloc
def _observe(matrix: ScaledLP, goal: Goal, tree: Tree, j: int, side: int, frame: int) -> float:
    """Take a child into the pseudocosts. Returns its gain, which is infinite if it is closed."""
    state, nodes = tree.state[0], tree.frames.nodes
    gain, is_closed = nodes[frame].objective - nodes[state.node].objective, pruning.is_closed(goal, state, nodes[frame])
    gap = max(pruning.closing_bound(goal, state).exact - nodes[state.node].objective, 0.0)
    is_least = is_closed and not goal.is_exact
    rate = _BEYOND * gap if is_least else max(gain, 0.0)
    if rate < np.inf:
        fraction = tree.frames.value[state.node, j] * matrix.unit[j] % 1.0
        observe(tree.pseudocosts, j, side, rate / abs(side - fraction), is_least)
    return np.inf if is_closed else max(gain, EPSILON)


@no_alloc
def _probe(matrix: ScaledLP, goal: Goal, rule: Rule, tree: Tree, factors: Factors, watch: np.ndarray) -> None:
    """Solve the children of the caller's variable, or else of the rule's first candidates, and keep the best pair.

    A child in doubt on a tableau is solved again on fresh factors. A pair in doubt there is kept, for HiGHS.
    """
    state, nodes, given, best = tree.state[0], tree.frames.nodes, tree.state[0].variable, 0.0
    for _ in range(1 if given >= 0 else min(rule.probes, state.candidates)):
        j = given if given >= 0 else tree.candidates[take_best(tree.scores[: state.candidates])]
        pair, top, product = (take_frame(state), take_frame(state)), tree.stack.top[0], np.inf
        for side in range(2):
            relaxation.solve_child(matrix, goal, tree, factors, j, side, pair[side], watch)
        state.set_up += costs.of_children(matrix)
        is_doubtful = nodes[pair[0]].status == DOUBT or nodes[pair[1]].status == DOUBT
        if not is_doubtful:
            product = _observe(matrix, goal, tree, j, int64(0), pair[0])
            product *= _observe(matrix, goal, tree, j, int64(1), pair[1])
        if best == 0.0 or (product > best and not is_doubtful):
            kept, state.variable, state.down, state.up = (state.down, state.up), j, pair[0], pair[1]
            pair, best = kept if best else (-1, -1), product
        else:
            tree.stack.top[0] = top
        for frame in pair:
            if frame >= 0:
                free_frame(state, frame)
        if best == np.inf or min(tree.pseudocosts[j, COUNT, 0], tree.pseudocosts[j, COUNT, 1]) >= rule.reliability:
            break
    state.phase = COMMIT
    if nodes[state.node].has_tableau and (nodes[state.down].status == DOUBT or nodes[state.up].status == DOUBT):
        free_frame(state, state.down)
        free_frame(state, state.up)
        nodes[state.node].has_tableau, nodes[state.node].needs_factors, state.phase = False, True, DECIDE


@no_alloc
def _kind(matrix: ScaledLP, goal: Goal, tree: Tree, frame: int) -> int:
    """Offer a child's solution if it is integral. Returns the kind of leaf that it is whatever the cutoff, or -1."""
    state, frames, node = tree.state[0], tree.frames, tree.frames.nodes[frame]
    if node.status == INFEASIBLE:
        return leaves.INFEASIBLE
    if node.status != OPTIMAL or relaxation.list_candidates(matrix, frames, frame, tree.candidates):
        return -1
    if goal.is_exact or node.is_from_highs or pruning.is_feasible(matrix, frames, frame):
        pruning.offer(matrix, goal, state, frames, frame, tree.incumbent)
        if goal.is_exact or pruning.is_closed(goal, state, node):
            return leaves.INTEGRAL
    node.has_tableau = False  # Fresh factors give a more exact solution and bound.
    return -1


@no_alloc
def _commit(matrix: ScaledLP, goal: Goal, tree: Tree) -> int:
    state, nodes = tree.state[0], tree.frames.nodes
    parent, pair = nodes[state.node], (state.down, state.up)
    for frame in pair:
        if nodes[frame].status == DOUBT:
            state.doubtful = frame
            return IN_DOUBT
    for side in range(2 if nodes[state.down].is_from_highs or nodes[state.up].is_from_highs else 0):
        _observe(matrix, goal, tree, state.variable, side, pair[side])
    kinds = _kind(matrix, goal, tree, state.down), _kind(matrix, goal, tree, state.up)
    worse = int64(nodes[state.up].objective > nodes[state.down].objective)
    for side in (worse, 1 - worse):
        node, kind = nodes[pair[side]], kinds[side]
        node.number, node.parent, node.depth = 2 * state.branchings + 2 + side, parent.number, parent.depth + 1
        if kind < 0 and pruning.is_closed(goal, state, node):
            kind = leaves.BOUNDED
        if kind < 0:
            tree.pending[state.pending], node.link = pair[side], tree.stack.top[0]
            state.pending += 1
        else:
            _close(matrix, goal, tree, pair[side])
        if len(tree.log):
            logged = tree.log[state.branchings]
            logged.node, logged.parent, logged.variable = parent.number, parent.parent, state.variable
            logged.down, logged.up = (logged.down, kind) if side else (kind, logged.up)
    free_frame(state, state.node)
    state.branchings, state.dived, state.phase = state.branchings + 1, state.dived + 1, SELECT
    return GOING


@inner
def _visit(matrix: ScaledLP, goal: Goal, rule: Rule, tree: Tree, clock: np.ndarray, watch: np.ndarray) -> int:
    """Enter the node in hand, decide and solve its children, as far as that goes.

    The factors, their workspace and their certificate exist only where they are needed, and only during this call.
    """
    state, node = tree.state[0], tree.frames.nodes[tree.state[0].node]
    event = int64(GOING)
    has_factors = rule.is_strong or not node.has_tableau
    if has_factors:
        basis = relaxation.factorised(matrix, tree.frames, state.node, watch)
        start = pointer_to(basis)
    if state.phase == ENTER:
        event = _enter(matrix, goal, tree, start)
    if state.phase == DECIDE:
        event = _event_at_decision(rule, tree)
    if state.phase == DECIDE and event == GOING:
        is_usable = has_factors and relaxation.reproduces(matrix, goal, start, node)
        if is_usable and (rule.is_strong or goal.is_exact):
            terms = new_certificate(matrix, start)
            certificate = pointer_to(terms)
        if state.variable < 0:
            score_candidates(matrix, rule, tree)
        if state.variable < 0 and rule.is_strong:
            state.deciding -= strong.nanoseconds(clock)
            state.variable = strong.choose(matrix, rule, tree, start, certificate, watch) if is_usable else -1
            state.deciding += strong.nanoseconds(clock)
            event = ASKING if state.variable < 0 else GOING
        if is_usable and event == GOING and goal.most_entries and not (node.has_tableau or node.needs_factors):
            costs.build_tableau_if_it_pays(matrix, goal, tree, start)
        is_dense = node.has_tableau
        if is_usable and event == GOING and not is_dense:
            arrays = new_workspace(matrix, start)
            workspace = pointer_to(arrays)
            if node.has_weights:
                take_weights(workspace, tree.frames.weights[state.node])
        if event == GOING:
            began = costs.work_of(tree.totals, state.set_up)
            state.set_up += 0 if is_dense else costs.of_factors(matrix, start)
            _probe(matrix, goal, rule, tree, Factors(start, workspace, certificate), watch)
            costs.take_in_branching(tree, is_dense, costs.work_of(tree.totals, state.set_up) - began)
    keep(basis)
    keep(terms)
    keep(arrays)
    return event


@compiled
def advance(matrix: ScaledLP, goal: Goal, rule: Rule, tree: Tree, clock: np.ndarray, watch: np.ndarray) -> int:
    """Search until one of the events of `state.py`, and return it. A later call goes on from there."""
    lp, aim, ranking, search = pointer_to(matrix), pointer_to(goal), pointer_to(rule), pointer_to(tree)
    state, event = tree.state[0], int64(GOING)
    while event == GOING:
        work = costs.work_of(search.totals, state.set_up)
        if state.phase == SELECT:
            event = _select(lp, aim, search)
        elif state.phase == COMMIT:
            event = _commit(lp, aim, search)
        else:
            event = _visit(lp, aim, ranking, search, clock, watch)
        if must_stop(watch, costs.work_of(search.totals, state.set_up) - work):
            break
    return event
