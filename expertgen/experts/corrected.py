"""Policies whose ranking a scorer corrects. `improve` makes them."""

from dataclasses import replace
from typing import Any

import numpy as np

from expertgen.base.stopping import watched
from expertgen.bnb.rule import Rule
from expertgen.experts.own_bound import bounded
from expertgen.experts.policy import Agent, Label, predicted_gains
from expertgen.experts.score import StrongBranching
from expertgen.lp.claims import Answer, new_answer
from expertgen.lp.matrix import scaled
from expertgen.scorer.correction import NO_CORRECTION, SHARPNESS, Correction, Opinion, Record, corrected, priors_of
from expertgen.scorer.inputs import Scene
from expertgen.scorer.stored import Scorer
from expertgen.strong.oracle import Oracle, start_of
from expertgen.tree.cutoff import closing_gain
from expertgen.tree.node import LP, Action, Node

_BEHIND = 0.01  # The best candidate that is not listed is this far behind the last that is.


def _answer(lp: LP) -> Answer:
    return new_answer(len(lp.cost), len(lp.lhs))


class Corrected(Agent):
    """A student: the scorer corrects the `opinion` of a policy that solves no LP."""

    scorer: Scorer

    def __init__(self, name: str, base: Agent, scorer: Scorer) -> None:
        self.base, self.scorer, oracle = base, scorer, base.oracle
        super().__init__(name)
        self.oracle = oracle
        self.needs, self.memory, self.seen = replace(base.needs, factors=True), base.memory, base.seen
        self.record: Record = NO_CORRECTION.record  # Training gives it one for each episode.
        self._known: tuple[Any, Correction] = None, NO_CORRECTION

    @property
    def oracle(self) -> Oracle:
        return self.base.oracle

    @oracle.setter
    def oracle(self, oracle: Oracle) -> None:
        self.base = self.base.named(self.base.name)  # A copy of this policy shares its base until now.
        self.base.oracle = oracle

    def describe(self) -> dict[str, Any]:
        return self.base.describe() | {"scorer": self.scorer.table}

    def identity(self) -> Any:
        return self.base.identity(), self.scorer.table

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        self.base.reset(seed)

    def exponents(self, node: Node) -> tuple[float, float]:
        return self.base.exponents(node)

    def _correction(self, lp: LP) -> Correction:
        if self._known[0] != lp.names:
            self._known = lp.names, self.scorer.correction(lp)
        return self._known[1]._replace(record=self.record) if len(self.record.decisions) else self._known[1]

    def compiled(self, root: Node) -> Rule | None:
        rule = self.base.compiled(root)
        return None if rule is None or len(rule.pseudocosts) else rule._replace(correction=self._correction(root.lp))

    def _logits(self, node: Node, priors: np.ndarray, gains: np.ndarray, has_gains: bool) -> np.ndarray:
        """(k,). The candidates that are not listed follow in the order of their priors."""
        matrix, start = node.lp.derived(scaled), node.derived(start_of)
        if start is None:
            return priors
        gap = closing_gain(node) / matrix.cost_unit
        scene = Scene(
            start.lower, start.upper, start.value, start.reduced, node.basis, node.candidates, node.depth, gap
        )
        opinion = Opinion(priors, np.ascontiguousarray(gains / matrix.cost_unit), node.pseudocosts, has_gains)
        listed, own = watched(
            corrected, matrix, start, self._correction(node.lp), scene, opinion, node.number, node.lp.derived(_answer)
        )
        logits = np.minimum(priors - priors[listed[-1]], 0.0) + (own.min() - _BEHIND)
        logits[listed] = own
        return logits

    def scores(self, node: Node) -> np.ndarray:
        is_forced = len(node.candidates) == 1 and not len(self.record.decisions)
        return np.zeros(1) if is_forced else self.base.checked(self, node)

    def leading(self, node: Node, count: int) -> np.ndarray:
        self.base.feature_seconds = self.feature_seconds
        priors, gains = self.base.opinion(node)
        self.feature_seconds = self.base.feature_seconds
        has_gains = gains is not None or node.depth > 0
        return self._logits(node, priors, predicted_gains(node) if gains is None else gains, has_gains)


class CorrectedTeacher(Corrected):
    """The scorer corrects a strong branching rule. Its scores are on the scale of that rule's, with 1 for the best."""

    base: StrongBranching
    is_strong_branching = True

    @property
    def can_relabel(self) -> bool:
        return self.base.can_relabel

    def _rescored(self, node: Node, scores: np.ndarray, gains: np.ndarray) -> np.ndarray:
        logits = self._logits(node, priors_of(scores), gains, True)
        return np.exp((logits - logits.max()) / SHARPNESS)

    def _relabelled(self, node: Node, label: Label) -> Label:
        return label._replace(scores=self._rescored(bounded(node, label.bound), label.scores, label.lp_gains))

    def label(self, node: Node) -> Label:
        return self._relabelled(node, self.base.label(node))

    def relabel(self, node: Node, gains: np.ndarray, bound: float | None = None) -> Label:
        return self._relabelled(node, self.base.relabel(node, gains, bound))

    def scores(self, node: Node) -> np.ndarray:
        return self.label(node).scores

    leading = Agent.leading

    def __call__(self, node: Node) -> Action:
        label = self.base.leading_label(node, self.scorer.sight.listed)
        return int(node.candidates[self._relabelled(node, label).choice])

    def leading_scores(self, node: Node, among: np.ndarray) -> np.ndarray:
        """As those of a `StrongBranching`."""
        gains = self.base.leading_gains(node, self.scorer.sight.listed, among)
        return self._rescored(node, self.base.score(node, gains), gains)


def correcting(name: str, base: Agent, scorer: Scorer) -> Corrected:
    return (CorrectedTeacher if base.is_strong_branching else Corrected)(name, base, scorer)
