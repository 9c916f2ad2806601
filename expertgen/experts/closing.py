"""Decides below which nodes the kernel searches by itself, from how its earlier searches in this tree went."""

import math
from typing import NamedTuple

import numpy as np

from expertgen.base.stopping import watched
from expertgen.gains import subtree
from expertgen.gains.claims import new_answer
from expertgen.gains.matrix import scaled
from expertgen.gains.subtree import COUNT, GAIN
from expertgen.tree.node import INTEGER, LP, Node

_FORGIVEN = 1e-4  # of the objective
_STRIDE = 0.999  # SCIP puts its cutoff a little above the next whole number.
X: dict = {}
_CHEAPER = 2.5
_FIRST, _INCOME, _REWARD, _AIM, _GROW = 2e7, 150, 2, 3, 1.01
_SHARE, _SETUP, _MOST = 0.5, 30, 0.75


class Searched(NamedTuple):
    bound: float = -math.inf  # No solution below the node is better.
    solution: np.ndarray | None = None  # (n,): the best integral LP solution that it met
    branchings: int = 0

    def is_closed(self, node: Node) -> bool:
        return self.bound >= node.primal_bound


def _stride(lp: LP) -> float:
    return _STRIDE if np.array_equal(lp.cost, np.where(lp.types <= INTEGER, np.rint(lp.cost), 0.0)) else 0.0


class Closer:
    def __init__(self, columns: int, most: int) -> None:
        self._most, self._earned, self._reach = most, 0, math.inf
        self._work, self._branchings = 2 * _SETUP, 1
        self._table = np.zeros((columns + 1, 4))
        self._told: dict[int, tuple[int, float, float, float, list[float]]] = {}
        self._expected = self._met = 1.0

    def expect(self, node: Node, position: int, gains: np.ndarray) -> None:
        variable = int(node.candidates[position])
        if 0.0 < node.gap < math.inf:
            self._told[node.number] = (
                variable,
                node.solution[variable],
                node.lp_value,
                node.gap,
                gains[position].tolist(),
            )

    def meet(self, node: Node) -> None:
        if node.parent in self._told and node.number not in self._told:
            variable, value, lp_value, gap, gains = self._told[node.parent]
            self._expected += min(gains[int(node.lower[variable] > value)] / gap, 1.0)
            self._met += min((node.lp_value - lp_value) / gap, 1.0)
            X["rho"] = self.lead

    @property
    def lead(self) -> float:
        return self._met / self._expected

    def fits(self, node: Node) -> bool:
        return len(self._table) == len(node.lower) + 1

    def pseudocosts(self, node: Node) -> np.ndarray:
        rows = self._table[node.candidates]
        return np.divide(rows[:, GAIN:COUNT], rows[:, COUNT:], out=node.pseudocosts.copy(), where=rows[:, COUNT:] > 0)

    def observe(self, node: Node, positions: np.ndarray, gains: np.ndarray) -> None:
        rates = np.minimum(gains[positions], max(node.gap, 0.0)) / node.distances[positions]
        known = np.isfinite(rates)
        rows = np.concatenate([np.where(known, rates, 0.0), known], axis=1)
        self._table[node.candidates[positions]] += rows
        self._table[-1] += rows.sum(axis=0)

    def _search(self, node: Node, nodes: int) -> Searched:
        lp, solution = node.lp, np.full(len(node.lower), np.nan)
        matrix = lp.derived(scaled)
        size = min(abs(node.primal_bound), abs(lp.in_file_sense(node.primal_bound) / lp.file_scale))
        cutoff, stride, forgiven = node.primal_bound - lp.offset, lp.derived(_stride), _FORGIVEN * max(size, 1.0)
        unit, pivots = matrix.cost_unit, int(_MOST * self._credit(node))
        goal = subtree.Goal(cutoff / unit, stride / unit, forgiven / unit, nodes, pivots)
        answer = new_answer(len(lp.cost), len(lp.lhs))
        is_closed, count, pivots, cutoff = watched(
            subtree.search, matrix, node.lower, node.upper, node.basis, goal, self._table, answer, solution
        )
        work, is_new = pivots + _SETUP * count, not math.isnan(solution[0])
        self._earned += work * (_REWARD if is_closed and not is_new else -1)
        self._work, self._branchings = self._work + work, self._branchings + count
        bound = float(node.primal_bound if cutoff == goal.cutoff else cutoff * unit + lp.offset)
        return Searched(bound if is_closed else -math.inf, solution if is_new else None, count)

    def _credit(self, node: Node) -> float:
        return _FIRST / max(len(node.basis), 1000) + _SHARE * node.lp_iterations + self._earned

    def attempt(self, node: Node) -> Searched:
        self._earned, self._reach = self._earned + _INCOME, self._reach * _GROW
        limit = min(self._credit(node) / 2 * self._branchings / self._work, self._most)
        if self.lead > 1.0:
            limit = min(limit, _AIM * math.exp(min(math.log(_CHEAPER) * self.lead / (self.lead - 1.0), 20.0)))
        if not (0.0 < node.gap < self._reach and limit >= 10 and node.lp.complete and self._table[-1].any()):
            return Searched()
        found = self._search(node, int(limit))
        is_closed, aim = found.bound > -math.inf, limit / _AIM
        size = max(found.branchings, 3) if is_closed else 4 * limit
        reach = node.gap * math.log(aim) / math.log(size)
        weight = 1.0 if math.isinf(self._reach) or not is_closed else 0.1 + 0.4 * min(size / aim, 1.0)
        if size > aim or reach > self._reach or math.isinf(self._reach):
            self._reach = self._reach ** (1.0 - weight) * reach**weight
        return found
