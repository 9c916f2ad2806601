"""What a kernel is asked, and what it claims."""

from typing import NamedTuple

import numpy as np

from expertgen.base.columns import numbered
from expertgen.base.jit import no_alloc

OPTIMAL, INFEASIBLE, STOPPED, LIMITED, DOUBT, SKIPPED, TOLERATED = range(7)
"""How a child's solve ended. `STOPPED`: its gain is at least the gain asked for. `LIMITED`: out of pivots.

`TOLERATED` claims an optimum that misses a bound by no more than SCIP allows. The check makes it `OPTIMAL`.
"""

NEGLIGIBLE = 1e-8
"""A violation up to this that no pivot can mend is the node's own rounding, and is tolerated."""

TOTAL = numbered("pivots work products")
"""The counters of a solve: pivots, the entries that sparse pivots touch, and the dense kernel's multiply-adds."""

NO_LIMIT = 1 << 40
NO_BASES = np.zeros((2, 0), np.int8)


class Child(NamedTuple):
    """One child LP, and how far to solve it."""

    variable: int
    lower: float  # the variable's scaled bounds in the child
    upper: float
    enough: float  # Stop at this scaled gain.
    pivots: int  # Stop after this many pivots.
    perturbed: bool
    certify_from: float  # From this scaled gain on, work out the safe bound.


class Verdict(NamedTuple):
    """What the check accepts of a claim. Gains are scaled."""

    status: int
    gain: float
    bound: float  # The child gains no less. An optimum's `gain` is above this by up to the check's accuracy.
    safe_bound: float  # The relaxed child gains no less. NaN where that is not known.


UNPROVEN = Verdict(DOUBT, np.nan, np.nan, np.nan)


class Changes(NamedTuple):
    """The entries of a vector that may differ from the node's."""

    index: np.ndarray  # type: ignore[assignment]
    value: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # (1,)


class Answer(NamedTuple):
    """What a solve claims, for `check` to judge."""

    point: Changes  # of the LP's own variables
    duals: Changes  # the optimal ones; or all of the ray that proves infeasibility


def new_answer(n: int, m: int) -> Answer:
    point = Changes(np.empty(n + 1, np.uint32), np.empty(n + 1), np.zeros(1, np.int64))
    return Answer(point, Changes(np.empty(m + 1, np.uint32), np.empty(m + 1), np.zeros(1, np.int64)))


@no_alloc
def note(changes: Changes, i: int, value: float, wanted: bool) -> None:
    at = np.uint64(changes.count[0])
    changes.index[at], changes.value[at] = i, value
    changes.count[0] += wanted
