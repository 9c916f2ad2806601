"""Rules that solve no child LP of their own."""

import numpy as np

from expertgen.base.errors import InputError
from expertgen.experts.policy import Policy
from expertgen.tree.node import EPSILON, Node


class Random(Policy):
    """Any candidate, with equal chances."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.reset()

    def reset(self, seed: int = 0) -> None:
        self._random = np.random.RandomState(np.random.PCG64(seed))

    def scores(self, node: Node) -> np.ndarray:
        return self._random.random_sample(len(node.candidates))


class MostFractional(Policy):
    """The candidate furthest from an integer."""

    def scores(self, node: Node) -> np.ndarray:
        return node.distances.min(axis=1)


class Pseudocost(Policy):
    """The product of the gains that the engine's pseudocosts predict."""

    def scores(self, node: Node) -> np.ndarray:
        return np.maximum(node.pseudocosts * node.distances, EPSILON).prod(axis=1)


class ScipDefault(Policy):
    """SCIP's own reliability pseudocost rule."""

    native = True

    def scores(self, node: Node) -> np.ndarray:
        raise InputError("relpscost gives no scores, so it cannot label; def-rb is the rule's expert form")

    def __call__(self, node: Node) -> int | None:
        return None


BASELINES = {
    "random": Random,
    "most-fractional": MostFractional,
    "pscost": Pseudocost,
    "relpscost": ScipDefault,
}
