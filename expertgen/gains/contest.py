"""The score, compiled, so that the kernel can tell which children cannot change a choice."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, step

ONE_INFINITE = 1e100
"""A candidate with one infinite side scores this times its finite side, which beats all finite scores."""

TIE = 1e-9
"""Scores within this share of each other are equal."""


class Contest(NamedTuple):
    """The score at one node. It never falls when a gain rises."""

    epsilon: float  # the least gain
    threshold: float  # A gain of at least this ...
    worth: float  # ... counts as this.
    a_min: float
    a_max: float
    exponents: np.ndarray  # (k, 2): a0 and a1


NO_CONTEST = Contest(0.0, np.inf, np.inf, 0.5, 0.5, np.zeros((0, 2)))


@step
def score(contest: Contest, k: int, down: float, up: float) -> float:
    """The score of candidate `k` if it had these LP gains."""
    down, up = max(down, contest.epsilon), max(up, contest.epsilon)
    down = contest.worth if down >= contest.threshold else down
    up = contest.worth if up >= contest.threshold else up
    least, most = min(down, up), max(down, up)
    if most == np.inf:
        return ONE_INFINITE * least
    for_down = contest.exponents[k, 0] + (contest.a_min if down <= up else contest.a_max)
    for_up = contest.exponents[k, 1] + (contest.a_max if down <= up else contest.a_min)
    return down**for_down * up**for_up


@compiled
def scores(contest: Contest, gains: np.ndarray) -> np.ndarray:
    """(k,): every candidate's score; -1 where a gain is NaN because the candidate cannot win."""
    result = np.full(len(gains), -1.0)
    for k in range(len(gains)):
        if not np.isnan(gains[k, 0] + gains[k, 1]):
            result[k] = score(contest, k, gains[k, 0], gains[k, 1])
    return result
