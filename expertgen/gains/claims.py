"""What a kernel is asked, and what it claims."""

from typing import NamedTuple

import numpy as np

OPTIMAL, INFEASIBLE, STOPPED, LIMITED, DOUBT, SKIPPED, TOLERATED = range(7)
"""How a child's solve ended. `STOPPED`: its gain is at least the gain asked for. `LIMITED`: out of pivots.

`TOLERATED` claims an optimum that misses a bound by no more than SCIP allows. The check makes it `OPTIMAL`.
"""

NEGLIGIBLE = 1e-8
"""A violation up to this that no pivot can mend is the node's own rounding, and is tolerated."""

NO_BASES = np.zeros((0, 0), np.int8)


class Child(NamedTuple):
    """One child LP, and how far to solve it."""

    variable: int
    lower: float  # the variable's scaled bounds in the child
    upper: float
    enough: float  # Stop at this scaled gain.
    pivots: int  # Stop after this many pivots.
    perturbed: bool
    wary: float  # From this scaled gain on, work out the floor.


class Verdict(NamedTuple):
    """What the check accepts of a claim. Gains are scaled."""

    status: int
    gain: float
    floor: float  # The relaxed child gains no less. NaN where that is not known.


class Answer(NamedTuple):
    """What a solve claims, for `check` to judge."""

    value: np.ndarray  # (n + m,)
    duals: np.ndarray  # (m,): optimal duals, or the ray that proves infeasibility
    work: np.ndarray  # (n + m,): scratch, and after the check the reduced costs
    totals: np.ndarray  # (2,): pivots so far, and the multiply-adds in the dense kernel's sums of terms
    weights: np.ndarray  # (m,): the steepest edge weights at the node that the sparse kernel knows; else 0


def new_answer(n: int, m: int) -> Answer:
    return Answer(np.empty(n + m), np.empty(m), np.empty(n + m), np.zeros(2, np.int64), np.zeros(m))
