"""The one score of all strong branching rules, and the expert that ranks by it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.base.parameters import updated, values_of
from expertgen.bnb.rule import PSEUDOCOST, Rule
from expertgen.experts import asymmetry
from expertgen.experts.own_bound import OwnBound, bounded
from expertgen.experts.policy import Agent, Label, best
from expertgen.experts.ties import check_ties, ranks, separated
from expertgen.lp.claims import NO_LIMIT
from expertgen.scip.needs import Needs
from expertgen.strong.formula import ASYMMETRIES, GAINS, PRODUCT, Formula, exponents_at, last_refresh, parameters_at
from expertgen.strong.score import ScoreParameters, scores
from expertgen.tree.node import EPSILON, LP, Action, Node

_REALS = "a_min", "a_max", "a0", "a1", "epsilon", "pruned", "eta", "switch", "card_weight"


@dataclass(frozen=True)
class Score:
    """`g0^a0 · g1^a1 · min(g0, g1)^a_min · max(g0, g1)^a_max` of the two children's gains."""

    kind: ClassVar[str] = "score"  # as a dataset records it
    reranks: ClassVar[bool] = False  # whether the expert goes on to rank the best candidates in another way

    gains: str = "efficacious"  # or "lp", or "prune": infinite for a child that the bound prunes
    a_min: float = 0.3
    a_max: float = 0.7
    asymmetry: str = "none"  # or "cardinality", or one of `asymmetry.TRACKED`
    eta: float = 0.15  # the largest exponent that last assignment gives
    min_leaves: int = 10
    refresh: int = 50  # nodes between updates of the exponents
    switch: float = 0.05  # "pruning-aware" counts all leaves while fewer are infeasible or integral
    grouped: bool = False  # track leaves for each group of variables
    card_weight: float = 0.25
    a0: float = 0.0  # added to the exponents that `asymmetry` gives
    a1: float = 0.0
    schedule: float = 0.0  # the relative gap from which a_min = a_max = 0.5; 0 keeps them fixed
    pruned: float = 1.0  # the efficacious gain of a pruned child, in gaps
    epsilon: float = EPSILON
    ties: str = "index"  # or some of `ties.TIES`, joined by +
    own_bound: bool = False  # whether integral children lower the primal bound that the score sees

    def __post_init__(self) -> None:
        require_choice("kind of gains", self.gains, GAINS)
        require_choice("asymmetry", self.asymmetry, ASYMMETRIES)
        check_ties(self.ties)
        for key, value in values_of(self).items():
            require(not isinstance(value, int | float) or value >= 0, f"{key} must not be negative, got {value}")
        for key in ("a_min", "a_max", "eta", "card_weight", "a0", "a1"):
            require(getattr(self, key) <= 2, f"{key} must be at most 2, got {getattr(self, key)}")
        require(self.refresh >= 1, "refresh must be at least 1")
        require(self.pruned >= 1, "pruned must be at least 1")
        require(0 < self.epsilon < math.inf, "epsilon must be positive")

    def policy(self, name: str) -> "StrongBranching":
        return StrongBranching(name, self)

    def changed(self, changes: Mapping[str, Any], owner: str) -> "Score":
        """With the parameters of a rule file or a dataset."""
        return updated(self, changes, owner)

    def tables(self) -> str:
        """What a rule file has after its lines of parameters."""
        return ""

    def for_students(self) -> "Score":
        """The kind of score by which a student of this expert ranks, with its defaults."""
        return Score()

    def formula(self, lp: LP) -> Formula:
        """All but `grouped`, `schedule`, `ties` and `own_bound`."""
        has_row = self.asymmetry == "cardinality"
        variables, limit = lp.derived(asymmetry.cardinality_row) if has_row else (PRODUCT.card_variables, 0.0)
        reals = {name: float(getattr(self, name)) for name in _REALS}
        return PRODUCT._replace(
            gains=GAINS.index(self.gains),
            asymmetry=ASYMMETRIES.index(self.asymmetry),
            min_leaves=min(self.min_leaves, NO_LIMIT),
            refresh=min(self.refresh, NO_LIMIT),
            card_limit=limit,
            card_variables=variables,
            **reals,  # type: ignore[arg-type]
        )

    def exponents(self, node: Node) -> tuple[float, float]:
        """`a0` and `a1` for the whole tree."""
        is_tracked = self.asymmetry in asymmetry.TRACKED
        counts = node.leaves.counts(last_refresh(node.tree_size, self.refresh)) if is_tracked else ()
        return exponents_at(self.formula(node.lp), counts, node.lower, node.upper)

    def parameters(self, node: Node) -> ScoreParameters:
        """This score at `node`."""
        formula, exponents = self.formula(node.lp), np.empty((len(node.candidates), 2))
        exponents[:, 0], exponents[:, 1] = self.exponents(node)
        if self.grouped and self.asymmetry in asymmetry.TRACKED:
            groups, size = node.lp.groups, last_refresh(node.tree_size, self.refresh)
            counts = node.leaves.group_counts(size, groups.max() + 1)[groups[node.candidates]]
            exponents[:] = [exponents_at(formula, of_group, node.lower, node.upper) for of_group in counts.tolist()]
        if self.schedule:
            evenness = min(1.0, node.relative_gap / self.schedule)
            a_min, a_max = self.a_min + evenness * (0.5 - self.a_min), self.a_max + evenness * (0.5 - self.a_max)
            formula = formula._replace(a_min=a_min, a_max=a_max)
        return parameters_at(formula, node.lp_value, node.primal_bound, exponents)

    def __call__(self, node: Node, gains: np.ndarray) -> np.ndarray:
        """(k,): the scores of the node's candidates, from their (k, 2) LP gains."""
        return separated(scores(self.parameters(node), gains), self.ties, node)


