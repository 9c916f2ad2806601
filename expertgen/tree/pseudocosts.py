"""Mean gains per unit of change, as observed in one episode."""

import math

import numpy as np


class Pseudocosts:
    """A variable without observations on a side has that side's mean over all variables, or else 1."""

    def __init__(self, variables: int) -> None:
        self.counts = np.zeros((variables, 2), np.int64)
        self._means = np.zeros((variables, 2))
        self._overall_counts, self._overall = [0, 0], [1.0, 1.0]

    def observe(self, variable: int, side: int, gain: float, distance: float) -> None:
        """Record a child. An infeasible one says nothing about the rate."""
        if math.isfinite(gain):
            rate = max(gain, 0.0) / distance
            self.counts[variable, side] += 1
            self._means[variable, side] += (rate - self._means[variable, side]) / self.counts[variable, side]
            self._overall_counts[side] += 1
            self._overall[side] += (rate - self._overall[side]) / self._overall_counts[side]

    def of(self, variables: np.ndarray) -> np.ndarray:
        """(k, 2): down and up."""
        return np.where(self.counts.take(variables, axis=0), self._means.take(variables, axis=0), self._overall)
