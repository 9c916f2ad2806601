"""The part of a search in which a policy is worth its time."""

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
