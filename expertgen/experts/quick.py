"""The policy `quick`: strong branching on a shortlist and searches of small subtrees, all in the kernel.

SCIP is told all that they prove. `fast=true` is the same with another policy's shortlist.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.base.parameters import values_of
from expertgen.experts.policy import Agent, best
from expertgen.experts.rules import FULL_STRONG_BRANCHING
from expertgen.experts.subtrees import SubtreeScheduler
from expertgen.scip.needs import DegeneracyLimit, Needs
from expertgen.tree.node import EPSILON, HandOver, Informed, Move, Node

_MOST_LEAD = 2.0  # Where SCIP's children gain so many times what their LPs do, LP gains are no guide.


@dataclass(frozen=True)
class Effort:
    """The parameters of `quick`."""

    verify: int = 10  # the length of the shortlist
    judge: str = "eff-sb"  # the rule that ranks it
    subtree: int = 1000  # The kernel searches below a node for at most this many branchings.
    memory: bool = True  # whether to use what a checkpoint remembers of a series
    degeneracy: float = 0.8  # SCIP decides where this share of the nonbasic columns has no reduced cost.

    def __post_init__(self) -> None:
        require(self.verify >= 1, "verify must be at least 1")
        require_choice("judge", self.judge, FULL_STRONG_BRANCHING)
        require(self.subtree >= 0, "subtree must not be negative")
        require(self.degeneracy >= 0, "degeneracy must not be negative")


def _entanglement(node: Node) -> np.ndarray:
    """(k,): the tight rows that each candidate shares with another, weighted by how fractional it is."""
    lp, is_candidate = node.lp, np.zeros(len(node.lower), bool)
    is_candidate[node.candidates] = True
    entries = np.flatnonzero(is_candidate[lp.indices])
    rows = lp.entry_rows[entries]
    is_shared = (node.tight > 0) & (np.bincount(rows, minlength=len(node.tight)) > 1)
    counts = np.bincount(lp.indices[entries], is_shared[rows], len(is_candidate))
    return counts[node.candidates] * node.distances.prod(axis=1)


class Quick(Agent):
    """Out for the shortest solve, and so no pure oracle. A `guide` draws up the shortlist in its place."""

    def __init__(self, name: str, effort: Effort, guide: Agent | None = None) -> None:
        super().__init__(name)
        needs = guide.needs if guide else Needs()
        require(not needs.native, f"{name}: {needs.native} gives no scores, so it has no fast mode")
        self._effort, self._guide, self._judge = effort, guide, FULL_STRONG_BRANCHING[effort.judge]
        self._scheduler: SubtreeScheduler | None = None
        self._memory = guide.memory if guide and effort.memory else None
        self.seen = guide.seen if guide else frozenset()
        leaves = needs.leaves or self._judge.policy(name).needs.leaves
        self.needs = replace(
            needs, leaves=leaves, informs=True, factors=True, degeneracy=DegeneracyLimit(effort.degeneracy)
        )

    def describe(self) -> dict[str, Any]:
        ranking = {"verify": self._effort.verify} | (
            {} if self._effort.judge == Effort.judge else {"judge": self._effort.judge}
        )
        return self._guide.describe() | ranking | {"fast": True} if self._guide else {"rule": "quick"} | ranking

    def identity(self) -> Any:
        return self._guide and self._guide.identity(), values_of(self._effort), self.oracle.method

    def named(self, name: str) -> Agent:
        twin = copy.copy(self)
        twin.name, twin._guide = name, self._guide and self._guide.named(name)
        return twin

    def refresh(self) -> None:
        if self._guide:
            self._guide.refresh()

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        self._scheduler = None
        if self._guide:
            self._guide.reset(seed)

    def _shortlist(self, node: Node, pseudocosts: np.ndarray) -> np.ndarray:
        """Positions, likely winners first. Half are the most entangled, which pseudocosts may never get to try."""
        moves = np.maximum(pseudocosts * node.distances, EPSILON if self._guide is None else 0.0)
        order = np.argsort(-moves[:, 0] * moves[:, 1], kind="stable")
        if self._guide is None:
            entangled = np.argsort(-_entanglement(node), kind="stable")[: self._effort.verify // 2]
            is_listed = np.isin(order, entangled)
            is_listed[np.flatnonzero(~is_listed)[: self._effort.verify - len(entangled)]] = True
            return order[is_listed]
        self._guide.oracle, self._guide.feature_seconds = self.oracle, self.feature_seconds
        shortlist = self._guide.shortlist(node, self._effort.verify)
        self.feature_seconds = self._guide.feature_seconds
        return order[np.isin(order, shortlist)]

    def scores(self, node: Node) -> np.ndarray:
        shortlist = self._shortlist(node, node.pseudocosts)
        return self._judge(node, self.oracle.probe(node, self._judge.parameters(node), shortlist).gains)

    def move(self, node: Node) -> Move:
        recalled = self._memory.recall(node) if self._memory and self._scheduler is None else None
        if self._scheduler is None or not self._scheduler.fits(node):
            self._scheduler = SubtreeScheduler(len(node.lower), self._effort.subtree)
        scheduler = self._scheduler
        scheduler.gain_ratio.observe(node)
        if scheduler.gain_ratio.ratio > _MOST_LEAD:
            return HandOver()
        searched = scheduler.begin(node, recalled) if recalled else scheduler.attempt(node)
        if searched.is_closed(node):
            unknown = np.full((len(node.candidates), 2), np.nan)
            return Informed(int(node.candidates[0]), node, unknown, unknown, *searched)
        shortlist = self._shortlist(node, scheduler.pseudocosts(node))
        found = self.oracle.probe(node, self._judge.parameters(node), shortlist)
        scheduler.observe(node, shortlist, found.gains)
        position = best(self._judge(node, found.gains))
        variable = int(node.candidates[position])
        scheduler.gain_ratio.predict(node, variable, found.gains[position])
        is_better = searched.solution is None and found.integral.gain < node.gap
        solution = found.integral.solution if is_better else searched.solution
        return Informed(variable, node, found.gains, found.safe_bounds, searched.bound, solution, searched.branchings)
