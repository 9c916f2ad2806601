"""How much more SCIP's children gain than their LPs alone do, through propagation, cuts and conflicts."""

import math
from typing import NamedTuple

import numpy as np

from expertgen.tree.node import Node

_MOST_FORECASTS = 100_000  # They are kept for the whole tree, since a child may wait for long.


class _Forecast(NamedTuple):
    variable: int
    value: float  # of the variable
    lp_value: float
    gap: float
    gains: list[float]  # down and up


class GainRatio:
    def __init__(self) -> None:
        self._forecasts: dict[int, _Forecast] = {}  # by the parent's number
        self._predicted = self._observed = 1.0  # sums of gains, each as a share of its parent's gap

    @property
    def ratio(self) -> float:
        return self._observed / self._predicted

    def predict(self, node: Node, variable: int, gains: np.ndarray) -> None:
        """Note the LP gains of a branching."""
        if 0.0 < node.gap < math.inf and len(self._forecasts) < _MOST_FORECASTS:
            value = node.solution[variable]
            self._forecasts[node.number] = _Forecast(variable, value, node.lp_value, node.gap, gains.tolist())

    def observe(self, node: Node) -> None:
        """Compare a node's value under SCIP with what its parent's branching predicted."""
        if node.parent in self._forecasts and node.number not in self._forecasts:
            parent = self._forecasts[node.parent]
            side = int(node.lower[parent.variable] > parent.value)
            self._predicted += min(parent.gains[side] / parent.gap, 1.0)
            self._observed += min((node.lp_value - parent.lp_value) / parent.gap, 1.0)

    def break_even(self, cost_ratio: float) -> float:
        """The size of our tree from which SCIP's is the cheaper one, if its nodes cost `cost_ratio` times ours.

        SCIP's tree is shallower by `ratio`, so it has `size ** (1 / ratio)` nodes.
        """
        if self.ratio <= 1.0:
            return math.inf
        return math.exp(min(math.log(cost_ratio) * self.ratio / (self.ratio - 1.0), 20.0))
