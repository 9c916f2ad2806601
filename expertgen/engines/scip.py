"""The search inside SCIP, with cuts at the root only and no restarts."""

import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pyscipopt

from expertgen.base.errors import ExpertgenError
from expertgen.engines.search import Apart, Result, Settings, finite, report_doubts
from expertgen.parallel.fork import can_fork
from expertgen.problems.arrays import constraint_kinds
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import scale_costs
from expertgen.scip.driver import ScipDriver
from expertgen.scip.log import show_log
from expertgen.scip.parameters import randomisation, set_parameters
from expertgen.scip.reach import Reach
from expertgen.scip.reader import ScipReader
from expertgen.scip.rules import hidden_branchings
from expertgen.tree.node import Move, Node, pruning_margin

_BASE = {"separating/maxrounds": 0, "presolving/maxrestarts": 0, "misc/catchctrlc": False}
_LIMITS = {
    "timelimit": "time_limit",
    "nodelimit": "node_limit",
    "totalnodelimit": "node_limit",
    "stallnodelimit": "node_limit",
    "userinterrupt": "node_limit",
    "gaplimit": "gap_limit",
    "sollimit": "solution_limit",
    "bestsollimit": "solution_limit",
    "memlimit": "memory_limit",
    "restartlimit": "restart_limit",
    "primallimit": "objective_limit",
    "duallimit": "objective_limit",
}


def parameters_for(settings: Settings, seed: int) -> dict[str, Any]:
    """SCIP's parameters for one episode. The user's win over the seed's."""
    seeds = np.random.SeedSequence(seed).generate_state(3) % (2**31 - 2) + 1
    clock = {} if settings.time_limit is None else {"limits/time": min(settings.time_limit, 1e20)}
    return {**_BASE, **randomisation(seeds), **settings.scip_params, **clock}


class Driver(Protocol):
    """Runs a SCIP solve from decision to decision; see `ScipDriver`."""

    hidden: int  # the branchings that informed moves have saved

    @property
    def close(self) -> Callable[[], Any]: ...
    def start(self) -> bool: ...
    def branch(self, action: Move) -> bool: ...
    def leave_to(self, rule: str) -> None: ...


