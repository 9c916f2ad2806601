"""Best bound first, with no presolve, cuts, heuristics or propagation."""

import heapq
import logging
import math
import time
from array import array
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from expertgen.base.errors import InputError
from expertgen.base.jit import seconds_compiling
from expertgen.base.stopping import Stopped, until
from expertgen.engines.search import Result, Search, Settings, finite, report_doubts
from expertgen.lp.highs import Solver
from expertgen.lp.tolerance import relaxed
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import cost_factor, objective_tolerance
from expertgen.scip.driver import Decide
from expertgen.scip.needs import Needs
from expertgen.strong.oracle import children_of, vertex_at
from expertgen.tree.branchings import BRANCHING
from expertgen.tree.cutoff import pruning_margin
from expertgen.tree.leaves import BOUNDED, INFEASIBLE, INTEGRAL, Leaves
from expertgen.tree.node import INTEGER, Move, Node
from expertgen.tree.pseudocosts import Pseudocosts


class _Open(NamedTuple):
    """A solved node that waits for its turn. It keeps its basis, from which all else is rebuilt."""

    key: float  # the value without its rounding noise
    newest_first: int  # minus the node's number
    value: float
    parent: int
    basis: bytes
    changes: tuple[tuple[int, float, float], ...]  # variable, lower, upper: one for each branching


