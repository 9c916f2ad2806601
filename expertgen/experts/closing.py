"""Decides below which nodes the kernel searches by itself, from how its earlier searches in this tree went.

Work is counted in pivots, never in seconds, so a seed gives one tree. The searches spend a credit, which grows with
SCIP's own work and with each subtree that they close. So those that fail cost a bounded share of a solve.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from expertgen.base.stopping import watched
from expertgen.experts.memory import Recalled
from expertgen.lp.claims import new_answer
from expertgen.lp.matrix import scaled
from expertgen.strong import subtree
from expertgen.strong.subtree import COUNT, GAIN
from expertgen.tree.cutoff import Bound, closes, cutoff_below, rule_at
from expertgen.tree.debug_solution import witness_at
from expertgen.tree.node import Node

_FIRST = 2e7  # The credit starts at this over the LP's size, ...
_SHARE, _INCOME, _REWARD = 0.5, 150, 2  # ... and grows for each pivot of SCIP's, each decision and each useful pivot.
_SETUP = 30  # A branching costs this, besides its pivots.
_MOST = 0.75  # of the credit, for one search
_FEWEST = 10  # A search that may not branch so often does not begin.
_MARGIN = 3  # It aims at subtrees that are so many times smaller than its limit.
_GROW = 1.01  # Each decision widens the gap that it takes on, so that no failure is for ever.
_CHEAPER = 2.5  # SCIP's branchings cost at least so many of the kernel's.
_MOST_FORECASTS = 100_000


class Searched(NamedTuple):
    bound: Bound = Bound()  # on all solutions below the node
    solution: np.ndarray | None = None  # (n,): the best integral LP solution that it met
    branchings: int = 0

    @property
    def is_finished(self) -> bool:
        return self.bound.exact > -math.inf

    def is_closed(self, node: Node) -> bool:
        return closes(node.derived(rule_at), node.primal_bound, self.bound)


class _Forecast(NamedTuple):
    variable: int
    value: float  # of the variable
    lp_value: float
    gap: float
    gains: list[float]  # down and up


class Lead:
    """How much more SCIP's children gain than their LPs alone do, through propagation, cuts and conflicts."""

    def __init__(self) -> None:
        self._forecasts: dict[int, _Forecast] = {}  # by the parent's number
        self._expected = self._met = 1.0  # sums of gains, each as a share of its parent's gap

    @property
    def ratio(self) -> float:
        return self._met / self._expected

    def expect(self, node: Node, variable: int, gains: np.ndarray) -> None:
        if 0.0 < node.gap < math.inf and len(self._forecasts) < _MOST_FORECASTS:
            value = node.solution[variable]
            self._forecasts[node.number] = _Forecast(variable, value, node.lp_value, node.gap, gains.tolist())

    def meet(self, node: Node) -> None:
        if node.parent in self._forecasts and node.number not in self._forecasts:
            parent = self._forecasts[node.parent]
            side = int(node.lower[parent.variable] > parent.value)
            self._expected += min(parent.gains[side] / parent.gap, 1.0)
            self._met += min((node.lp_value - parent.lp_value) / parent.gap, 1.0)

    def break_even(self) -> float:
        """The size of the kernel's tree from which SCIP's, which is shallower by `ratio`, is the cheaper one."""
        if self.ratio <= 1.0:
            return math.inf
        return math.exp(min(math.log(_CHEAPER) * self.ratio / (self.ratio - 1.0), 20.0))


class Closer:
    """The searches in one tree, and the pseudocosts that they share with the probes."""

    def __init__(self, columns: int, most: int) -> None:
        self.lead = Lead()
        self.table = np.zeros((columns + 1, 4))  # as in `subtree`
        self._most, self._earned = most, 0.0
        self._reach = math.inf  # the widest gap that a search is expected to close
        self.work, self._branchings = 2 * _SETUP, 1  # of all searches, in pivots

    def fits(self, node: Node) -> bool:
        """False once a pricer has added columns."""
        return len(self.table) == len(node.lower) + 1

    def pseudocosts(self, node: Node) -> np.ndarray:
        """(k, 2): SCIP's stand in where the table has none."""
        rows = self.table[node.candidates]
        return np.divide(rows[:, GAIN:COUNT], rows[:, COUNT:], out=node.pseudocosts.copy(), where=rows[:, COUNT:] > 0)

    def observe(self, node: Node, positions: np.ndarray, gains: np.ndarray) -> None:
        """As in the searches, a closed child never lowers a pseudocost."""
        rates = np.clip(gains[positions], 0.0, max(node.gap, 0.0)) / node.distances[positions]
        past = self.table[node.candidates[positions]]
        means = past[:, GAIN:COUNT] / np.maximum(past[:, COUNT:], 1.0)
        rates = np.where(gains[positions] >= node.gap, np.maximum(rates, means), rates)
        known = np.isfinite(rates)
        rows = np.concatenate([np.where(known, rates, 0.0), known], axis=1)
        self.table[node.candidates[positions]] += rows
        self.table[-1] += rows.sum(axis=0)

    def _credit(self, node: Node) -> float:
        return _FIRST / max(len(node.basis), 1000) + _SHARE * node.lp_iterations + self._earned

    def search(self, node: Node, branchings: int) -> Searched:
        lp, solution = node.lp, np.full(len(node.lower), np.nan)
        matrix, proof = lp.derived(scaled), np.array([node.primal_bound, math.inf, math.inf])
        goal = subtree.Goal(
            node.derived(rule_at), lp.offset, witness_at(node), branchings, int(_MOST * self._credit(node))
        )
        answer = new_answer(len(lp.cost), len(lp.lhs))
        is_closed, count, pivots = watched(
            subtree.search, matrix, node.lower, node.upper, node.basis, goal, self.table, answer, solution, proof
        )
        work, is_new = pivots + _SETUP * count, not math.isnan(solution[0])
        self._earned += work * (_REWARD if is_closed and not is_new else -1)
        self.work, self._branchings = self.work + work, self._branchings + count
        bound = Bound(*proof[subtree.EXACT :].tolist()) if is_closed else Bound()
        return Searched(bound, solution if is_new else None, count)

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
        limit = min(affordable, self._most, _MARGIN * self.lead.break_even())
        if not (0.0 < node.gap < self._reach and limit >= _FEWEST and node.lp.complete and self.table[-1].any()):
            return Searched()
        found = self.search(node, int(limit))
        self._learn_reach(node.gap, found, limit)
        return found