class ScipSearch:
    def __init__(self, instance: Instance, settings: Settings, seed: int) -> None:
        self._instance, self._settings = instance, settings
        self.model, self._driver = self._create()
        self._reader = ScipReader(self.model, False)
        self._factor = self._reader.cost_factor = scale_costs(self.model)
        if settings.node_limit is not None:
            self._reader.log.interrupt_at(min((settings.node_limit + 1) // 2, 2**62))
        set_parameters(self.model, parameters_for(settings, seed))
        if "display/verblevel" in settings.scip_params:
            self._show_log()
        if settings.primal_bound is not None:
            self.model.setObjlimit(settings.primal_bound * self._factor)
        self._began = self._ended = time.perf_counter()
        self._branches: bool | None = None  # whether the root has a decision; None until it is solved
        self._bound_at_first_decision: float | None = None

    def _create(self) -> tuple[pyscipopt.Model, Driver]:
        model = self._instance.model()
        return model, ScipDriver(model)

    def _show_log(self) -> None:
        show_log(self.model)

    @property
    def leaf_seconds(self) -> float:
        return self._reader.leaf_seconds

    @property
    def tree_size(self) -> int:
        return self._reader.log.tree_size

    def _last_move(self) -> int | None:
        """At the node limit, any branching: the log then interrupts the solve, and `result` does not count it."""
        limit = self._settings.node_limit
        return None if limit is None or self.tree_size + 2 <= limit else int(self._reader.node().candidates[0])

    def _next(self, waiting: bool) -> Node | None:
        if waiting and (last := self._last_move()) is not None:
            waiting = self._driver.branch(last)
        self._ended = time.perf_counter()
        return self._reader.node() if waiting else None

    def _solve_root(self) -> bool:
        if self._branches is None:
            self._branches, self._ended = self._driver.start(), time.perf_counter()
            self._bound_at_first_decision = finite(self.model.getDualbound()) if self._branches else None
        return self._branches

    def _leave_root(self) -> bool:
        """Neither our clock nor SCIP's limit counts the time for which a solved root has waited."""
        if self._branches is not None:
            waited = time.perf_counter() - self._ended
            self._began, self._ended = self._began + waited, self._ended + waited
            self.model.setParam("limits/time", min(self.model.getParam("limits/time") + waited, 1e20))
        return self._solve_root()

    def share_root(self) -> Apart | None:
        if not isinstance(self._driver, ScipDriver):
            return None
        if not self._solve_root():
            return lambda function: function()
        return self._driver.in_fork if can_fork(own_threads=1) else None

    def start(self, count_leaves: bool = True) -> Node | None:
        self._reader.count_leaves = count_leaves
        self._reader.restart()
        return self._next(self._leave_root())

    def stop_within(self, reach: Reach) -> None:
        """Leave the decisions outside `reach` to SCIP."""
        assert isinstance(self._driver, ScipDriver)
        self._driver.stop_within(reach)

    def leave_to(self, rule: str) -> None:
        if self._leave_root():
            self._driver.leave_to(rule)
        self._ended = time.perf_counter()

    def branch(self, action: Move) -> Node | None:
        return self._next(self._driver.branch(action))

    @property
    def has_callback(self) -> bool:
        """Whether `finish` is possible. Under real Ecole the callback is Ecole's."""
        return isinstance(self._driver, ScipDriver)

    def finish(self, action: Move, decide: Callable[[Node], Move]) -> None:
        """`branch`, and then let `decide` make all other decisions, from within SCIP's callback."""
        assert isinstance(self._driver, ScipDriver)
        self._driver.finish(
            action, lambda: decide(self._reader.node()) if (last := self._last_move()) is None else last
        )
        self._ended = time.perf_counter()

    def branchings(self) -> np.ndarray:
        limit = self._settings.node_limit
        return self._reader.log.branchings()[: None if limit is None else (limit - 1) // 2]

    def _nearly_integral_solution(self) -> np.ndarray | None:
        """The best solution of a linear model, unless its integer variables are exactly integral."""
        variables, best = (
            sorted(self.model.getVars(), key=lambda variable: variable.getIndex()),
            self.model.getBestSol(),
        )
        solution = np.array([self.model.getSolVal(best, variable) for variable in variables])
        integer = [variable.vtype() in ("BINARY", "INTEGER") for variable in variables]
        inexact = np.any(np.abs(solution - np.rint(solution))[integer] > 1e-10)
        return solution if inexact and constraint_kinds(self.model) <= {"linear"} else None

    def result(self) -> Result:
        model, limit = self.model, self._settings.node_limit
        bound = None if self._settings.primal_bound is None else self._settings.primal_bound * self._factor
        status = _LIMITS.get(model.getStatus(), model.getStatus())
        if status == "inforunbd":
            status = "unbounded" if self._instance.is_feasible() else "infeasible"
        if status not in ("optimal", "infeasible", "unbounded", *_LIMITS.values()):
            raise ExpertgenError(f"{self._instance.name}: SCIP stopped with the status {status}")
        objective = finite(model.getSolObjVal(model.getBestSol())) if model.getNSols() else None
        dual = finite(model.getDualbound())
        if bound is not None:
            sense = -1.0 if model.getObjectiveSense() == "maximize" else 1.0
            if objective is not None and sense * (bound - objective) <= pruning_margin(bound):
                objective = None
            if objective is None and status in ("optimal", "infeasible"):
                status, dual = "cutoff", bound
        if status in ("infeasible", "unbounded"):
            objective = dual = None
        size = self._reader.log.tree_size
        size = size if limit is None else min(size, (limit - 1) | 1)
        hidden = hidden_branchings(self._reader.scip) + self._driver.hidden
        root = finite(model.getDualboundRoot()) if size > 1 or status in _LIMITS.values() else dual
        if root is None:  # SCIP forgets the root's bound when it later cuts the root off.
            root = self._bound_at_first_decision
        if objective is not None and status == "optimal":
            report_doubts(self._instance, objective, self._nearly_integral_solution())
        objective, dual, root = (value and value / self._factor for value in (objective, dual, root))
        return Result(status, objective, dual, size, self._ended - self._began, root, size + 2 * hidden)

    def close(self) -> None:
        self._driver.close()
        self.model.free()
