"""Solves a child's LP into a frame: on its parent's tableau if that has one, and else on the parent's factors.

Whichever solved it, a frame's bound comes from the certificate.
"""

from typing import Any, NamedTuple

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.pointers import value_at
from expertgen.bnb.domain import change_bound, propagate
from expertgen.bnb.pruning import closing_bound, has_witness, is_closed
from expertgen.bnb.state import Frames, Goal, Tree, copy_line, tableau_of
from expertgen.lp import dense, simplex, tableau
from expertgen.lp.basis import FactoredBasis, start_from
from expertgen.lp.certificate import Certificate, dual_bound
from expertgen.lp.claims import DOUBT, INFEASIBLE, NO_LIMIT, OPTIMAL, STOPPED, Child
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.workspace import Workspace, restart, write_weights
from expertgen.tree.debug_solution import check_bound

_SAME_VALUE = 1e-7  # A basis must give its node's value to this share.
_TIGHT = 1e-6  # An optimum's bound must be within this share of its value, or else the LP is in doubt.


class Factors(NamedTuple):
    """What the sparse simplex needs of the node in hand."""

    start: FactoredBasis
    workspace: Workspace
    certificate: Certificate


@inner
def factorised(matrix: ScaledLP, frames: Frames, frame: int, watch: np.ndarray) -> FactoredBasis:
    bounds = np.empty((2, frames.value.shape[1]))
    for side in range(2):
        for j in range(bounds.shape[1]):
            bounds[side, j] = frames.bounds[frame, side, j] * matrix.unit[j]
    return start_from(value_at(matrix), bounds[0], bounds[1], frames.basis[frame], watch)


@no_alloc
def reproduces(matrix: ScaledLP, goal: Goal, start: FactoredBasis, node: Any) -> bool:
    error = abs(start.objective * matrix.cost_unit + goal.offset - node.objective)
    return start.factor.ok and error <= _SAME_VALUE * max(1.0, abs(node.objective))


@no_alloc
def certify(matrix: ScaledLP, goal: Goal, frames: Frames, frame: int, is_ray: bool) -> bool:
    """Give a frame the bound that its duals prove. Where they prove none, it keeps the one that it has."""
    node = frames.nodes[frame]
    exact, relaxed = dual_bound(matrix, frames.bounds[frame], frames.value[frame], frames.reduced[frame], is_ray)
    node.is_certified = relaxed > -np.inf
    if node.is_certified:
        node.exact, node.relaxed = exact * matrix.cost_unit + goal.offset, relaxed * matrix.cost_unit + goal.offset
    return node.is_certified


@no_alloc
def _is_tight(matrix: ScaledLP, goal: Goal, node: Any) -> bool:
    size = max(abs(node.objective - goal.offset), matrix.cost_unit)
    return node.is_certified and abs(node.objective - node.exact) <= _TIGHT * size


@no_alloc
def take_vertex(matrix: ScaledLP, goal: Goal, start: FactoredBasis, frames: Frames, frame: int) -> bool:
    """Fill a frame from its fresh factors. False if they do not show that its basis is optimal."""
    node = frames.nodes[frame]
    if not reproduces(matrix, goal, start, node):
        return False
    copy_line(frames.value[frame], start.value[: frames.value.shape[1]])
    copy_line(frames.reduced[frame], start.reduced)
    node.objective, node.is_certified = start.objective * matrix.cost_unit + goal.offset, True
    return goal.is_exact or (
        certify(matrix, goal, frames, frame, not node.is_certified) and _is_tight(matrix, goal, node)
    )


@no_alloc
def take_fixings(start: FactoredBasis, bounds: np.ndarray) -> None:
    """Give the factors the bounds that were tightened since, none of which moves the vertex."""
    for j in range(bounds.shape[1]):
        start.lower[j], start.upper[j] = bounds[0, j], bounds[1, j]
        start.side[j] *= bounds[0, j] < bounds[1, j]


