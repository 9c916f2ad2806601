"""All that removes a part of the tree: solutions, closed nodes, and fixing by reduced costs.

The state keeps the least bound of all that was removed. That is the search's proof, and it holds for any cutoff.
"""

from typing import Any

import numpy as np

from expertgen.base.jit import int64, no_alloc
from expertgen.bnb.domain import change_bound
from expertgen.bnb.state import Frames, Goal
from expertgen.lp.matrix import ScaledLP, allowed_miss
from expertgen.strong.shape import activity_range
from expertgen.tree.cutoff import Bound, cutoff_below, needed, pruning_margin
from expertgen.tree.debug_solution import check_bound, check_pruning, holds
from expertgen.tree.node import NOISE


@no_alloc
def closing_bound(goal: Goal, state: Any) -> Bound:
    """The least that closes a node now."""
    if goal.is_exact:
        return Bound(state.cutoff - pruning_margin(state.cutoff), -np.inf)
    return needed(goal.rule, state.cutoff)


@no_alloc
def is_closed(goal: Goal, state: Any, node: Any) -> bool:
    least = closing_bound(goal, state)
    return node.exact >= least.exact and node.relaxed >= least.relaxed


@no_alloc
def has_witness(matrix: ScaledLP, goal: Goal, frames: Frames, frame: int) -> bool:
    return holds(goal.witness, frames.bounds[frame], matrix.unit)


@no_alloc
def drop(goal: Goal, state: Any, bound: Bound, had_witness: bool) -> None:
    """Take in the bound of a part of the tree that is closed."""
    state.exact, state.relaxed = min(state.exact, bound.exact), min(state.relaxed, bound.relaxed)
    if had_witness:
        check_bound(goal.witness, bound.exact)
        check_pruning(goal.witness, state.cutoff)


@no_alloc
def affordable_steps(gap: float, cost: Any) -> Any:
    """The whole steps that a variable can leave its bound within the gap, if each costs this much."""
    return np.floor(gap / np.maximum(cost, 1e-100))


@no_alloc
def fix_by_reduced_costs(matrix: ScaledLP, goal: Goal, state: Any, frames: Frames, frame: int) -> None:
    """Keep each integer variable fewer steps from its bound than would close the node."""
    node, bounds, least = frames.nodes[frame], frames.bounds[frame], closing_bound(goal, state)
    gap = max(least.exact - node.exact, least.relaxed - node.relaxed) / matrix.cost_unit
    for j in matrix.integers:
        cost = abs(frames.reduced[frame, j])
        if not cost * (bounds[1, j] - bounds[0, j]) > gap:
            continue
        side, unit = int64(frames.reduced[frame, j] > 0.0), matrix.unit[j]
        at, steps = bounds[1 - side, j], affordable_steps(gap, cost / unit) + 1.0
        if frames.value[frame, j] == at and at * unit == np.rint(at * unit):
            had_witness, more = has_witness(matrix, goal, frames, frame), steps * cost / unit * matrix.cost_unit
            change_bound(matrix, frames, frame, int64(j), side, at + (steps - 1.0 if side else 1.0 - steps) / unit)
            beyond = Bound(max(node.exact + more, least.exact), max(node.relaxed + more, least.relaxed))
            drop(goal, state, beyond, had_witness and not has_witness(matrix, goal, frames, frame))


@no_alloc
def unproven_variable(matrix: ScaledLP, goal: Goal, frames: Frames, frame: int) -> int:
    """For an integral solution that the node's bound falls short of, as where costs agree to many digits.

    Returns the integer variable that owes most of the difference, or -1. Its value in the frame moves half a step the
    way that its reduced cost favours, so that it can be branched on like a candidate.
    """
    value, reduced, bounds, best, most = frames.value[frame], frames.reduced[frame], frames.bounds[frame], -1, 0.0
    for j in matrix.integers:
        distance = abs(value[j] - bounds[int64(reduced[j] <= 0.0), j])
        if distance * matrix.unit[j] > 0.5 and distance < np.inf and abs(reduced[j]) * distance > most:
            best, most = int64(j), abs(reduced[j]) * distance
    if most * matrix.cost_unit <= goal.rule.tie / len(value) or not goal.lowers_cutoff:
        return -1
    value[best] = (np.rint(value[best] * matrix.unit[best]) - 0.5 * np.sign(reduced[best])) / matrix.unit[best]
    return best


@no_alloc
def is_feasible(matrix: ScaledLP, frames: Frames, frame: int) -> bool:
    """Whether the frame's solution misses no row and no bound by more than SCIP allows."""
    value, bounds, n = frames.value[frame], frames.bounds[frame], frames.value.shape[1]
    for j in range(n + len(matrix.lhs)):
        if j < n:
            at, lower, upper = value[j], bounds[0, j], bounds[1, j]
        else:
            at, lower, upper = activity_range(matrix.rows, value, value, j - n)[0], matrix.lhs[j - n], matrix.rhs[j - n]
        if not max(lower - at, at - upper) <= allowed_miss(matrix, j, at):
            return False
    return True


@no_alloc
def offer(matrix: ScaledLP, goal: Goal, state: Any, frames: Frames, frame: int, incumbent: np.ndarray) -> None:
    """Keep a frame's integral solution if it is better.

    Such a node is a leaf for SCIP too, whatever its relaxed LP holds, so its exact bound stands for both.
    """
    node, rule = frames.nodes[frame], goal.rule
    value, node.relaxed = node.objective, node.exact
    margin = pruning_margin(state.primal) if goal.is_exact else rule.tie * (1.0 - rule.objective_step)
    if not (goal.lowers_cutoff and value < state.primal - margin):
        return
    state.solutions += 1
    snapped = goal.offset
    for j in range(incumbent.shape[1]):
        x = frames.value[frame, j] * matrix.unit[j]
        x = np.rint(x) if goal.is_integer[j] and abs(x - np.rint(x)) <= NOISE else x
        incumbent[0, j], snapped = x, snapped + matrix.cost[j] * matrix.cost_unit / matrix.unit[j] * x
        incumbent[1, j] += (x - incumbent[1, j]) / state.solutions
    state.primal = value if goal.is_exact else min(state.primal, cutoff_below(rule, snapped))
    state.cutoff = min(state.cutoff, state.primal)
