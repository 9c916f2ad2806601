"""Fast mode: any policy draws up a shortlist, and SCIP is told all that strong branching on it proves."""

from dataclasses import replace
from typing import Any

import numpy as np

from expertgen.base.errors import require
from expertgen.experts.policy import Agent, best
from expertgen.experts.rules import RULES
from expertgen.gains.oracle import Found
from expertgen.scip.needs import Reach
from expertgen.tree.node import Informed, Node

SHORTLIST = 10
_JUDGE = RULES["eff-sb"]


class Fast(Agent):
    """Out for the shortest solve, and so no pure oracle."""

    def __init__(self, name: str, guide: Agent, count: int = SHORTLIST) -> None:
        super().__init__(name)
        require(not guide.needs.native, f"{name}: {guide.needs.native} gives no scores, so it has no fast mode")
        self._guide, self._count, self.seen = guide, count, guide.seen
        self.needs = replace(guide.needs, informs=True, factors=True, reach=Reach(depth=2, iterations=12))

    def describe(self) -> dict[str, Any]:
        return self._guide.describe() | {"verify": self._count, "fast": True}

    def identity(self) -> Any:
        return self._guide.identity(), self._count, self.oracle.method, self.needs.reach

    def refresh(self) -> None:
        self._guide.refresh()

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        self._guide.reset(seed)

    def _probe(self, node: Node) -> Found:
        self._guide.oracle = self.oracle
        self._guide.feature_seconds = self.feature_seconds
        shortlist = self._guide.shortlist(node, self._count)
        self.feature_seconds = self._guide.feature_seconds
        return self.oracle.probe(node, _JUDGE.contest(node), shortlist)

    def scores(self, node: Node) -> np.ndarray:
        return _JUDGE(node, self._probe(node).gains)

    def move(self, node: Node) -> Informed:
        gains, floors, *_ = self._probe(node)
        return Informed(int(node.candidates[best(_JUDGE(node, gains))]), node, gains, floors)
