"""What every engine is given, does and reports."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import precision_note, rounding_note
from expertgen.tree.node import Move, Node

ENGINES = ("scip", "textbook", "ecole")

FINISHED = ("optimal", "infeasible", "unbounded", "cutoff")
"""The statuses of a search that ran to its end. The others end in `_limit`."""


@dataclass(frozen=True)
class Settings:
    """How to search."""

    engine: str = "scip"
    primal_bound: float | None = None  # in the file's own sense
    primal_gap: float | None = None  # start from the bound z* + primal_gap · |z*|
    node_limit: int | None = None  # on the tree size
    time_limit: float | None = None  # seconds
    scip_params: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice("engine", self.engine, ENGINES)
        bound, gap = self.primal_bound, self.primal_gap
        require(bound is None or gap is None, "give --primal-bound or --primal-gap, not both")
        require(bound is None or abs(bound) < 1e20, f"--primal-bound must be finite, got {bound}")
        require(gap is None or 0 <= gap < math.inf, f"--primal-gap must be 0 or more (0.05 is 5%), got {gap}")
        require(self.node_limit is None or self.node_limit >= 1, "--node-limit must be at least 1")
        require(self.time_limit is None or self.time_limit > 0, "--time-limit must be positive")
        require(not self.scip_params or self.engine != "textbook", "--scip-param does not apply to textbook")


@dataclass(frozen=True)
class Result:
    """How a search ended. Objective values are in the file's own sense, and None where there is none."""

    status: str
    objective: float | None
    dual_bound: float | None
    nodes: int  # 1 + 2 × branchings
    seconds: float
    root_bound: float | None
    fair_nodes: int  # plus 2 for each reduction and cutoff that strong branching gave SCIP


def finite(value: float) -> float | None:
    """`value`, or None for what solvers treat as infinite."""
    return float(value) + 0.0 if abs(value) < 1e20 else None


def report_doubts(instance: Instance, optimum: float, solution: np.ndarray | None) -> None:
    """Warn where tolerances may have decided the optimum, which is in the engine's own scale."""
    rounding = None if solution is None else rounding_note(instance.name, instance.problem, solution)
    for note in filter(None, (rounding, precision_note(instance.name, optimum))):
        logging.getLogger("expertgen").warning(note)


Apart = Callable[[Callable[[], Any]], Any]
"""Calls a function so that what it does to the search does not last."""


class Search(Protocol):
    """One episode. A method that returns a node returns None when the search has ended."""

    @property
    def leaf_seconds(self) -> float:
        """Time spent on classifying leaves, where the search does not need that itself."""

    @property
    def tree_size(self) -> int:
        """So far. Another thread may read it."""

    def share_root(self) -> Apart | None:
        """Prepare for several searches from this root, if that is possible. Each counts the root's time."""

    def start(self, count_leaves: bool = True) -> Node | None:
        """Run to the first decision."""

    def leave_to(self, rule: str) -> None:
        """In place of `start`: let one of SCIP's rules make every decision."""

    def branch(self, action: Move) -> Node | None:
        """Branch on a candidate, or let the solver's own rule decide, and run to the next decision."""

    def branchings(self) -> np.ndarray:
        """The tree so far, of the type `BRANCHING`."""

    def result(self) -> Result:
        """How the search ended."""

    def close(self) -> None:
        """Release everything, at any point of the episode."""
