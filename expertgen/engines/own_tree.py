"""What the engines `textbook` and `kernel` share: the tree below their root is a `TreeSearch`."""

import copy
import logging
import math
import time
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from expertgen.base.errors import InputError
from expertgen.base.jit import seconds_compiling
from expertgen.base.stopping import Stopped, until
from expertgen.bnb.rule import CALLER, Rule
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import ASKING, FINISHED, PAUSED
from expertgen.engines.search import Search, Settings, Stopwatch
from expertgen.lp.claims import NO_LIMIT
from expertgen.problems.instance import Instance
from expertgen.scip.driver import Decide
from expertgen.scip.needs import Needs
from expertgen.tree.branchings import BRANCHING
from expertgen.tree.node import Move, Node


class OwnTreeSearch(Search):
    """Both children are solved when they are created, so leaves are known at once."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__()
        self._instance, self._settings, self._is_rooted = instance, settings, False
        self._root: Node | None = None
        self._forget_tree()

    def _forget_tree(self) -> None:
        self._tree: TreeSearch | None = None
        self._rule_at: Callable[[Node], Rule | None] = _no_rule
        self._limit = ""
        self._tree_clock, self._deciding, self._asked = Stopwatch(), 0.0, 0

    @abstractmethod
    def _solve_root(self) -> Node | None:
        """None where that leaves nothing to search."""

    @abstractmethod
    def _plant(self, root: Node) -> TreeSearch:
        """A new tree at the root."""

    def _take_root(self) -> None:
        if not self._is_rooted:
            compiling = seconds_compiling()
            self._root_clock.start()
            self._root, self._is_rooted = self._solve_root(), True
            self._root_clock.stop()
            self._root_seconds = self._root_clock.wall - (seconds_compiling() - compiling)

    @property
    def tree_size(self) -> int:
        return 1 + 2 * self._tree.branchings if self._tree else 1

    @property
    def adopted(self) -> tuple[int, float]:
        if self._tree is None or self._rule is CALLER:
            return 0, 0.0
        return max(self._tree.branchings - self._asked, 0), self._tree.deciding_seconds

    def adopt(self, rule_at: Callable[[Node], Rule | None]) -> None:
        self._rule_at = rule_at

    def start(self, count_leaves: bool = True) -> Node | None:
        self._take_root()
        if self._root is None:
            return None
        self._began = time.perf_counter() - seconds_compiling() - self._root_seconds
        self._tree_clock.start()
        self._tree, self._rule = self._plant(self._root), self._rule_at(self._root) or CALLER
        return self._advance()

    def _is_late(self) -> bool:
        limit = self._settings.time_limit
        return limit is not None and time.perf_counter() - seconds_compiling() - self._began > limit

    def run(self, decide: Decide, needs: Needs) -> None:
        try:
            super().run(partial(until, self._is_late, decide), needs)
        except Stopped:
            if not self._is_late():
                raise
            self._end("time_limit")

    def _end(self, limit: str) -> None:
        self._limit = limit
        self._tree_clock.stop()
        if limit == "memory_limit":
            logging.getLogger("expertgen").warning(
                f"{self._instance.name}: stopped after {self.tree_size:,} nodes, whose search would take more than "
                f"{Method.most_bytes >> 20:,} MB; --node-order depth-first keeps few nodes open"
            )

    def _advance(self) -> Node | None:
        assert self._tree is not None
        limit = self._settings.node_limit
        most = NO_LIMIT if limit is None else min((limit - 1) // 2, NO_LIMIT)
        try:
            event = until(self._is_late, self._tree.advance, self._rule, most)
        except Stopped:
            if not self._is_late():  # This search is part of another one's decision.
                raise
            event = ASKING
        if event == ASKING and not self._is_late():
            return self._node(self._tree)
        self._end({FINISHED: "", PAUSED: "node_limit", ASKING: "time_limit"}.get(event, "memory_limit"))
        return None

    def _node(self, tree: TreeSearch) -> Node:
        assert self._root is not None
        return tree.node(self._root, leaves=tree.leaves(), lp_count=self.tree_size, incumbent=tree.incumbent)

    def branch(self, action: Move) -> Node | None:
        if not isinstance(action, int):
            raise InputError(f"the {self._settings.engine} engine has none of SCIP's rules; use def-rb or pscost")
        assert self._tree is not None
        self._tree.branch(action)
        self._asked += 1
        return self._advance()

    def branchings(self) -> np.ndarray:
        return self._tree.branchings_made() if self._tree else np.empty(0, BRANCHING)

    def _dual_bound(self, otherwise: float) -> float:
        """In the LP's objective."""
        return min(self._tree.bound().exact if self._tree and self._limit else math.inf, otherwise)

    def _counts_and_times(self) -> dict[str, Any]:
        """Those fields of a `Result`."""
        times = self._times(self._deciding + self.adopted[1])
        return {"nodes": self.tree_size, "fair_nodes": self.tree_size, **times}

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._tree, twin._tree_clock = copy.copy(self._tree), copy.copy(self._tree_clock)
        return twin

    def close(self) -> None:
        self._tree = None


def _no_rule(_root: Node) -> None:
    """The caller makes every decision."""