@no_alloc
def _judge(matrix: ScaledLP, goal: Goal, state: Any, frames: Frames, frame: int, claim: int) -> int:
    """The status of a child whose frame has the duals for this claim."""
    node = frames.nodes[frame]
    if claim == DOUBT or not certify(matrix, goal, frames, frame, claim == INFEASIBLE):
        return DOUBT
    if is_closed(goal, state, node):
        node.objective = node.exact
        return INFEASIBLE if claim == INFEASIBLE else STOPPED
    if claim == STOPPED:
        return DOUBT
    value = 0.0
    for j in range(frames.value.shape[1]):
        value += matrix.cost[j] * frames.value[frame, j]
    node.objective = value * matrix.cost_unit + goal.offset
    return OPTIMAL if _is_tight(matrix, goal, node) else DOUBT


@no_alloc
def _enough(matrix: ScaledLP, goal: Goal, state: Any, parent: Any) -> float:
    """The scaled gain that is likely to close a child, whose leeway is about its parent's."""
    least = closing_bound(goal, state)
    return (
        max(least.exact, least.relaxed + 2.0 * (parent.exact - parent.relaxed)) - parent.objective
    ) / matrix.cost_unit


@no_alloc
def _on_tableau(matrix: ScaledLP, goal: Goal, tree: Tree, parent: int, frame: int) -> int:
    state, frames, stack, child = tree.state[0], tree.frames, tree.stack, tableau_of(tree.tableaus, frame)
    enough, status = _enough(matrix, goal, state, frames.nodes[parent]), DOUBT
    if not tableau.has_space(tableau_of(tree.tableaus, parent), stack):
        return DOUBT
    gain = dense.descend(matrix, tableau_of(tree.tableaus, parent), frames.bounds[frame], child, stack, tree.totals)
    while True:
        claim, gain, ray = dense.iterate(matrix, child, stack, gain, enough, tree.totals)
        dense.write_duals(child, stack, ray if claim == INFEASIBLE else -1, frames.reduced[frame], len(goal.is_integer))
        if claim == OPTIMAL:
            dense.write_vertex(child, frames.value[frame], frames.basis[frame])
        status, enough = _judge(matrix, goal, state, frames, frame, claim), np.inf
        if not (status == DOUBT and claim == STOPPED):
            break
    if status != OPTIMAL:
        stack.top[0] = child.shape[tableau.OWNED]
    return status


@no_alloc
def _on_factors(
    matrix: ScaledLP, goal: Goal, tree: Tree, factors: Factors, j: int, frame: int, watch: np.ndarray
) -> int:
    """One in doubt is tried again with the true costs and no early stop."""
    (start, workspace, _), (point, duals), state, frames = factors, tree.answer, tree.state[0], tree.frames
    bounds, value, reduced, n = frames.bounds[frame], frames.value[frame], frames.reduced[frame], len(goal.is_integer)
    enough, status = _enough(matrix, goal, state, frames.nodes[state.node]), DOUBT
    for attempt in range(2):
        child, gain = (
            Child(j, bounds[0, j], bounds[1, j], np.inf if attempt else enough, NO_LIMIT, not attempt, 0.0),
            0.0,
        )
        restart(workspace, child.perturbed)
        for k in range(n):
            if bounds[0, k] != start.lower[k] or bounds[1, k] != start.upper[k]:
                gain += simplex.tighten(matrix, start, workspace, k, bounds[0, k], bounds[1, k])
        basis = frames.basis[frame]
        claim = simplex.reoptimise(matrix, start, workspace, child, gain, tree.answer, basis, tree.totals, watch)
        copy_line(value, start.value[:n])
        for k in range(n, len(reduced)):
            reduced[k] = 0.0 if claim == INFEASIBLE else start.reduced[k]
        for k in range(point.count[0]):
            value[point.index[k]] = point.value[k]
        for k in range(duals.count[0]):
            reduced[n + duals.index[k]] = -duals.value[k]
        status = _judge(matrix, goal, state, frames, frame, claim)
        if status != DOUBT:
            break
    write_weights(workspace, frames.weights[frame])
    frames.nodes[frame].has_weights = status == OPTIMAL
    return status


