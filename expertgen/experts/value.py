"""The value teacher: of strong branching's best few, the candidate whose children should have the smallest subtrees."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from expertgen.base.errors import require
from expertgen.base.files import read_toml
from expertgen.base.parameters import updated
from expertgen.base.shipped import VALUE_MODEL
from expertgen.experts.descent import child_of, unit_gains
from expertgen.experts.policy import Label, leaders
from expertgen.experts.score import Score, StrongBranching
from expertgen.experts.ties import separated
from expertgen.experts.value_model import ValueModel, inputs_of, unit_of
from expertgen.strong.oracle import children_of
from expertgen.strong.score import scores
from expertgen.tree.cutoff import closing_gain
from expertgen.tree.node import Node

_LEAST_UNIT = 10.0  # in epsilons; smaller gains say nothing about a subtree
_BELOW = 0.999  # A candidate that only just missed a step must not tie with one that passed it.


@cache
def general_model() -> ValueModel:
    return ValueModel.from_table(read_toml(VALUE_MODEL)["model"], "value-sb")


@dataclass(frozen=True)
class Value(Score):
    """The score only draws up the shortlist."""

    kind, reranks = "value", True

    shortlist: int = 5
    lookahead: int = 12  # candidates that are strong-branched in a child; 0 for no look-ahead
    margin: float = 0.1  # Look ahead from the candidates whose predicted subtree is within this share of the least.
    model: ValueModel = field(default_factory=general_model, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.shortlist >= 1, "shortlist must be at least 1")

    def policy(self, name: str) -> StrongBranching:
        return ValueBranching(name, self)

    def changed(self, changes: Mapping[str, Any], owner: str) -> Score:
        model = ValueModel.from_table(changes["model"], owner) if "model" in changes else self.model
        return updated(replace(self, model=model), {key: changes[key] for key in changes if key != "model"}, owner)

    def tables(self) -> str:
        return self.model.text()

    def for_students(self) -> Score:
        return self


def _rescored(ranking: np.ndarray, positions: np.ndarray, new: np.ndarray) -> np.ndarray:
    """`ranking` with new scores for its best, and the others below those in their old proportions."""
    result = np.minimum(ranking / ranking[positions].min(), _BELOW) * new.min()
    result[positions] = new
    return result


class ValueBranching(StrongBranching):
    """A shortlisted candidate's score is one over the predicted branchings from the node on."""

    score: Value

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"model": self.score.model.table()}

    def _best_gains(self, child: Node) -> np.ndarray:
        """(2,): of the best branching among the child's most promising. An integral child has nothing left."""
        if not len(child.candidates):
            return np.full(2, np.inf)
        parameters = self.score.parameters(child)
        likely = leaders(scores(parameters, child.pseudocosts * child.distances), self.score.lookahead)
        gains = self.oracle.contenders(child, parameters, among=likely)
        return np.minimum(gains[leaders(scores(parameters, gains), 1)[0]], child.gap)

    def ahead(self, node: Node, gains: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(s, 2, 2): what the next branching gains in each child of these candidates."""
        result, known = np.full((len(positions), 2, 2), np.inf), unit_gains(node, gains)
        for of_children, k in zip(result, positions, strict=True):
            variable, open_sides = int(node.candidates[k]), np.flatnonzero(gains[k] < closing_gain(node)).tolist()
            children = children_of(node, variable)
            for side in open_sides:
                if children.gains[side] < closing_gain(node):
                    of_children[side] = self._best_gains(child_of(node, variable, side, children, known, fix=True))
        return result

    def listed(self, node: Node, gains: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Its positions and the model's unit; None where the score `first` has to decide."""
        positions = leaders(first, self.score.shortlist)
        positions = positions[first[positions] > 0]
        if len(positions) < 2 or gains[positions[0]].min() >= closing_gain(node) or first.max() == np.inf:
            return None
        unit = unit_of(node, gains[positions])
        return (positions, unit) if unit > _LEAST_UNIT * self.score.epsilon else None

    def _worth(self, node: Node, gains: np.ndarray, unit: float, ahead: np.ndarray | None = None) -> np.ndarray:
        sizes = self.score.model.sizes(inputs_of(node, gains, unit, ahead))
        return 1.0 / (1.0 + (sizes * (gains < closing_gain(node))).sum(axis=1))

    def _ranking(self, node: Node, gains: np.ndarray) -> np.ndarray:
        rule, first = self.score, self.score(node, gains)
        if (listed := self.listed(node, gains, first)) is None:
            return first
        positions, unit = listed
        worth = self._worth(node, gains[positions], unit)
        ranking, close = _rescored(first, positions, worth), positions[worth * (1 + rule.margin) >= worth.max()]
        if rule.lookahead and len(close) > 1:
            ranking = _rescored(ranking, close, self._worth(node, gains[close], unit, self.ahead(node, gains, close)))
        return separated(ranking, rule.ties, node)

    def label_from(self, node: Node, gains: np.ndarray) -> Label:
        return super().label_from(node, gains)._replace(scores=self._ranking(node, gains))

    def leading_scores(self, node: Node, among: np.ndarray | None = None) -> np.ndarray:
        # The look-ahead picks its candidates by all the gains here.
        keep = len(node.candidates) if self.score.lookahead else self.score.shortlist
        return self._ranking(node, self.leading_gains(node, keep, among))
