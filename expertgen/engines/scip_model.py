"""A search in a SCIP model: how it is set up and what it reports, whoever drives it."""

from typing import Any, NoReturn

import numpy as np
import pyscipopt

from expertgen.base.errors import ExpertgenError, InputError
from expertgen.engines.search import Result, Search, Settings, finite, report_doubts
from expertgen.problems.arrays import constraint_kinds
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import objective_tolerance, scale_costs
from expertgen.scip.coroutine import UNCOPIED
from expertgen.scip.parameters import randomisation, set_parameters
from expertgen.scip.reader import ScipReader
from expertgen.scip.rules import hidden_branchings, seconds_in_rules
from expertgen.tree.cutoff import RESOLUTION, pruning_margin
from expertgen.tree.node import Node

_GASSE = {"separating/maxrounds": 0, "presolving/maxrestarts": 0}
_SELECTORS = {"best-bound": "bfs", "depth-first": "dfs"}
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
    """SCIP's parameters for one episode. The user's win over the protocol's."""
    protocol: dict[str, Any] = {"randomization/randomseedshift": seed}
    if settings.protocol == "gasse":
        protocol = _GASSE | randomisation(np.random.SeedSequence(seed).generate_state(3) % (2**31 - 2) + 1)
    clock = {} if settings.time_limit is None else {"limits/time": min(settings.time_limit, 1e20)}
    order = {f"nodeselection/{_SELECTORS[settings.node_order]}/stdpriority": 10**6} if settings.node_order else {}
    return {"misc/catchctrlc": False, **protocol, **order, **settings.scip_params, **clock}


class ModelSearch(Search):
    def __init__(self, model: pyscipopt.Model, instance: Instance, settings: Settings, seed: int) -> None:
        super().__init__()
        self.model, self._instance, self._settings = model, instance, settings
        self._reader = ScipReader(model)
        self._factor = self._reader.cost_factor = scale_costs(model) if settings.protocol == "gasse" else 1.0
        if settings.node_limit is not None:
            self._reader.log.interrupt_at(min((settings.node_limit + 1) // 2, 2**62))
        set_parameters(model, parameters_for(settings, seed))
        if settings.primal_bound is not None:
            model.setObjlimit(settings.primal_bound * self._factor)
        self._bound_at_first_decision: float | None = None

    def __reduce__(self) -> NoReturn:
        raise InputError(UNCOPIED)

    @staticmethod
    def check(settings: Settings) -> None:
        if settings.scip_params:
            set_parameters(pyscipopt.Model(), settings.scip_params)

    @property
    def leaf_seconds(self) -> float:
        return self._reader.leaf_seconds

    @property
    def tree_size(self) -> int:
        return 1 + 2 * self._reader.log.total

    def _last_move(self, node: Node) -> int | None:
        """At the node limit, any branching: the log then interrupts the solve, and `result` does not count it."""
        limit = self._settings.node_limit
        return None if limit is None or self.tree_size + 2 <= limit else int(node.candidates[0])

    def _hidden(self) -> int:
        """The branchings that informed moves have saved."""
        return 0

    def branchings(self) -> np.ndarray:
        branchings, limit = self._reader.log.branchings(), self._settings.node_limit
        past_limit = 0 if limit is None else max(self._reader.log.total - (limit - 1) // 2, 0)
        return branchings[: max(len(branchings) - past_limit, 0)]

    def _judge_optimum(self, objective: float) -> float:
        """Warn where tolerances may have decided it. Returns its `objective_tolerance`, in the model's objective."""
        model, best = self.model, self.model.getBestSol()
        variables = sorted(model.getVars(), key=lambda variable: variable.getIndex())
        solution = np.array([model.getSolVal(best, variable) for variable in variables])
        is_integer = np.array([variable.vtype() in ("BINARY", "INTEGER") for variable in variables], bool)
        is_inexact = np.any(np.abs(solution - np.rint(solution))[is_integer] > 1e-10)
        is_doubtful = is_inexact and constraint_kinds(model) <= {"linear"}
        report_doubts(self._instance, objective, solution if is_doubtful else None)
        costs = np.array([variable.getObj() for variable in variables])
        epsilon = model.epsilon() + RESOLUTION * abs(objective)
        return objective_tolerance(costs, solution, is_integer, model.feastol(), epsilon)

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
        size = self.tree_size
        size = size if limit is None else min(size, (limit - 1) | 1)
        hidden = hidden_branchings(self._reader.scip) + self._hidden()
        root = finite(model.getDualboundRoot()) if size > 1 or status in _LIMITS.values() else dual
        if root is None:  # SCIP forgets the root's bound when it later cuts the root off.
            root = self._bound_at_first_decision
        is_optimum = objective is not None and status == "optimal"
        tolerance = self._judge_optimum(objective or 0.0) / self._factor if is_optimum else 0.0
        objective, dual, root = (value and value / self._factor for value in (objective, dual, root))
        times = self._times(seconds_in_rules(self._reader.scip) + self._deciding)
        counts = {"nodes": size, "fair_nodes": size + 2 * hidden, "restarts": self._reader.restarts()}
        return Result(status, objective, dual, root_bound=root, objective_tolerance=tolerance, **counts, **times)