class StrongBranching(Agent):
    """Full strong branching. A pure oracle: it fixes no variable and finds no solution."""

    is_strong_branching = True

    def __init__(self, name: str, score: Score) -> None:
        super().__init__(name)
        self.score, self.needs = score, Needs(leaves=score.asymmetry in asymmetry.TRACKED)
        self._own = OwnBound(score.own_bound)

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        self._own = OwnBound(self.score.own_bound)

    def describe(self) -> dict[str, Any]:
        values = {key: "inf" if value == math.inf else value for key, value in values_of(self.score).items()}
        for key in ("ties", "own_bound"):  # The format leaves these out where they have their defaults.
            if values[key] == getattr(Score, key):
                del values[key]
        return {"rule": self.score.kind, **values}

    def exponents(self, node: Node) -> tuple[float, float]:
        return self.score.exponents(node)

    def compiled(self, root: Node) -> Rule | None:
        return None if self.score.reranks else self._compiled_score(root)

    def _compiled_score(self, root: Node) -> Rule | None:
        score = self.score
        if score.grouped or score.schedule or score.ties != "index" or self.oracle.method == "solver":
            return None
        return PSEUDOCOST._replace(is_strong=True, formula=score.formula(root.lp)._replace(own=self._own.array(root)))

    def relabel(self, node: Node, gains: np.ndarray, bound: float | None = None) -> Label:
        return self.label_from(bounded(node, bound), gains)._replace(bound=bound)

    def scores(self, node: Node) -> np.ndarray:
        return self.label(node).scores

    def label(self, node: Node) -> Label:
        may_fall = self._own.may_fall(node)
        gains = self._own.gains(self.oracle, node, node.candidates)[0] if may_fall else self.oracle.gains(node)
        return StrongBranching.relabel(self, node, gains, self._own.at(node))

    def label_from(self, node: Node, gains: np.ndarray) -> Label:
        """The label for these exact gains."""
        return Label(gains, np.zeros(gains.shape, bool), self.score(node, gains), self.score.exponents(node))

    def leading_gains(self, node: Node, keep: int = 1, among: np.ndarray | None = None) -> np.ndarray:
        """(k, 2): as much of the gains as it takes to rank the best `keep`, of all or of the positions `among`."""
        order = None if self.score.ties == "index" else ranks(self.score.ties, node)
        return self.oracle.contenders(node, self.score.parameters(node), keep, among, order)

    def leading_scores(self, node: Node, among: np.ndarray | None = None) -> np.ndarray:
        """(k,): scores of which only the best is sure to be the label's."""
        return self.score(node, self.leading_gains(node, among=among))

    def leading_label(self, node: Node, keep: int) -> Label:
        """`label`, as far as it takes to rank the best `keep` candidates."""
        if self.score.reranks or self._own.may_fall(node):
            return self.label(node)
        scored = bounded(node, bound := self._own.at(node))
        return self.label_from(scored, self.leading_gains(scored, keep))._replace(bound=bound)

    def __call__(self, node: Node) -> Action:
        return self.choice(node)

    def choice(self, node: Node) -> int:
        """The variable, from no more pivots than that takes."""
        if self._own.may_fall(node):
            return int(node.candidates[self.label(node).choice])
        scored = bounded(node, self._own.at(node))
        return int(node.candidates[best(self.leading_scores(scored)) if len(node.candidates) > 1 else 0])
