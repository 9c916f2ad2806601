"""Decides below which nodes the kernel searches by itself, from how its earlier searches in this tree went.

Work is counted in pivots, never in seconds, so a seed gives one tree. The searches spend a credit, which grows with
SCIP's own work and with each subtree that they close. So those that fail cost a bounded share of a solve.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from expertgen.bnb.pseudocosts import COUNT, new_table, observe_all, rates_of
from expertgen.bnb.rule import PSEUDOCOST
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import FINISHED
from expertgen.experts.gain_ratio import GainRatio
from expertgen.experts.memory import Recalled
from expertgen.tree.cutoff import Bound, closes, cutoff_below, rule_at
from expertgen.tree.node import Node

_RULE = PSEUDOCOST._replace(probes=4, reliability=2.0)
_FIRST = 2e7  # The credit starts at this over the LP's size, ...
_SHARE, _INCOME, _REWARD = 0.5, 150, 2  # ... and grows for each pivot of SCIP's, each decision and each useful pivot.
_SETUP = 30  # A branching costs this, besides its pivots.
_MOST = 0.75  # of the credit, for one search
_FEWEST = 10  # A search that may not branch so often does not begin.
_MARGIN = 3  # It aims at subtrees that are so many times smaller than its limit.
_GROW = 1.01  # Each decision widens the gap that it takes on, so that no failure is for ever.
_CHEAPER = 2.5  # SCIP's branchings cost at least so many of the kernel's.


class Searched(NamedTuple):
    bound: Bound = Bound()  # on all solutions below the node
    solution: np.ndarray | None = None  # (n,): the best integral LP solution that it met
    branchings: int = 0

    @property
    def is_finished(self) -> bool:
        return self.bound.exact > -math.inf

    def is_closed(self, node: Node) -> bool:
        return closes(node.derived(rule_at), node.primal_bound, self.bound)


class SubtreeScheduler:
    """The searches in one tree, and the pseudocosts that they share with the probes."""

    def __init__(self, columns: int, most: int) -> None:
        self.gain_ratio = GainRatio()
        self.table = new_table(columns)
        self._most, self._earned = most, 0.0
        self._reach = math.inf  # the widest gap that a search is expected to close
        self.work, self._branchings = 2 * _SETUP, 1  # of all searches, in pivots

    def fits(self, node: Node) -> bool:
        """False once a pricer has added columns."""
        return len(self.table) == len(node.lower) + 1

    def pseudocosts(self, node: Node) -> np.ndarray:
        """(k, 2): SCIP's stand in where the table has none."""
        return rates_of(self.table, node.candidates, node.pseudocosts)

    def observe(self, node: Node, positions: np.ndarray, gains: np.ndarray) -> None:
        variables, distances = node.candidates[positions], node.distances[positions]
        observe_all(self.table, variables, gains[positions], distances, max(node.gap, 0.0))

    def _credit(self, node: Node) -> float:
        return _FIRST / max(len(node.basis), 1000) + _SHARE * node.lp_iterations + self._earned

    def search(self, node: Node, branchings: int) -> Searched:
        search = TreeSearch(replace(node, incumbent=None), Method(is_depth_first=True), self.table)
        is_closed = search.advance(_RULE, branchings, int(_MOST * self._credit(node)) * 15_000) == FINISHED
        count, incumbent = search.branchings, search.incumbent
        work, is_new = search.work // 15_000, incumbent is not None
        self._earned += work * (_REWARD if is_closed and not is_new else -1)
        self.work, self._branchings = self.work + work, self._branchings + count
        return Searched(
            search.closed_bound if is_closed else Bound(), None if incumbent is None else incumbent[0], count
        )

    def begin(self, node: Node, recalled: Recalled) -> Searched:
        """Search among solutions like the past ones, and then the whole tree if the kernel closed past trees."""
        self.table, self._earned, found = recalled.table, recalled.work, Searched()
        if not (self._most and node.lp.complete):
            return found
        if (inner := recalled.within_box(node)) is not None:
            found = self.search(inner, int(self._credit(node) / _SETUP))._replace(bound=Bound())
        if found.solution is not None:
            value = float(node.lp.cost @ found.solution) + node.lp.offset
            node = replace(node, primal_bound=min(node.primal_bound, cutoff_below(node.derived(rule_at), value)))
        if recalled.work and node.gap < math.inf:
            whole = self.search(node, int(self._credit(node) / _SETUP))
            solution = found.solution if whole.solution is None else whole.solution
            found = Searched(whole.bound, solution, found.branchings + whole.branchings)
        self._earned = min(self._earned, 0.0)
        return found

    def _learn_reach(self, gap: float, found: Searched, limit: float) -> None:
        """A tree's size is taken to be exponential in its gap. Small trees say little, and a failure says most."""
        is_closed, aim = found.is_finished, limit / _MARGIN
        size = max(found.branchings, 3) if is_closed else 4 * limit
        reach = gap * math.log(aim) / math.log(size)
        weight = 1.0 if math.isinf(self._reach) or not is_closed else 0.1 + 0.4 * min(size / aim, 1.0)
        if size > aim or reach > self._reach or math.isinf(self._reach):
            self._reach = self._reach ** (1.0 - weight) * reach**weight

    def attempt(self, node: Node) -> Searched:
        """Search below this node if that is likely to close it. Called once for each decision."""
        self._earned, self._reach = self._earned + _INCOME, self._reach * _GROW
        affordable = self._credit(node) / 2 * self._branchings / self.work
        limit = min(affordable, self._most, _MARGIN * self.gain_ratio.break_even(_CHEAPER))
        if not (0.0 < node.gap < self._reach and limit >= _FEWEST and node.lp.complete and self.table[-1, COUNT].any()):
            return Searched()
        found = self.search(node, int(limit))
        self._learn_reach(node.gap, found, limit)
        return found
