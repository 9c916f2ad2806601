"""The search itself. It takes a node, tightens it, solves both children of a variable, and keeps the open ones."""

import numpy as np

from expertgen.base.jit import compiled, inner, int64, no_alloc
from expertgen.base.pointers import keep, pointer_to
from expertgen.base.stopping import must_stop
from expertgen.bnb import costs, pruning, relaxation, scoring, strong
from expertgen.bnb.order import close, later_side, select
from expertgen.bnb.probing import observe_child, probe
from expertgen.bnb.relaxation import Factors
from expertgen.bnb.rule import Rule, score_candidates
from expertgen.bnb.state import (
    ASKING,
    COMMIT,
    DECIDE,
    ENTER,
    GOING,
    IN_DOUBT,
    PAUSED,
    SELECT,
    Goal,
    Tree,
    free_frame,
)
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.certificate import new_certificate
from expertgen.lp.claims import DOUBT, INFEASIBLE, OPTIMAL, TOTAL
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.workspace import new_workspace, take_weights
from expertgen.tree import leaves


@no_alloc
def _close_in_hand(matrix: ScaledLP, goal: Goal, tree: Tree) -> int:
    close(matrix, goal, tree, tree.state[0].node)
    tree.state[0].phase = SELECT
    return GOING


@no_alloc
def _enter(matrix: ScaledLP, goal: Goal, tree: Tree, start: FactoredBasis) -> int:
    """Close the node in hand, or tighten it. `start` has its factors unless it has a tableau."""
    state, frames, frame = tree.state[0], tree.frames, tree.state[0].node
    node, state.doubtful = frames.nodes[frame], frame
    if node.status == INFEASIBLE:  # HiGHS has found that.
        return _close_in_hand(matrix, goal, tree)
    if not (node.has_tableau or node.is_from_highs or relaxation.take_vertex(matrix, goal, start, frames, frame)):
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
        return _close_in_hand(matrix, goal, tree)
    if goal.fixes and node.is_certified and state.candidates:
        pruning.fix_by_reduced_costs(matrix, goal, state, frames, frame)
    if node.has_tableau:
        costs.shrink_tableau(matrix, goal, tree, pruning.closing_bound(goal, state).exact - node.objective)
    state.phase = DECIDE
    return GOING


@no_alloc
def _event_at_decision(rule: Rule, tree: Tree) -> int:
    state = tree.state[0]
    if state.branchings >= state.most_branchings or costs.work_of(tree.totals, state.set_up) >= state.most_work:
        return PAUSED
    return ASKING if state.variable < 0 and not len(rule.weights) else GOING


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
        observe_child(matrix, goal, tree, state.variable, side, pair[side])
    kinds = _kind(matrix, goal, tree, state.down), _kind(matrix, goal, tree, state.up)
    later = later_side(tree)
    for side in (later, 1 - later):
        node, kind = nodes[pair[side]], kinds[side]
        node.number, node.parent, node.depth = 2 * state.branchings + 2 + side, parent.number, parent.depth + 1
        if kind < 0 and pruning.is_closed(goal, state, node):
            kind = leaves.BOUNDED
        if kind < 0:
            tree.pending[state.pending], node.link = pair[side], tree.stack.top[0]
            state.pending += 1
        else:
            close(matrix, goal, tree, pair[side])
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
        if is_usable:
            relaxation.take_fixings(start, tree.frames.bounds[state.node])
        if is_usable and (rule.is_strong or goal.is_exact):
            terms = new_certificate(matrix, start)
            certificate = pointer_to(terms)
        is_corrected = state.variable < 0 and rule.correction.listed > 0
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
            if node.has_weights and goal.most_entries:
                take_weights(workspace, tree.frames.weights[state.node])
        if event == GOING and is_corrected and (is_dense or is_usable):
            state.deciding -= strong.nanoseconds(clock)
            state.variable = scoring.choose(matrix, rule, tree, Factors(start, workspace, certificate), watch)
            state.deciding += strong.nanoseconds(clock)
        if event == GOING and state.branchings >= goal.gives_up_after:
            _close_in_hand(matrix, goal, tree)
        elif event == GOING:
            began, pivots = costs.work_of(tree.totals, state.set_up), tree.totals[TOTAL.pivots]
            state.set_up += 0 if is_dense else costs.of_factors(matrix, start)
            probe(matrix, goal, rule, tree, Factors(start, workspace, certificate), watch)
            work = costs.work_of(tree.totals, state.set_up) - began
            costs.take_in_branching(tree, is_dense, work, tree.totals[TOTAL.pivots] - pivots)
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
            event = select(lp, aim, search)
        elif state.phase == COMMIT:
            event = _commit(lp, aim, search)
        else:
            event = _visit(lp, aim, ranking, search, clock, watch)
        if must_stop(watch, costs.work_of(search.totals, state.set_up) - work):
            break
    return event
