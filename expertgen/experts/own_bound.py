"""An expert's own primal bound: the least value of an integral child that it has solved in this tree.

Only its score sees that bound, so the expert stays a pure oracle.
"""

import math
from dataclasses import replace

import numpy as np

from expertgen.lp.claims import LIMITED
from expertgen.strong.oracle import Oracle
from expertgen.strong.queue import NO_LIMIT
from expertgen.tree.cutoff import pruning_margin
from expertgen.tree.node import Node


class OwnBound:
    """Where it is not wanted, it is the engine's bound. The protocol `paper` gives it to every rule."""

    def __init__(self, wanted: bool) -> None:
        self._wanted, self._value = wanted, math.inf

    def applies(self, node: Node) -> bool:
        return self._wanted or node.optimum is not None

    def may_fall(self, node: Node) -> bool:
        """Whether a child here could lower it, so that none may be skipped."""
        if node.optimum is None:
            return self._wanted
        return min(self._value, node.primal_bound) > node.optimum + pruning_margin(node.optimum)

    def gains(
        self, oracle: Oracle, node: Node, variables: np.ndarray, pivots: int = NO_LIMIT
    ) -> tuple[np.ndarray, np.ndarray]:
        """`oracle.of_variables`, whose integral children lower it."""
        if not self.may_fall(node):
            return oracle.of_variables(node, variables, pivots)
        found = oracle.with_integral(node, variables, pivots)
        self._value = min(self._value, node.lp_value + found.integral.gain)
        return found.gains, found.statuses == LIMITED

    def at(self, node: Node) -> float | None:
        """What a label records. At a node that it would prune, it ranks nothing, and the engine's stands in."""
        if not self.applies(node):
            return None
        is_open = node.lp_value < self._value - pruning_margin(self._value)
        return min(self._value, node.primal_bound) if is_open else node.primal_bound


def bounded(node: Node, bound: float | None) -> Node:
    """The node as a score with this bound sees it."""
    return node if bound in (None, node.primal_bound) else replace(node, primal_bound=bound)
