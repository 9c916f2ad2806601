"""Best bound first, with no presolve, cuts, heuristics or propagation."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from expertgen.bnb.search import Method, TreeSearch
from expertgen.engines.own_tree import OwnTreeSearch
from expertgen.engines.search import Result, Settings, finite, report_doubts
from expertgen.lp.highs import Solver
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import cost_factor, objective_tolerance
from expertgen.strong.oracle import vertex_at
from expertgen.tree.cutoff import pruning_margin
from expertgen.tree.leaves import Leaves
from expertgen.tree.node import INTEGER, Node


class TextbookSearch(OwnTreeSearch):
    def __init__(self, instance: Instance, settings: Settings, seed: int) -> None:
        super().__init__(instance, settings)
        lp = instance.problem.lp
        factor = cost_factor(lp.cost)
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
        self._root_value = math.inf

    def _solve_root(self) -> Node | None:
        lower, upper = self._instance.problem.lower, self._instance.problem.upper
        solver = Solver(self._lp, lower, upper)
        value = solver.solve().value
        if value == math.inf and len(self._lp.cost):
            self._lp = replace(self._lp, tolerant=True)
            solver = Solver(self._lp, lower, upper)
            if (value := solver.solve().value) < math.inf:
                self._warn(f"it is feasible only within a tolerance of {self._lp.integrality:g}, and solved with that")
        self._root_value = value
        if not (math.isfinite(value) and len(lower)):
            return None
        vertex = vertex_at(self._lp, lower, upper, solver.basis(), value)
        return vertex.node(
            primal_bound=self._bound,
            pseudocosts=np.ones((len(vertex.candidates), 2)),
            number=1,
            parent=-1,
            depth=0,
            tree_size=1,
            leaves=Leaves(),
            ages=np.zeros(len(vertex.basis), np.int32),
            lp_count=1,
            incumbent=None,
            optimum=self._optimum,
        )

    def _plant(self, root: Node) -> TreeSearch:
        is_depth_first = self._settings.node_order == "depth-first"
        return TreeSearch(
            root,
            Method(0, is_depth_first, fixes=False, propagates=False, most_entries=0, spreads_misses=True, logs=True),
        )

    def _warn(self, doubt: str) -> None:
        logging.getLogger("expertgen").warning(f"{self._instance.name}: {doubt}; are its numbers rounded?")

    def _best(self) -> tuple[float, np.ndarray | None]:
        """The primal bound, and the solution that has it."""
        if self._tree is not None:
            incumbent = self._tree.incumbent
            return self._tree.primal_bound, None if incumbent is None else incumbent[0]
        if math.isfinite(self._root_value) and self._root_value < self._bound - pruning_margin(self._bound):
            return self._root_value, np.zeros(0)  # The model has no variables.
        return self._bound, None

    def _status(self, is_optimal: bool) -> str:
        if self._root_value == -math.inf:
            return "unbounded" if self._instance.is_feasible() else "infeasible"
        least_closed = self._tree.closed_bound.exact if self._tree else self._root_value
        return self._limit or ("optimal" if is_optimal else "cutoff" if least_closed < math.inf else "infeasible")

    def result(self) -> Result:
        lp, tolerance, (best, solution) = self._lp, 0.0, self._best()
        cutoff = best if self._optimum is None else min(best, self._optimum)  # Under `paper`, a rule sees only `best`.
        status = self._status(solution is not None and best <= cutoff + pruning_margin(cutoff))
        dual = self._dual_bound(cutoff)
        if status == "optimal" and solution is not None:
            report_doubts(self._instance, best, solution)
            tolerance = objective_tolerance(
                lp.cost, solution, lp.types <= INTEGER, lp.integrality, pruning_margin(best)
            )
        if self._tree and self._tree.near_miss < dual - pruning_margin(dual):
            self._warn(
                f"the textbook engine left out nodes that are feasible within a tolerance of {lp.integrality:g}, "
                "where --engine scip may find a better optimum"
            )
        return Result(
            status=status,
            objective=finite(lp.in_file_sense(best)) if solution is not None and status != "cutoff" else None,
            dual_bound=None if status in ("infeasible", "unbounded") else finite(lp.in_file_sense(dual)),
            root_bound=finite(lp.in_file_sense(self._root_value)),
            restarts=0,
            objective_tolerance=tolerance * abs(lp.file_scale),
            **self._counts_and_times(),
        )
