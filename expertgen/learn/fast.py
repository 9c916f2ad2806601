"""A student that is out for the shortest solve, and so is no pure oracle."""

from typing import Any

import numpy as np

from expertgen.experts.policy import best
from expertgen.experts.rules import RULES
from expertgen.gains.oracle import Found
from expertgen.learn.student import Student
from expertgen.scip.reach import Reach
from expertgen.tree.node import Informed, Node

SHORTLIST = 10
_JUDGE = RULES["eff-sb"]


class FastStudent(Student):
    """Strong-branches the network's shortlist, and tells SCIP all that this proves."""

    informs = True
    reach = Reach(depth=2, iterations=12)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"fast": True}

    def identity(self) -> Any:
        return super().identity(), self.reach

    def _probe(self, node: Node) -> Found:
        return self.oracle.probe(node, _JUDGE.contest(node), self.shortlist(node))

    def scores(self, node: Node) -> np.ndarray:
        return _JUDGE(node, self._probe(node).gains)

    def move(self, node: Node) -> Informed:
        gains, floors, _ = self._probe(node)
        return Informed(int(node.candidates[best(_JUDGE(node, gains))]), node, gains, floors)
