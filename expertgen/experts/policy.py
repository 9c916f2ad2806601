"""The protocol that experts, baselines and networks share, so that any can label, explore or be evaluated."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from expertgen.base.errors import require
from expertgen.bnb.rule import Rule
from expertgen.experts.memory import Memory
from expertgen.scip.needs import Needs
from expertgen.scorer.stored import Scorer
from expertgen.strong.oracle import Oracle
from expertgen.strong.score import TIE
from expertgen.tree.node import EPSILON, Action, Move, Node


def tied_best(scores: np.ndarray) -> np.ndarray:
    """(k,) bool: the candidates whose score equals the best."""
    top = float(scores.max())
    return scores >= (top * (1.0 - TIE) if top > 0 else top * (1.0 + TIE))


def best(scores: np.ndarray) -> int:
    """The position of the best score. Candidates ascend, so the lowest variable index wins a tie."""
    return int(tied_best(scores).argmax())


def leaders(scores: np.ndarray, count: int) -> np.ndarray:
    """The positions of the best positive scores, in order. Noise in the last digits cannot reorder a tie."""
    return np.argsort(-np.round(np.log(np.maximum(scores, 1e-300)), 8), kind="stable")[:count]


def predicted_gains(node: Node) -> np.ndarray:
    """(k, 2): by the engine's pseudocosts."""
    return np.maximum(node.pseudocosts * node.distances, EPSILON)


class Label(NamedTuple):
    """All that a policy says about a node."""

    lp_gains: np.ndarray  # (k, 2): down and up
    estimated: np.ndarray  # (k, 2) bool: which of those gains are not exact
    scores: np.ndarray  # (k,)
    exponents: tuple[float, float]  # a0, a1
    bound: float | None = None  # the primal bound that the scores used, if the expert has one of its own

    @property
    def choice(self) -> int:
        """A position in the node's candidates."""
        return best(self.scores)


class Policy:
    """A branching rule. Subclass it and define `scores`. No LP is solved unless it calls `gains_of`."""

    needs_leaves = False
    """Whether it reads `node.leaves`, which cost two LPs a node under SCIP."""

    def scores(self, node: Node) -> np.ndarray:
        """(k,): one for each of `node.candidates`, and higher is better."""
        raise NotImplementedError

    def reset(self, seed: int = 0) -> None:
        """Called before each episode, with its seed."""

    def __call__(self, node: Node) -> Action:
        """The variable to branch on."""
        return int(node.candidates[best(np.asarray(self.scores(node), float))])


class Agent(Policy):
    """A policy with all that the commands ask of it. `load_policy` makes one of anything that can branch."""

    needs = Needs()
    is_strong_branching = False  # Such a policy is the reference of an evaluation, unless another is named.
    feature_seconds = 0.0  # spent on features since `reset`
    seen: frozenset[str] = frozenset()  # the first 12 digits of the hashes of the instances that it learnt from
    memory: Memory | None = None  # of the series that it learnt from
    scorer: Scorer | None = None  # that `improve` gave it

    def __init__(self, name: str) -> None:
        self.name, self.oracle = name, Oracle()
        self.scip_params: dict[str, Any] = {}  # from its `settings=`, for its own runs in an evaluation

    @property
    def needs_leaves(self) -> bool:
        return self.needs.leaves

    @needs_leaves.setter
    def needs_leaves(self, wanted: bool) -> None:
        self.needs = replace(self.needs, leaves=wanted)

    def named(self, name: str) -> "Agent":
        """A copy whose messages have this name."""
        twin = copy.copy(self)
        twin.name = name
        return twin

    def refresh(self) -> None:
        """Take in what a user has changed since it was loaded."""

    def exponents(self, node: Node) -> tuple[float, float]:
        """The `a0` and `a1` of its score."""
        return 0.0, 0.0

    def shortlist(self, node: Node, count: int) -> np.ndarray:
        """The positions of its best `count` candidates, ascending."""
        if len(node.candidates) <= count:
            return np.arange(len(node.candidates))
        return np.sort(np.argsort(-self.leading(node, count), kind="stable")[:count])

    def checked(self, ranker: "Agent", node: Node) -> np.ndarray:
        """(k,): the scores of this policy, or of one that corrects it, after any check that it makes of the best."""
        return ranker.leading(node, 0)

    def leading(self, node: Node, count: int) -> np.ndarray:
        """(k,): scores that put the same `count` candidates first as `scores` does."""
        return self.scores(node)

    def refuse_settings(self) -> None:
        """Where it does not have a search of its own."""
        require(not self.scip_params, f"{self.name}: settings= is for evaluate and solve; see --scip-settings")

    def describe(self) -> dict[str, Any]:
        """What determines the decisions, as a dataset records it."""
        return {"rule": self.name}

    def identity(self) -> Any:
        """What must be equal for a journal to reuse a run."""
        return self.describe(), self.oracle.method

    def reset(self, seed: int = 0) -> None:
        self.feature_seconds = 0.0

    def move(self, node: Node) -> Move:
        """Its decision in a solve of its own, where it need not be a pure oracle."""
        return self(node)

    def compiled(self, root: Node) -> Rule | None:
        """The same decisions as data, for a search of our own from this root. Called after `reset`."""
        return None

    def opinion(self, node: Node) -> tuple[np.ndarray, np.ndarray | None]:
        """For a scorer to correct: (k,) logits, and the (k, 2) gains that it predicts, if it does."""
        raise NotImplementedError

    def label(self, node: Node) -> Label:
        """Scores, with every candidate's gains."""
        gains = self.oracle.gains(node)
        return Label(gains, np.zeros(gains.shape, bool), self.scores(node), (0.0, 0.0))

    @property
    def can_relabel(self) -> bool:
        return type(self).relabel is not Agent.relabel

    def relabel(self, node: Node, gains: np.ndarray, bound: float | None = None) -> Label:
        """The label for a stored node with these exact gains and own bound, for the experts that need nothing else."""
        raise NotImplementedError


def resetting(decide: Callable[[Node], Move], seed: int, *policies: Agent) -> Callable[[Node], Move]:
    """`decide`, for one episode of these policies. They are reset now, and again in each new tree after a restart."""
    tree: int | None = None

    def reset() -> None:
        for policy in policies:
            spent = policy.feature_seconds
            policy.reset(seed)
            policy.feature_seconds = 0.0 if tree is None else spent

    def after_reset(node: Node) -> Move:
        nonlocal tree
        if tree not in (None, node.restarts):
            reset()
        tree = node.restarts
        return decide(node)

    reset()
    return after_reset
