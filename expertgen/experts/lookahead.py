"""Look-ahead: the best few candidates are scored again with what their children's best branchings gain."""

from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require
from expertgen.experts.descent import child_of, unit_gains
from expertgen.experts.policy import Agent, Label, best, leaders
from expertgen.experts.score import Score, StrongBranching
from expertgen.strong.oracle import children_of
from expertgen.strong.score import scores
from expertgen.tree.cutoff import closing_gain
from expertgen.tree.node import Node, efficacious


@dataclass(frozen=True)
class Lookahead(Score):
    """A child's gain grows by `discount` times the mean efficacious gain of its best branching."""

    kind, reranks = "lookahead", True

    shortlist: int = 4
    discount: float = 0.7

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.shortlist >= 1, "shortlist must be at least 1")
        require(self.discount <= 1, "discount must be at most 1")

    def policy(self, name: str) -> StrongBranching:
        return LookaheadBranching(name, self)


class LookaheadBranching(StrongBranching):
    """A second score is never below the first, so the shortlist stays ahead of the other candidates."""

    score: Lookahead
    relabel = Agent.relabel

    def _next_gain(self, child: Node) -> float:
        if not len(child.candidates):
            return child.gap
        parameters = self.score.parameters(child)
        gains = self.oracle.contenders(child, parameters)
        least, most = np.sort(efficacious(gains[best(scores(parameters, gains))], child.gap))
        share = self.score.a_min / (self.score.a_min + self.score.a_max or 1.0)
        return float(least**share * most ** (1 - share))

    def _rescored(self, node: Node, gains: np.ndarray) -> np.ndarray:
        gains = gains.copy()
        first, closed, known = self.score(node, gains), closing_gain(node), unit_gains(node)
        if len(first) == 1 or gains[best(first)].min() >= closed:
            return first
        for k in leaders(first, self.score.shortlist):
            variable = int(node.candidates[k])
            children = children_of(node, variable)
            for side in (0, 1):
                if gains[k, side] < closed and children.gains[side] < closed:
                    ahead = self._next_gain(child_of(node, variable, side, children, known))
                    gains[k, side] += self.score.discount * ahead if ahead > 0 < self.score.discount else 0.0
        return self.score(node, gains)

    def label_from(self, node: Node, gains: np.ndarray) -> Label:
        return super().label_from(node, gains)._replace(scores=self._rescored(node, gains))

    def leading_scores(self, node: Node, among: np.ndarray | None = None) -> np.ndarray:
        return self._rescored(node, self.leading_gains(node, self.score.shortlist, among))
