"""What a search's work costs, and so where a tableau pays.

Work is counted, never timed, so a search is the same on every machine. The unit is about a nanosecond. The constants
are fitted to the times of searches on LPs of 20 to 6,000 rows.
"""

from typing import Any

import numpy as np

from expertgen.base.jit import int64, no_alloc
from expertgen.base.vectors import LANES, padded
from expertgen.bnb.state import COMMIT, ROOT, Goal, Tree, tableau_of
from expertgen.lp import tableau
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.claims import TOTAL
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.strips import STRIP

_TINY_TABLEAU = 20_000  # entries, which cost less than one node on factors
_CACHED = 1e6  # Work on a tableau of this many entries takes twice as long as on one that stays in the cache.
_SET_UP_PIVOTS = 4  # The rest of a branching costs as much as this many pivots.
_PRIOR = 1e6  # Guesses count as right until there is about this much work to compare them with.
_CLEARLY = 1.2  # A subtree leaves its tableau once pivots there cost this many times those on factors.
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
def of_scorer(matrix: ScaledLP, listed: int, reads_rows: bool) -> int:
    return 2000 + 4 * len(matrix.cost) + listed * (800 + 2 * len(matrix.cost) * reads_rows)


@no_alloc
def _guess(height: int, width: int) -> float:
    """A pivot on a tableau of this shape: its own row and column, and its share of folding the terms."""
    return 3.0 * (height + width) + height * width / 50.0 * (1.0 + height * width / _CACHED)


@no_alloc
def _dense_pivot(state: Any, height: int, width: int) -> float:
    """The guess, corrected by how earlier guesses compared with the work that was done."""
    return _guess(height, width) * (state.dense_work + _PRIOR) / (state.dense_guesses + _PRIOR)


@no_alloc
def _sparse_pivot(state: Any) -> float:
    return state.sparse_work / max(state.sparse_pivots, 1)


@no_alloc
def _with_misses(tree: Tree, work: int) -> int:
    """Count what this work on the tableau in hand costs besides, where that outgrows the cache. Returns the sum."""
    shape = tree.tableaus.shape[tree.state[0].node]
    misses = int64(work * (shape[tableau.HEIGHT] * shape[tableau.WIDTH] / _CACHED))
    tree.state[0].set_up += misses
    return work + misses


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
    pivots = tree.totals[TOTAL.pivots] / max(state.branchings, 1) + _SET_UP_PIVOTS
    saving = max(pivots * (_sparse_pivot(state) - _dense_pivot(state, height, width)), 0.0)
    state.credit += saving
    if entries <= _TINY_TABLEAU or (saving > 0.0 and state.credit >= 2 * entries):
        tableau.build(matrix, start, bounds, activity, tableau_of(tableaus, state.node), stack)
        node.has_tableau, state.credit, state.set_up = True, state.credit - 2 * entries, state.set_up + 2 * entries


@no_alloc
def shrink_tableau(matrix: ScaledLP, goal: Goal, tree: Tree, gap: float) -> None:
    state, (bounds, activity) = tree.state[0], _settled(goal, tree)
    own, is_large = tableau_of(tree.tableaus, state.node), gap > _DEEP * state.usual_gain
    work = tableau.shrink(matrix, bounds, activity, own, tree.stack, is_large)
    tree.totals[TOTAL.products] += LANES * work
    state.dense_work += _with_misses(tree, LANES * work // 8)


@no_alloc
def take_in_branching(tree: Tree, was_dense: bool, work: int, pivots: int) -> None:
    state, nodes, pivots = tree.state[0], tree.frames.nodes, pivots + _SET_UP_PIVOTS
    if was_dense:
        height, width = tree.tableaus.shape[state.node, tableau.HEIGHT], tree.tableaus.shape[state.node, tableau.WIDTH]
        state.dense_work += _with_misses(tree, work)
        state.dense_guesses += pivots * _guess(height, width)
        dense, sparse = _dense_pivot(state, height, width), _sparse_pivot(state)
        state.credit += max(pivots * (sparse - dense), 0.0)
        if dense > _CLEARLY * sparse > 0.0 and height * width > _TINY_TABLEAU and state.phase == COMMIT:
            nodes[state.down].has_tableau = nodes[state.up].has_tableau = False
    else:
        state.sparse_work, state.sparse_pivots = state.sparse_work + work, state.sparse_pivots + pivots
    gain = min(nodes[state.down].objective, nodes[state.up].objective, state.cutoff) - nodes[state.node].objective
    if gain < np.inf:
        state.usual_gain += 0.02 * (gain - state.usual_gain)
