"""Rules that ask our kernel for no child LP."""

import numpy as np

from expertgen.base.errors import InputError
from expertgen.bnb.rule import PSEUDOCOST, Rule, weights_of
from expertgen.experts.policy import Agent, predicted_gains
from expertgen.scip.needs import Needs
from expertgen.scorer.correction import SHARPNESS
from expertgen.tree.node import Action, Node


class Random(Agent):
    """Any candidate, with equal chances."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.reset()

    def reset(self, seed: int = 0) -> None:
        self._random = np.random.RandomState(np.random.PCG64(seed))

    def scores(self, node: Node) -> np.ndarray:
        return self._random.random_sample(len(node.candidates))


class MostFractional(Agent):
    """The candidate furthest from an integer."""

    def scores(self, node: Node) -> np.ndarray:
        return node.distances.min(axis=1)

    def compiled(self, root: Node) -> Rule:
        return Rule(weights_of(fractionality=1))


class Pseudocost(Agent):
    """The product of the gains that the engine's pseudocosts predict."""

    def scores(self, node: Node) -> np.ndarray:
        return predicted_gains(node).prod(axis=1)

    def opinion(self, node: Node) -> tuple[np.ndarray, None]:
        return SHARPNESS / 2 * np.log(self.scores(node)), None

    def compiled(self, root: Node) -> Rule:
        return PSEUDOCOST


class ScipRule(Agent):
    """One of SCIP's own rules, with all its side effects."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.needs = Needs(native=name.removeprefix("scip:"))

    def scores(self, node: Node) -> np.ndarray:
        raise InputError(f"{self.name} gives no scores, so it cannot label; def-rb is relpscost's expert form")

    def __call__(self, node: Node) -> Action:
        return None if self.needs.native == "relpscost" else self.needs.native


BASELINES = {"random": Random, "most-fractional": MostFractional, "pscost": Pseudocost, "relpscost": ScipRule}
