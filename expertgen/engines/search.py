"""What every engine is given, does and reports."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from expertgen.base.errors import InputError, require, require_choice
from expertgen.bnb.rule import Rule
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import precision_note, rounding_note
from expertgen.scip.coroutine import UNCOPIED
from expertgen.scip.driver import Decide
from expertgen.scip.needs import Needs
from expertgen.tree.node import Move, Node

FINISHED = ("optimal", "infeasible", "unbounded", "cutoff")
"""The statuses of a search that ran to its end. The others end in `_limit`."""

NODE_ORDERS = ("best-bound", "depth-first")


@dataclass(frozen=True)
class Engine:
    """What an engine can do."""

    search: str  # its class, which is imported on demand to keep start-up short
    has_scip: bool = True  # SCIP's parameters, its presolve and its cuts
    has_scip_tree: bool = True  # SCIP's rules, and constraints that are not linear
    takes_proofs: bool = False  # It can use an `Informed` move.
    counts_leaves_anyway: bool = False
    varies_by_seed: bool = True  # Two seeds give one file two different trees.
    protocols: tuple[str | None, ...] = ("gasse", "stock")  # the default first
    stand_in: str | None = None  # an engine that builds the same trees and is always installed


ENGINES = {
    "scip": Engine("expertgen.engines.scip:ScipSearch", takes_proofs=True),
    "textbook": Engine(
        "expertgen.engines.textbook:TextbookSearch",
        has_scip=False,
        has_scip_tree=False,
        counts_leaves_anyway=True,
        varies_by_seed=False,
        protocols=(None, "paper"),
    ),
    "kernel": Engine("expertgen.engines.kernel:KernelSearch", has_scip_tree=False, counts_leaves_anyway=True),
    "ecole": Engine("expertgen.engines.ecole:EcoleSearch", stand_in="scip"),
}


@dataclass(frozen=True)
class Settings:
    """How to search."""

    engine: str = ""  # by default `scip`, or the one that has the protocol
    primal_bound: float | None = None  # in the file's own sense
    primal_gap: float | None = None  # start from the bound z* + primal_gap · |z*|
    node_limit: int | None = None  # on the tree size
    time_limit: float | None = None  # seconds
    scip_params: dict[str, Any] = field(default_factory=dict)
    protocol: str | None = None  # by default the engine's first
    node_order: str | None = None  # by default the engine's own

    def __post_init__(self) -> None:
        if self.engine == "":
            object.__setattr__(self, "engine", "textbook" if self.protocol == "paper" else "scip")
        require_choice("engine", self.engine, ENGINES)
        if self.protocol is None:
            object.__setattr__(self, "protocol", self.abilities.protocols[0])
        else:
            require_choice("protocol", self.protocol, {name for e in ENGINES.values() for name in e.protocols if name})
            require(
                self.protocol in self.abilities.protocols,
                f"--protocol {self.protocol} is not for --engine {self.engine}",
            )
        require_choice("node order", self.node_order or NODE_ORDERS[0], NODE_ORDERS)
        require(self.node_order != "", "the node order is empty")
        bound, gap = self.primal_bound, self.primal_gap
        require(bound is None or gap is None, "give --primal-bound or --primal-gap, not both")
        require(bound is None or abs(bound) < 1e20, f"--primal-bound must be finite, got {bound}")
        require(gap is None or 0 <= gap < math.inf, f"--primal-gap must be 0 or more (0.05 is 5%), got {gap}")
        require(self.node_limit is None or self.node_limit >= 1, "--node-limit must be at least 1")
        require(self.time_limit is None or self.time_limit > 0, "--time-limit must be positive")
        require(
            not self.scip_params or self.abilities.has_scip,
            f"--scip-param and --scip-settings do not apply to {self.engine}",
        )

    @property
    def abilities(self) -> Engine:
        return ENGINES[self.engine]

    @property
    def needs_optimum(self) -> bool:
        return self.primal_gap is not None or self.protocol == "paper"

    def with_params(self, scip_params: dict[str, Any]) -> "Settings":
        """These win over the ones that it has."""
        return replace(self, scip_params=self.scip_params | scip_params)


@dataclass(frozen=True)
class Resolved(Settings):
    """Settings for one instance, whose optimum has been found and whose primal gap has become a bound."""

    optimum: float = math.nan  # in the file's own sense

    @property
    def needs_optimum(self) -> bool:
        return False


@dataclass(frozen=True)
class Result:
    """How a search ended. Objective values are in the file's own sense, and None where there is none."""

    status: str
    objective: float | None
    dual_bound: float | None
    nodes: int  # 1 + 2 × branchings, those before a restart included
    seconds: float  # by the wall clock
    root_bound: float | None
    fair_nodes: int  # plus 2 for each reduction and cutoff that strong branching gave SCIP
    restarts: int
    cpu_seconds: float
    root_seconds: float | None  # of the CPU's, up to the first decision; None where Ecole does not tell
    branching_seconds: float  # of the CPU's, in the branching rule
    objective_tolerance: float  # by how much the engine's tolerances may have moved `objective`


