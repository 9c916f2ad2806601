"""What an engine must know of a policy."""

import ctypes
from dataclasses import dataclass
from typing import NamedTuple

from expertgen.scip import api


class DegeneracyLimit(NamedTuple):
    """Below the root, SCIP's own rule decides where the LP has many optima, since gains say little there.

    Under reoptimisation it decides everywhere.
    """

    share: float  # the share of the nonbasic columns without a reduced cost, from which SCIP decides

    def covers(self, scip: int) -> bool:
        """Whether the policy decides at the current node."""
        if api.integer("SCIPisReoptEnabled", scip):  # It would have to keep every node that a bound of ours closes.
            return False
        if self.share > 1.0 or api.integer("SCIPgetDepth", scip) == 0:
            return True
        share, ratio = ctypes.c_double(), ctypes.c_double()
        api.run("SCIPgetLPDualDegeneracy", scip, ctypes.byref(share), ctypes.byref(ratio))
        return share.value < self.share and ratio.value < 2.0


@dataclass(frozen=True)
class Needs:
    """The defaults are those of a pure oracle of ours."""

    leaves: bool = False  # It reads `node.leaves`, which cost two LPs a node under SCIP.
    native: str | None = None  # the rule of SCIP's that decides in its place
    informs: bool = False  # Its moves are `Informed`.
    factors: bool = False  # It is of no use without the node's factorised basis.
    degeneracy: DegeneracyLimit | None = None  # where it decides; None for everywhere
    callers_thread: bool = False  # Its code may depend on the thread, as torch's does. That costs two switches a node.
    foreign: bool = False  # It runs a user's code, which sees only the user's instances and may start threads.
