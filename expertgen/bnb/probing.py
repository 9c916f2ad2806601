"""Solves the children of the node in hand, for one candidate or a few, and learns pseudocosts from them."""

import numpy as np

from expertgen.base.jit import int64, no_alloc
from expertgen.bnb import costs, pruning, relaxation
from expertgen.bnb.pseudocosts import COUNT, observe
from expertgen.bnb.relaxation import Factors
from expertgen.bnb.rule import Rule, take_best
from expertgen.bnb.state import (
    COMMIT,
    DECIDE,
    Goal,
    Tree,
    free_frame,
    take_frame,
)
from expertgen.lp.claims import DOUBT
from expertgen.lp.matrix import ScaledLP
from expertgen.tree.node import EPSILON

_BEYOND = 1.5  # A child that stopped at the gap is taken to gain this many gaps.


@no_alloc
def observe_child(matrix: ScaledLP, goal: Goal, tree: Tree, j: int, side: int, frame: int) -> float:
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
def probe(matrix: ScaledLP, goal: Goal, rule: Rule, tree: Tree, factors: Factors, watch: np.ndarray) -> None:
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
            product = observe_child(matrix, goal, tree, j, int64(0), pair[0])
            product *= observe_child(matrix, goal, tree, j, int64(1), pair[1])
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
