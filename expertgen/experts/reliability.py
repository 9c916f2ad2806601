"""Reliability branching: the score on pseudocost estimates, strong branching where those are not trusted."""

from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require
from expertgen.bnb.pseudocosts import new_table, observe_all, rates_of, unreliable
from expertgen.bnb.rule import Rule
from expertgen.experts.own_bound import bounded
from expertgen.experts.policy import Agent, Label
from expertgen.experts.score import Score, StrongBranching
from expertgen.lp.claims import NO_LIMIT
from expertgen.tree.node import Node


@dataclass(frozen=True)
class Reliability(Score):
    """The limits are floats so that each can be `inf`."""

    kind = "reliability"

    reliability: float = 8.0  # observations on each side that make a pseudocost reliable
    max_candidates: float = 100.0  # strong-branched at one node
    max_pivots: float = 500.0  # for one child

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.max_pivots >= 1, "max_pivots must be at least 1, or inf for no limit")

    def policy(self, name: str) -> StrongBranching:
        return ReliabilityBranching(name, self)


class ReliabilityBranching(StrongBranching):
    """Keeps pseudocosts of its own, from its strong branching and from the children of its choices."""

    score: Reliability
    _pseudocosts: np.ndarray | None = None

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        self._pseudocosts = None

    def _observe(
        self, node: Node, known: np.ndarray, positions: np.ndarray, pivots: int
    ) -> tuple[np.ndarray, np.ndarray]:
        variables, distances = node.candidates[positions], node.distances[positions]
        gains, limited = self._own.gains(self.oracle, node, variables, pivots)
        observe_all(known, variables, gains, distances, np.inf)
        return gains, limited

    def _table(self, node: Node) -> np.ndarray:
        if self._pseudocosts is None or len(self._pseudocosts) != len(node.lower) + 1:
            self._pseudocosts = new_table(len(node.lower))
        return self._pseudocosts

    def compiled(self, root: Node) -> Rule | None:
        score, rule = self.score, self._compiled_score(root)
        limits = int(min(score.max_candidates, NO_LIMIT)), int(min(score.max_pivots, NO_LIMIT))
        return rule and rule._replace(
            probes=limits[0], reliability=float(score.reliability), pseudocosts=self._table(root), pivots=limits[1]
        )

    def label(self, node: Node) -> Label:
        rule, known = self.score, self._table(node)
        gains = rates_of(known, node.candidates) * node.distances
        estimated, guesses = np.ones(gains.shape, bool), rule(bounded(node, self._own.at(node)), gains)
        most = int(min(rule.max_candidates, NO_LIMIT))
        chosen = unreliable(known, node.candidates, guesses, float(rule.reliability), most)
        if len(chosen):
            gains[chosen], estimated[chosen] = self._observe(node, known, chosen, int(min(rule.max_pivots, NO_LIMIT)))
        bound = self._own.at(node)
        label = Label(gains, estimated, rule(bounded(node, bound), gains), rule.exponents(node), bound)
        if label.choice not in chosen:
            self._observe(node, known, np.array([label.choice]), NO_LIMIT)
        return label

    def leading_label(self, node: Node, keep: int) -> Label:
        return self.label(node)

    __call__, relabel = Agent.__call__, Agent.relabel
