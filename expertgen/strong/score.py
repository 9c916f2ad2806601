"""The score, compiled, so that the kernel can tell which children cannot change a choice."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, no_alloc

ONE_INFINITE = 1e100
"""A candidate with one infinite side scores this times its finite side, which beats all finite scores."""

TIE = 1e-9
"""Scores within this share of each other are equal."""


class ScoreParameters(NamedTuple):
    """The score at one node. It never falls when a gain rises."""

    epsilon: float  # the least gain
    threshold: float  # A gain of at least this ...
    worth: float  # ... counts as this.
    a_min: float
    a_max: float
    exponents: np.ndarray  # (k, 2): a0 and a1


NO_SCORE = ScoreParameters(0.0, np.inf, np.inf, 0.5, 0.5, np.zeros((0, 2)))


@no_alloc
def score(parameters: ScoreParameters, k: int, down: float, up: float) -> float:
    """The score of candidate `k` if it had these LP gains."""
    down, up = max(down, parameters.epsilon), max(up, parameters.epsilon)
    down = parameters.worth if down >= parameters.threshold else down
    up = parameters.worth if up >= parameters.threshold else up
    least, most = min(down, up), max(down, up)
    if most == np.inf:
        return ONE_INFINITE * least
    for_down = parameters.exponents[k, 0] + (parameters.a_min if down <= up else parameters.a_max)
    for_up = parameters.exponents[k, 1] + (parameters.a_max if down <= up else parameters.a_min)
    return down**for_down * up**for_up


@compiled
def scores(parameters: ScoreParameters, gains: np.ndarray) -> np.ndarray:
    """(k,): every candidate's score; -1 where a gain is NaN because the candidate cannot win."""
    result = np.full(len(gains), -1.0)
    for k in range(len(gains)):
        if not np.isnan(gains[k, 0] + gains[k, 1]):
            result[k] = score(parameters, k, gains[k, 0], gains[k, 1])
    return result
