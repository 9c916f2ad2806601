"""Our experts and features as observation functions, for real Ecole and for `expertgen.ecole` alike.

Each counts the tree's leaves as it goes, so call `extract`, or else `skip`, at every decision.
"""

from typing import Any

import numpy as np

from expertgen.base.defaults import DEFAULT_RULE
from expertgen.base.errors import InputError
from expertgen.data.sample import Sample
from expertgen.experts.policy import tied_best
from expertgen.features.candidates import candidate_features
from expertgen.features.complete import NodeFeatures, node_features
from expertgen.policies import PolicyLike, load_policy
from expertgen.scip.reader import ScipReader
from expertgen.scip.sharing import view_of
from expertgen.tree.node import Node

__all__ = ["ExpertSample", "ExpertScores", "Features", "NodeFeatures"]


class _Observer:
    _always_counts = True

    def __init__(self, rule: PolicyLike = DEFAULT_RULE) -> None:
        self._policy, self._episode = load_policy(rule), -1
        self._reader: ScipReader | None = None

    def before_reset(self, model: Any) -> None:
        self._episode += 1
        self._policy.reset(self._episode)
        # The reader holds the view, and the view keeps Ecole's model alive.
        self._reader = ScipReader(view_of(model), self._always_counts or self._policy.needs_leaves)

    def _node(self) -> Node:
        if self._reader is None:
            raise InputError(f"{type(self).__name__}.before_reset must be called before extract")
        return self._reader.node()

    def skip(self, model: Any, done: bool = False) -> None:
        """Keep count of the leaves at a decision where the observation is not wanted."""
        if not done:
            self._node()


class ExpertScores(_Observer):
    """A rule's score for each variable, NaN where it is no candidate. `np.nanargmax` gives the rule's choice."""

    _always_counts = False

    def extract(self, model: Any, done: bool) -> np.ndarray | None:
        if done:
            return None
        node = self._node()
        of_candidates, scores = self._policy.scores(node), np.full(len(node.lower), np.nan)
        scores[node.candidates] = np.where(tied_best(of_candidates), of_candidates.max(), of_candidates)
        return scores


class ExpertSample(_Observer):
    """The `Sample` that `generate` would store: features, gains, scores, and the choice as its `action`."""

    def extract(self, model: Any, done: bool) -> Sample | None:
        if done:
            return None
        node = self._node()
        label = self._policy.label(node)
        action = int(node.candidates[label.choice])
        return Sample(model.name, self._episode, node, label, action, candidate_features(node))


class Features(_Observer):
    """Features without labels. The tree features have the exponents of `rule`."""

    def extract(self, model: Any, done: bool) -> NodeFeatures | None:
        if done:
            return None
        node = self._node()
        return node_features(node, self._policy.exponents(node))