class TextbookSearch(Search):
    """Both children are solved when they are created, so leaves are known at once."""

    def __init__(self, instance: Instance, settings: Settings, seed: int) -> None:
        super().__init__()
        self._instance, self._settings, self._problem = instance, settings, instance.problem
        lp, factor = self._problem.lp, cost_factor(self._problem.lp.cost)
        scaled: dict[str, Any] = {
            "cost": lp.cost * factor,
            "offset": lp.offset * factor,
            "file_scale": lp.file_scale / factor,
        }
        self._lp = lp = replace(lp, seed=seed, **scaled)
        given = settings.primal_bound
        self._bound = math.inf if given is None else (given - lp.file_offset) / lp.file_scale
        optimum = getattr(settings, "optimum", None) if settings.protocol == "paper" else None
        self._optimum = None if optimum is None else (optimum - lp.file_offset) / lp.file_scale
        self._open: list[_Open] = []
        self._branchings = array("q")
        self._leaves, self._pseudocosts = Leaves(), Pseudocosts(len(lp.cost))
        self._ages = np.zeros(len(lp.cost) + len(lp.lhs), np.int32)
        self._incumbent: np.ndarray | None = None
        self._solutions, self._cut_off, self._status = 0, False, ""
        self._root_value = math.inf
        self._best_near_miss = math.inf  # the least relaxed value of the children that are infeasible

    @property
    def tree_size(self) -> int:
        return 1 + 2 * len(self._branchings) // 3  # A branching is three numbers.

    def start(self, count_leaves: bool = True) -> Node | None:
        self._root_clock.start()
        self._began = time.perf_counter() - seconds_compiling()
        solver = Solver(self._lp, self._problem.lower, self._problem.upper)
        value = solver.solve().value
        if value == math.inf and len(self._lp.cost):
            self._lp = replace(self._lp, tolerant=True)
            solver = Solver(self._lp, self._problem.lower, self._problem.upper)
            if (value := solver.solve().value) < math.inf:
                self._warn(f"it is feasible only within a tolerance of {self._lp.integrality:g}, and solved with that")
        self._root_value = value
        if value == -math.inf:
            self._status = "unbounded" if self._instance.is_feasible() else "infeasible"
        elif value < math.inf and not len(self._lp.cost):
            self._offer(value, np.zeros(0))
        elif value < math.inf:
            self._open.append(_Open(value, -1, value, -1, solver.basis().tobytes(), ()))
        self._root_clock.stop()
        self._tree_clock.start()
        return self._advance()

    def _is_late(self) -> bool:
        limit = self._settings.time_limit
        return limit is not None and time.perf_counter() - seconds_compiling() - self._began > limit

    def run(self, decide: Decide, needs: Needs) -> None:
        try:
            super().run(partial(until, self._is_late, decide), needs)
        except Stopped:
            if not self._is_late():  # This search is part of another one's decision.
                raise
            self._status = "time_limit"
            heapq.heappush(self._open, self._entry)
            self._tree_clock.stop()

    def _warn(self, doubt: str) -> None:
        logging.getLogger("expertgen").warning(f"{self._instance.name}: {doubt}; are its numbers rounded?")

    def _note_near_miss(self, variable: int, side: int) -> None:
        lower, upper = self._node.lower.copy(), self._node.upper.copy()
        lower[variable], upper[variable] = self._node.child_bounds(variable, side)
        solver = Solver(*relaxed(self._lp, lower, upper), self._node.basis)
        self._best_near_miss = min(self._best_near_miss, solver.solve().value)

    @property
    def _cutoff(self) -> float:
        """What the search prunes with. Under `paper`, a rule sees only the bound."""
        return self._bound if self._optimum is None else min(self._bound, self._optimum)

    def _reaches(self, value: float, bound: float) -> bool:
        reached = value >= bound - pruning_margin(bound)
        self._cut_off |= reached
        return reached

    def _prunes(self, value: float) -> bool:
        return self._reaches(value, self._cutoff)

    def _offer(self, value: float, solution: np.ndarray) -> None:
        if not self._reaches(value, self._bound):
            self._bound, self._solutions = value, self._solutions + 1
            average = solution if self._incumbent is None else self._incumbent[1]
            self._incumbent = np.array([solution, average + (solution - average) / self._solutions], float)

    def _advance(self) -> Node | None:
        limits = self._settings
        while self._open:
            entry = self._open[0]
            if self._prunes(entry.value):  # The next one may not be, since keys are rounded.
                heapq.heappop(self._open)
                continue
            lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
            for variable, low, up in entry.changes:
                lower[variable], upper[variable] = low, up
            vertex = vertex_at(self._lp, lower, upper, np.frombuffer(entry.basis, np.int8).copy(), entry.value)
            if not len(vertex.candidates):
                self._offer(heapq.heappop(self._open).value, vertex.solution)
                continue
            if limits.node_limit is not None and self.tree_size + 2 > limits.node_limit:
                self._status = "node_limit"
                break
            if self._is_late():
                self._status = "time_limit"
                break
            self._entry = heapq.heappop(self._open)
            self._node = vertex.node(
                primal_bound=self._bound,
                pseudocosts=self._pseudocosts.of(vertex.candidates),
                number=-entry.newest_first,
                parent=entry.parent,
                depth=len(entry.changes),
                tree_size=self.tree_size,
                leaves=self._leaves,
                ages=self._ages,
                lp_count=self.tree_size,
                incumbent=self._incumbent,
                optimum=self._optimum,
            )
            return self._node
        self._tree_clock.stop()
        return None

    def branch(self, action: Move) -> Node | None:
        if not isinstance(variable := action, int):
            raise InputError("the textbook engine has none of SCIP's rules; use def-rb or pscost")
        node, children = self._node, children_of(self._node, variable)
        gains, integral = children.gains, children.integral
        fraction, group = float(node.solution[variable]) % 1.0, int(self._lp.groups[variable])
        self._branchings.extend((node.number, node.parent, node.number % 2))
        for side in (0, 1):
            self._pseudocosts.observe(variable, side, gains[side], abs(side - fraction))
            if gains[side] == math.inf and children.safe_bounds[side] != math.inf:
                self._note_near_miss(variable, side)
            if integral[side]:
                self._offer(node.lp_value + gains[side], children.solutions[side])
        for side in (0, 1):
            value = node.lp_value + gains[side]
            if value == math.inf or integral[side] or self._prunes(value):
                kind = INFEASIBLE if value == math.inf else INTEGRAL if integral[side] else BOUNDED
                self._leaves.add(self.tree_size, kind, side, group)
                continue
            changes = (*self._entry.changes, (variable, *node.child_bounds(variable, side)))
            number, basis = self.tree_size - 1 + side, children.bases[side].tobytes()
            heapq.heappush(self._open, _Open(float(f"{value:.10e}"), -number, value, node.number, basis, changes))
        return self._advance()

    def branchings(self) -> np.ndarray:
        return np.frombuffer(self._branchings.tobytes(), BRANCHING)

    def result(self) -> Result:
        is_optimal = self._solutions and self._bound <= self._cutoff + pruning_margin(self._cutoff)
        status = self._status or ("optimal" if is_optimal else "cutoff" if self._cut_off else "infeasible")
        dual = min(entry.value for entry in self._open) if status.endswith("limit") else self._cutoff
        lp, tolerance = self._lp, 0.0
        if status == "optimal" and self._incumbent is not None:
            report_doubts(self._instance, self._bound, self._incumbent[0])
            margins = lp.integrality, pruning_margin(self._bound)
            tolerance = objective_tolerance(lp.cost, self._incumbent[0], lp.types <= INTEGER, *margins)
        if self._best_near_miss < dual - pruning_margin(dual):
            self._warn(
                f"the textbook engine left out nodes that are feasible within a tolerance of {self._lp.integrality:g}, "
                "where --engine scip may find a better optimum"
            )
        in_file = self._lp.in_file_sense
        return Result(
            status=status,
            objective=finite(in_file(self._bound)) if self._solutions and status != "cutoff" else None,
            dual_bound=None if status in ("infeasible", "unbounded") else finite(in_file(dual)),
            nodes=self.tree_size,
            root_bound=finite(in_file(self._root_value)),
            fair_nodes=self.tree_size,
            restarts=0,
            objective_tolerance=tolerance * abs(lp.file_scale),
            **self._times(self._deciding),
        )

    def close(self) -> None:
        self._open = []
