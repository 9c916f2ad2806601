"""What an engine must know of a policy."""

from dataclasses import dataclass
from typing import NamedTuple

from expertgen.scip import api


class Reach(NamedTuple):
    """SCIP's own rule decides below `depth`, while a node's LP takes fewer than `iterations` on average.

    It counts and reads no clock, so that a seed always gives the same tree.
    """

    depth: int
    iterations: float

    def covers(self, scip: int) -> bool:
        """Whether the policy decides at the current node."""
        if api.integer("SCIPgetDepth", scip) <= self.depth:
            return True
        return api.word("SCIPgetNNodeLPIterations", scip) >= self.iterations * api.word("SCIPgetNNodeLPs", scip)


@dataclass(frozen=True)
class Needs:
    """The defaults are those of a pure oracle of ours."""

    leaves: bool = False  # It reads `node.leaves`, which cost two LPs a node under SCIP.
    native: str | None = None  # the rule of SCIP's that decides in its place
    informs: bool = False  # Its moves are `Informed`.
    factors: bool = False  # It is of no use without the node's factorised basis.
    reach: Reach | None = None  # where it decides; None for everywhere
    callers_thread: bool = False  # Its code may depend on the thread, as torch's does. That costs two switches a node.
    foreign: bool = False  # It runs a user's code, which sees only the user's instances and may start threads.
