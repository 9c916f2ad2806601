"""What a search's work costs, and so where a tableau pays.

Work is counted, never timed, so a search is the same on every machine. The unit is about a nanosecond. The constants
are fitted to the times of searches on LPs of 20 to 6,000 rows.
"""

import numpy as np

from expertgen.base.jit import no_alloc
from expertgen.base.vectors import LANES, padded
from expertgen.bnb.state import ROOT, Goal, Tree, tableau_of
from expertgen.lp import tableau
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.claims import TOTAL
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.strips import STRIP

_TINY_TABLEAU = 20_000  # entries, which cost less than one node on factors
_DEEP = 3.0  # A subtree counts as large if its gap is this many usual gains.


@no_alloc
def work_of(totals: np.ndarray, set_up: int) -> int:
    return 2 * totals[TOTAL.work] + totals[TOTAL.products] // 8 + set_up


@no_alloc
def of_factors(matrix: ScaledLP, start: FactoredBasis) -> int:
    """With the workspace that goes with them."""
    return 8000 + 2 * len(matrix.rows.value) + 30 * (len(matrix.cost) + start.factor.entries)


@no_alloc
def of_children(matrix: ScaledLP) -> int:
    """Their frames, propagation and certificates."""
    return 1500 + len(matrix.rows.value) // 4 + 8 * len(matrix.cost)


@no_alloc
def _settled(goal: Goal, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """The bounds and activities by which a tableau shrinks."""
    frame = tree.state[0].node if goal.shrinks else ROOT
    return tree.frames.bounds[frame], tree.frames.activity[frame]


@no_alloc
def build_tableau_if_it_pays(matrix: ScaledLP, goal: Goal, tree: Tree, start: FactoredBasis) -> None:
    """Each branching earns what a tableau saves or would have saved, and building one spends that.

    So tableaus for subtrees that turn out tiny cost a bounded share of the search.
    """
    state, tableaus, stack = tree.state[0], tree.tableaus, tree.stack
    node, (bounds, activity) = tree.frames.nodes[state.node], _settled(goal, tree)
    height, width = tableau.shrunken_shape(matrix, start, bounds, activity)
    entries = height * padded(width, STRIP)
    if start.has_free or height > tableaus.rows.shape[2] or width > tableaus.columns.shape[2]:
        return
    if entries > min(goal.most_entries, stack.blocks.size - LANES * stack.top[0]):
        return
    pivots = tree.totals[TOTAL.pivots] / max(state.branchings, 1)
    guess = of_children(matrix) + (pivots + 4.0) * (3.0 * (height + width) + entries / 50.0)
    expected = guess * (state.dense_work + guess) / (state.dense_guesses + guess)
    saving = state.sparse_work / max(state.sparse_branchings, 1) - expected
    state.credit += max(saving, 0.0)
    if entries <= _TINY_TABLEAU or (saving > 0.0 and state.credit >= 2 * entries):
        tableau.build(matrix, start, bounds, activity, tableau_of(tableaus, state.node), stack)
        node.has_tableau, state.guess, state.saving = True, guess, max(saving, 0.0)
        state.credit, state.set_up = state.credit - 2 * entries, state.set_up + 2 * entries


@no_alloc
def shrink_tableau(matrix: ScaledLP, goal: Goal, tree: Tree, gap: float) -> None:
    state, (bounds, activity) = tree.state[0], _settled(goal, tree)
    own, is_large = tableau_of(tree.tableaus, state.node), gap > _DEEP * state.usual_gain
    work = tableau.shrink(matrix, bounds, activity, own, tree.stack, is_large)
    tree.totals[TOTAL.products] += LANES * work
    state.dense_work += LANES * work // 8


@no_alloc
def take_in_branching(tree: Tree, was_dense: bool, work: int) -> None:
    state, nodes = tree.state[0], tree.frames.nodes
    if was_dense:
        state.dense_work, state.dense_guesses = state.dense_work + work, state.dense_guesses + state.guess
        state.credit += state.saving
    else:
        state.sparse_work, state.sparse_branchings = state.sparse_work + work, state.sparse_branchings + 1
    gain = min(nodes[state.down].objective, nodes[state.up].objective, state.cutoff) - nodes[state.node].objective
    if gain < np.inf:
        state.usual_gain += 0.02 * (gain - state.usual_gain)
