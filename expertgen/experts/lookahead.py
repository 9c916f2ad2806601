"""Look-ahead: the best few candidates are scored again with what their children's best branchings gain."""

from dataclasses import dataclass

import numpy as np

from expertgen.base.errors import require
from expertgen.experts.policy import Agent, Label, best
from expertgen.experts.score import Score, StrongBranching
from expertgen.gains.contest import scores
from expertgen.gains.oracle import Children, children_of, vertex_at
from expertgen.tree.node import Node, efficacious, pruning_margin


@dataclass(frozen=True)
class Lookahead(Score):
    """A child's gain grows by `discount` times the mean efficacious gain of its best branching."""

    shortlist: int = 4
    discount: float = 0.7

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.shortlist >= 1, "shortlist must be at least 1")
        require(self.discount <= 1, "discount must be at most 1")

    def policy(self, name: str) -> Agent:
        return LookaheadBranching(name, self)


def _child(node: Node, variable: int, side: int, children: Children) -> Node:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[variable], upper[variable] = node.child_bounds(variable, side)
    vertex = vertex_at(node.lp, lower, upper, children.bases[side], node.lp_value + children.gains[side])
    known = np.ones((len(lower), 2)) * node.pseudocosts.mean(axis=0)
    known[node.candidates] = node.pseudocosts
    return vertex.node(node, pseudocosts=known[vertex.candidates], depth=node.depth + 1)


class LookaheadBranching(StrongBranching):
    """A second score is never below the first, so the shortlist stays ahead of the other candidates."""

    score: Lookahead

    def _next_gain(self, child: Node) -> float:
        if not len(child.candidates):
            return child.gap
        contest = self.score.contest(child)
        gains = self.oracle.contenders(child, contest)
        least, most = np.sort(efficacious(gains[best(scores(contest, gains))], child.gap))
        share = self.score.a_min / (self.score.a_min + self.score.a_max or 1.0)
        return float(least**share * most ** (1 - share))

    def _rescored(self, node: Node, gains: np.ndarray) -> np.ndarray:
        contest, gains = self.score.contest(node), gains.copy()
        first, closed = scores(contest, gains), node.gap - pruning_margin(node.primal_bound)
        if len(first) == 1 or gains[best(first)].min() >= closed:
            return first
        # Rounded, so that noise in the last digits cannot reorder a tie.
        order = np.argsort(-np.round(np.log(np.maximum(first, 1e-300)), 8), kind="stable")
        for k in order[: self.score.shortlist]:
            variable = int(node.candidates[k])
            children = children_of(node, variable)
            for side in (0, 1):
                if gains[k, side] < closed and children.gains[side] < closed:
                    ahead = self._next_gain(_child(node, variable, side, children))
                    gains[k, side] += self.score.discount * ahead if ahead > 0 < self.score.discount else 0.0
        return scores(contest, gains)

    def label_from(self, node: Node, gains: np.ndarray) -> Label:
        return super().label_from(node, gains)._replace(scores=self._rescored(node, gains))

    def __call__(self, node: Node) -> int:
        gains = self.oracle.contenders(node, self.score.contest(node), self.score.shortlist)
        return int(node.candidates[best(self._rescored(node, gains))])