@no_alloc
def _exactly(matrix: ScaledLP, tree: Tree, factors: Factors, j: int, frame: int, watch: np.ndarray) -> int:
    """To its checked optimum. A child that may be feasible within a tolerance is for HiGHS."""
    (start, workspace, certificate), frames = factors, tree.frames
    node, bounds = frames.nodes[frame], frames.bounds[frame]
    child = Child(j, bounds[0, j], bounds[1, j], np.inf, NO_LIMIT, j >= 0, np.inf)
    verdict = simplex.solve_child(
        matrix, start, workspace, certificate, child, tree.answer, frames.basis[frame], tree.totals, watch
    )
    if verdict.status == DOUBT or (verdict.status == INFEASIBLE and verdict.safe_bound != np.inf):
        return DOUBT
    node.objective = node.exact = node.relaxed = node.objective + max(verdict.gain, 0.0) * matrix.cost_unit
    for k in range(frames.value.shape[1]):
        frames.value[frame, k] = certificate.value[k] + certificate.dx.value[k]
    return verdict.status


@no_alloc
def solve_child(
    matrix: ScaledLP, goal: Goal, tree: Tree, factors: Factors, j: int, side: int, frame: int, watch: np.ndarray
) -> None:
    """The down (0) or up (1) child of the node in hand. One in doubt has its parent's bound."""
    frames, parent = tree.frames, tree.state[0].node
    frames.nodes[frame] = frames.nodes[parent]
    node, bounds, above = frames.nodes[frame], frames.bounds[frame], frames.nodes[parent]
    for line in range(2):
        copy_line(bounds[line], frames.bounds[parent, line])
        copy_line(frames.activity[frame, line], frames.activity[parent, line])
    copy_line(frames.stale[frame], frames.stale[parent])
    copy_line(frames.value[frame], frames.value[parent])
    copy_line(frames.basis[frame], frames.basis[parent])
    bound = (np.floor(frames.value[parent, j] * matrix.unit[j]) + side) / matrix.unit[j]
    change_bound(matrix, frames, frame, j, 1 - side, bound)
    had_witness = has_witness(matrix, goal, frames, frame)
    node.needs_factors = node.has_weights = node.is_from_highs = False
    if bounds[0, j] > bounds[1, j] or (goal.propagates and not propagate(matrix, goal, frames, frame)):
        node.status, node.objective, node.exact, node.relaxed = INFEASIBLE, np.inf, np.inf, np.inf
    elif node.has_tableau:
        node.status = _on_tableau(matrix, goal, tree, parent, frame)
    elif not reproduces(matrix, goal, factors.start, above):
        node.status = DOUBT
    elif goal.is_exact:
        node.status = _exactly(matrix, tree, factors, j, frame, watch)
    else:
        node.status = _on_factors(matrix, goal, tree, factors, j, frame, watch)
    if node.status == DOUBT:
        node.objective, node.exact, node.relaxed, node.is_certified = above.objective, above.exact, above.relaxed, False
    if had_witness:
        check_bound(goal.witness, node.exact if has_witness(matrix, goal, frames, frame) else np.inf)


@no_alloc
def list_candidates(matrix: ScaledLP, frames: Frames, frame: int, found: np.ndarray) -> int:
    """Returns their number. No branching would cut off a variable that is beyond its bound, so it is at that bound."""
    bounds, count = frames.bounds[frame], int64(0)
    for j in matrix.integers:
        value = min(max(frames.value[frame, j], bounds[0, j]), bounds[1, j]) * matrix.unit[j]
        found[count] = j
        count += abs(value - np.rint(value)) > matrix.integrality
    return count
