"""Decides below which of SCIP's nodes our search takes over, from how its earlier searches in this tree went.

The searches spend a budget of work. It grows with SCIP's own work and with each subtree that they close, so those that
fail cost a bounded share of a solve.
"""

import math
from dataclasses import replace

import numpy as np

from expertgen.bnb.pseudocosts import COUNT
from expertgen.bnb.rule import Rule
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import FINISHED
from expertgen.experts import work
from expertgen.experts.gain_ratio import GainRatio
from expertgen.experts.work import Searched
from expertgen.tree.node import Node

_FIRST_BUDGET, _SCIPS_SHARE, _PER_DECISION, _REWARD = 2e8, 0.5, 2e6, 2
"""budget = first + share × SCIP's work + per decision × decisions + reward × useful work - all other work.

A search is useful if it closes its subtree and finds no solution. None is while the dual bound is stalled: such a solve
waits for a solution or for SCIP's conflicts, and closing subtrees does not bring it nearer.
"""

_ONE_SEARCH = 0.75  # of the budget, at most
_FEWEST = 10  # A search that may not branch so often does not begin.
_MARGIN = 3  # It aims at subtrees that are so many times smaller than its limit.
_WIDENING = 1.01  # Each decision multiplies `max_gap` by this, so that no failure is for ever.
_NODE_COST_RATIO = 5  # SCIP's branchings cost at least so many of ours.


class SubtreeScheduler:
    def __init__(self, pseudocosts: np.ndarray, rule: Rule, gain_ratio: GainRatio, most_branchings: int) -> None:
        self._pseudocosts, self._rule = pseudocosts, rule
        self._gain_ratio, self._most_branchings = gain_ratio, most_branchings
        self._earned, self._max_gap = 0.0, math.inf  # the widest gap that a search is expected to close
        self.work, self._branchings = 1e5, 1  # of all searches, with one made up so that there is a mean

    def _learn_max_gap(self, gap: float, branchings: int, is_closed: bool, limit: float) -> None:
        """A tree's size is taken to be exponential in its gap, so `max_gap = gap × log(aim) / log(size)`.

        A tree that was not closed counts as four times the limit, and replaces the estimate. A closed one moves it by
        a tenth to a half, since small trees say little.
        """
        aim, size = limit / _MARGIN, max(branchings, 3) if is_closed else 4 * limit
        max_gap = gap * math.log(aim) / math.log(size)
        weight = 1.0 if math.isinf(self._max_gap) or not is_closed else 0.1 + 0.4 * min(size / aim, 1.0)
        if size > aim or max_gap > self._max_gap or math.isinf(self._max_gap):
            self._max_gap = self._max_gap ** (1.0 - weight) * max_gap**weight

    def attempt(self, node: Node, is_stalled: bool) -> Searched:
        """Search below this node if that is likely to close it. Called once for each decision."""
        self._earned, self._max_gap = self._earned + _PER_DECISION, self._max_gap * _WIDENING
        budget = _FIRST_BUDGET + _SCIPS_SHARE * work.of_scip(node) + self._earned
        affordable, break_even = (
            budget / 2 * self._branchings / self.work,
            self._gain_ratio.break_even(_NODE_COST_RATIO),
        )
        limit = min(affordable, self._most_branchings, _MARGIN * break_even)
        if not (0.0 < node.gap < self._max_gap and limit >= _FEWEST and self._pseudocosts[-1, COUNT].any()):
            return Searched()
        search = TreeSearch(replace(node, incumbent=None), Method(), self._pseudocosts)
        is_closed = search.advance(self._rule, int(limit), int(_ONE_SEARCH * budget)) == FINISHED
        is_useful = is_closed and search.new_solution is None and not is_stalled
        self._earned += search.work * (_REWARD if is_useful else -1)
        self.work, self._branchings = self.work + search.work, self._branchings + search.branchings
        self._learn_max_gap(node.gap, search.branchings, is_closed, limit)
        return Searched(search.bound(), search.new_solution, search.branchings)