@dataclass
class Stopwatch:
    """The sum of its laps, in seconds. A lap lies within one process, since a fork has a CPU clock of its own."""

    wall: float = 0.0
    cpu: float = 0.0

    def start(self) -> None:
        self.began, self._cpu_began = time.perf_counter(), time.process_time()

    def stop(self) -> None:
        self.wall += time.perf_counter() - self.began
        self.cpu += time.process_time() - self._cpu_began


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


class Search(ABC):
    """One episode, made from an instance, settings and a seed.

    `run` plays it whole. An environment, which must return to its caller, uses `start` and `branch` instead. Those
    return None when the search has ended.
    """

    def __init__(self) -> None:
        self._root_clock, self._tree_clock = Stopwatch(), Stopwatch()  # up to the first decision, and from it on
        self._deciding = 0.0  # wall seconds

    def _times(self, branching: float) -> dict[str, Any]:
        """The fields of a `Result`. Rules are timed by the wall clock, and get that share of the tree's CPU time."""
        root, tree = self._root_clock, self._tree_clock
        return {
            "seconds": root.wall + tree.wall,
            "cpu_seconds": root.cpu + tree.cpu,
            "root_seconds": root.cpu if root.wall else None,
            "branching_seconds": tree.cpu * min(branching / tree.wall, 1.0) if tree.wall else 0.0,
        }

    @staticmethod
    def check(settings: Settings) -> None:
        """Refuse, before any work, what cannot run here."""
        return

    @property
    def leaf_seconds(self) -> float:
        """Time spent on classifying leaves, where the search does not need that itself."""
        return 0.0

    def share_root(self) -> Apart | None:
        """Prepare for several searches from this root, if that is worthwhile. Each counts the root's time."""
        return None

    def adopt(self, rule_at: Callable[[Node], Rule | None]) -> None:
        """Before `run`: a search of our own may decide by `rule_at(root)`, in place of asking."""
        return

    @property
    def adopted(self) -> tuple[int, float]:
        """The decisions that it has made by that rule, and their seconds."""
        return 0, 0.0

    def copy(self) -> Self:
        """An independent search that stands where this one does."""
        raise InputError(UNCOPIED)

    def run(self, decide: Decide, needs: Needs) -> None:
        """Let `decide` make every decision. What it raises ends the search, and comes out of here."""
        node = self.start(needs.leaves)
        while node is not None:
            began = time.perf_counter()
            move = decide(node)
            self._deciding += time.perf_counter() - began
            node = self.branch(move)

    @abstractmethod
    def start(self, count_leaves: bool = True) -> Node | None:
        """Run to the first decision."""

    @abstractmethod
    def branch(self, action: Move) -> Node | None:
        """Branch on a candidate, or let the solver's own rule decide, and run to the next decision."""

    @property
    @abstractmethod
    def tree_size(self) -> int:
        """So far. Another thread may read it."""

    @abstractmethod
    def branchings(self) -> np.ndarray:
        """The tree since the last restart, of the type `BRANCHING`."""

    @abstractmethod
    def result(self) -> Result:
        """How the search ended."""

    @abstractmethod
    def close(self) -> None:
        """Release everything, at any point of the episode."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
