"""An expert's own primal bound: the least value of an integral child that it has solved in this tree.

Only its score sees that bound, so the expert stays a pure oracle.
"""

import math
from dataclasses import replace

import numpy as np

from expertgen.lp.claims import LIMITED, NO_LIMIT
from expertgen.strong.formula import OPTIMUM, VALUE, may_fall, seen_bound
from expertgen.strong.oracle import Oracle
from expertgen.tree.node import Node


class OwnBound:
    """Where it is not wanted, it is the engine's bound. The protocol `paper` gives it to every rule."""

    def __init__(self, wanted: bool) -> None:
        self._wanted, self._own = wanted, np.full(2, math.inf)

    def array(self, node: Node) -> np.ndarray:
        """As a `Formula` has it. A search that is given it lowers the bound in place."""
        self._own[OPTIMUM] = node.optimum if node.optimum is not None else -math.inf if self._wanted else math.inf
        return self._own

    def may_fall(self, node: Node) -> bool:
        return bool(may_fall(self.array(node), node.primal_bound))

    def gains(
        self, oracle: Oracle, node: Node, variables: np.ndarray, pivots: int = NO_LIMIT
    ) -> tuple[np.ndarray, np.ndarray]:
        """`oracle.of_variables`, whose integral children lower it."""
        if not self.may_fall(node):
            return oracle.of_variables(node, variables, pivots)
        found = oracle.with_integral(node, variables, pivots)
        self._own[VALUE] = min(self._own[VALUE], node.lp_value + found.integral.gain)
        return found.gains, found.statuses == LIMITED

    def at(self, node: Node) -> float | None:
        """What a label records."""
        applies = self._wanted or node.optimum is not None
        return float(seen_bound(self._own, node.lp_value, node.primal_bound)) if applies else None


def bounded(node: Node, bound: float | None) -> Node:
    """The node as a score with this bound sees it."""
    return node if bound in (None, node.primal_bound) else replace(node, primal_bound=bound)
