"""The policy `quick`: strong branching on a shortlist, searches of small subtrees, and a race for the whole tree.

SCIP is told all that they prove. `fast=true` is the same with another policy's shortlist.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.base.parameters import values_of
from expertgen.bnb.pseudocosts import new_table, observe_all, rates_of
from expertgen.bnb.rule import PROBING, PSEUDOCOST, Rule
from expertgen.experts import work
from expertgen.experts.gain_ratio import GainRatio
from expertgen.experts.memory import Memory
from expertgen.experts.policy import Agent, best
from expertgen.experts.race import Race
from expertgen.experts.rules import FULL_STRONG_BRANCHING
from expertgen.experts.subtrees import SubtreeScheduler
from expertgen.experts.work import Searched
from expertgen.scip.needs import DegeneracyLimit, Needs
from expertgen.scorer.stored import Scorer
from expertgen.tree.cutoff import closes, cutoff_below, rule_at
from expertgen.tree.node import EPSILON, HandOver, Informed, Move, Node, snapped

_MOST_GAIN_RATIO = 2.0  # Where SCIP's children gain so many times what their LPs do, LP gains are no guide.


@dataclass(frozen=True)
class Effort:
    """The parameters of `quick`."""

    verify: int = 10  # the length of the shortlist
    judge: str = "eff-sb"  # the rule that ranks it
    subtree: int = 3000  # the most branchings of a search below one of SCIP's nodes; 0 for no searches and no race
    memory: bool = True  # whether to use what a checkpoint remembers of a series
    degeneracy: float = 0.8  # SCIP decides where this share of the nonbasic columns has no reduced cost.

    def __post_init__(self) -> None:
        require(self.verify >= 1, "verify must be at least 1")
        require_choice("judge", self.judge, FULL_STRONG_BRANCHING)
        require(self.subtree >= 0, "subtree must not be negative")
        require(self.degeneracy >= 0, "degeneracy must not be negative")


@dataclass
class _Tree:
    """What `quick` keeps for one of SCIP's trees. Its probes and its searches share the pseudocosts."""

    pseudocosts: np.ndarray
    rule: Rule
    gain_ratio: GainRatio
    subtrees: SubtreeScheduler
    head_start: float  # the race's
    race: Race | None = None
    work: float = 0.0  # of the decisions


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
    """Out for the shortest solve, and so no pure oracle. A `guide` draws up the shortlist in its place.

    A `scorer` decides within its searches.
    """

    def __init__(
        self,
        name: str,
        effort: Effort,
        guide: Agent | None = None,
        memory: Memory | None = None,
        scorer: Scorer | None = None,
    ) -> None:
        super().__init__(name)
        needs = guide.needs if guide else Needs()
        require(not needs.native, f"{name}: {needs.native} gives no scores, so it has no fast mode")
        self.effort, self._guide, self._judge = effort, guide, FULL_STRONG_BRANCHING[effort.judge]
        self._tree: _Tree | None = None
        self.memory, self.scorer = (guide.memory if guide else memory) if effort.memory else None, scorer
        self.seen = guide.seen if guide else frozenset()
        leaves = needs.leaves or self._judge.policy(name).needs.leaves
        self.needs = replace(
            needs, leaves=leaves, informs=True, factors=True, degeneracy=DegeneracyLimit(effort.degeneracy)
        )

    def describe(self) -> dict[str, Any]:
        ranking = {"verify": self.effort.verify} | (
            {} if self.effort.judge == Effort.judge else {"judge": self.effort.judge}
        )
        return self._guide.describe() | ranking | {"fast": True} if self._guide else {"rule": "quick"} | ranking

    def identity(self) -> Any:
        own = self._guide and self._guide.identity(), values_of(self.effort), self.oracle.method
        return own if self._guide else (*own, self.scorer and self.scorer.table, self.memory and self.memory.digest)

    def search_rule(self, root: Node) -> Rule:
        return PSEUDOCOST._replace(correction=self.scorer.correction(root.lp)) if self.scorer else PROBING

    def named(self, name: str) -> Agent:
        twin = copy.copy(self)
        twin.name, twin._guide = name, self._guide and self._guide.named(name)
        return twin

    def refresh(self) -> None:
        if self._guide:
            self._guide.refresh()

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        self._tree = None
        if self._guide:
            self._guide.reset(seed)

    def _shortlist(self, node: Node, pseudocosts: np.ndarray) -> np.ndarray:
        """Positions, likely winners first. Half are the most entangled, which pseudocosts may never get to try."""
        moves = np.maximum(pseudocosts * node.distances, EPSILON if self._guide is None else 0.0)
        order = np.argsort(-moves[:, 0] * moves[:, 1], kind="stable")
        if self._guide is None:
            entangled = np.argsort(-_entanglement(node), kind="stable")[: self.effort.verify // 2]
            is_listed = np.isin(order, entangled)
            is_listed[np.flatnonzero(~is_listed)[: self.effort.verify - len(entangled)]] = True
            return order[is_listed]
        self._guide.oracle, self._guide.feature_seconds = self.oracle, self.feature_seconds
        shortlist = self._guide.shortlist(node, self.effort.verify)
        self.feature_seconds = self._guide.feature_seconds
        return order[np.isin(order, shortlist)]

    def scores(self, node: Node) -> np.ndarray:
        shortlist = self._shortlist(node, node.pseudocosts)
        return self._judge(node, self.oracle.probe(node, self._judge.parameters(node), shortlist).gains)

    def _begin(self, root: Node) -> Searched:
        """Set up for a tree, and look for a solution where a memory suggests."""
        recalled, may_search = self.memory.recall(root) if self.memory else None, self.effort.subtree > 0
        table, gain_ratio = recalled.table if recalled else new_table(len(root.lower)), GainRatio()
        head_start = recalled.pivots * work.of_pivot(root) if recalled else 0.0
        rule = self.search_rule(root)
        self._tree = _Tree(
            table, rule, gain_ratio, SubtreeScheduler(table, rule, gain_ratio, self.effort.subtree), head_start
        )
        return recalled.search_box(root)[0] if recalled and may_search and root.lp.complete else Searched()

    def _probe(self, node: Node, tree: _Tree, searched: Searched) -> Informed:
        if closes(node.derived(rule_at), node.primal_bound, searched.bound):
            unknown = np.full((len(node.candidates), 2), np.nan)
            return Informed(int(node.candidates[0]), node, unknown, unknown, *searched)
        shortlist = self._shortlist(node, rates_of(tree.pseudocosts, node.candidates, node.pseudocosts))
        gains, safe_bounds, _, integral = self.oracle.probe(node, self._judge.parameters(node), shortlist)
        observe_all(tree.pseudocosts, node.candidates, gains, node.distances, max(node.gap, 0.0))
        position = best(self._judge(node, gains))
        variable = int(node.candidates[position])
        tree.gain_ratio.predict(node, variable, gains[position])
        solution = integral.solution if searched.solution is None and integral.gain < node.gap else searched.solution
        return Informed(variable, node, gains, safe_bounds, searched.bound, solution, searched.branchings)

    def _race(self, tree: _Tree, move: Informed) -> Informed:
        """It begins once the root is branched on, since until then SCIP may tighten the root and restart."""
        node, tree.work = move.node, tree.work + work.of_decision(move.node)
        so_far = work.of_scip(node) + tree.work + tree.subtrees.work
        if tree.race is None and node.depth == 0 and not np.any(move.safe_bounds >= node.gap):
            tree.race = Race(node, tree.pseudocosts, tree.rule, so_far, tree.head_start)
        if tree.race is None:
            return move
        if move.solution is not None:
            cutoff = cutoff_below(node.derived(rule_at), float(node.lp.cost @ snapped(node.lp, move.solution)))
            node = replace(node, primal_bound=min(node.primal_bound, cutoff + node.lp.offset))
        bound, solution, branchings = tree.race.take_turn(node, so_far)
        solution = move.solution if solution is None else solution
        return move._replace(solution=solution, branchings=move.branchings + branchings, tree_bound=bound)

    def move(self, node: Node) -> Move:
        is_new = self._tree is None or len(self._tree.pseudocosts) != len(node.lower) + 1  # A pricer adds columns.
        found = self._begin(node) if is_new else Searched()
        tree = self._tree
        assert tree is not None
        tree.gain_ratio.observe(node)
        if tree.gain_ratio.ratio > _MOST_GAIN_RATIO:
            return HandOver()
        if not (self.effort.subtree and node.lp.complete):
            return self._probe(node, tree, found)
        if node.depth > 0:
            found = tree.subtrees.attempt(node, tree.race is not None and tree.race.is_stalled(node))
        return self._race(tree, self._probe(node, tree, found))
