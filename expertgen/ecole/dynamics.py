"""`ecole.dynamics`: how a model moves from decision to decision. Subclass these as in Ecole."""

import ctypes
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from expertgen.base.errors import require
from expertgen.ecole import callback
from expertgen.ecole.callback import BranchruleCall, Result
from expertgen.ecole.core import Default, RandomGenerator
from expertgen.ecole.scip import Model, Stage
from expertgen.scip import api as scip_api
from expertgen.scip.parameters import randomisation
from expertgen.scip.reader import action_set, branch_on, variables_of

__all__ = ["BranchingDynamics", "ConfiguringDynamics", "PrimalSearchDynamics"]

Move = tuple[bool, np.ndarray | None]
"""Whether the episode is done, and the action set."""


def _waiting_scip(model: Model) -> int:
    require(model.stage == Stage.Solving, "the model is at no decision: call reset_dynamics first")
    return scip_api.handle_of(model.as_pyscipopt())


def _decision(model: Model, pseudo: bool) -> Move:
    solving = model.stage == Stage.Solving
    return False, action_set(_waiting_scip(model), pseudo).astype(np.uint64) if solving else None


class _Dynamics:
    def set_dynamics_random_state(self, model: Model, rng: RandomGenerator) -> None:
        """Draw SCIP's three seeds."""
        model.set_params(randomisation([1 + rng._below(2**31 - 1) for _ in range(3)]))


class BranchingDynamics(_Dynamics):
    """An action is a variable's index, or `Default` for SCIP's own rule."""

    def __init__(self, pseudo_candidates: bool = False) -> None:
        self._pseudo = pseudo_candidates

    def _next(self, model: Model, call: Any) -> Move:
        while call is not None and call.where != BranchruleCall.Where.LP:
            call = model.solve_iter_continue(Result.DidNotRun)
        return (True, None) if call is None else _decision(model, self._pseudo)

    def reset_dynamics(self, model: Model) -> Move:
        model._offers_pseudo_candidates = self._pseudo
        return self._next(model, model.solve_iter(callback.BranchruleConstructor()))

    def step_dynamics(self, model: Model, action: Any) -> Move:
        if Default == action:
            return self._next(model, model.solve_iter_continue(Result.DidNotRun))
        scip, variable = _waiting_scip(model), operator.index(action)
        unfixed = variable in action_set(scip, pseudo=True)
        require(unfixed, f"cannot branch on variable {variable}: it is not an unfixed integer variable")
        branch_on(scip, variable)
        return self._next(model, model.solve_iter_continue(Result.Branched))


class ConfiguringDynamics(_Dynamics):
    """One step: set the action's parameters, and solve."""

    def reset_dynamics(self, model: Model) -> Move:
        return False, None

    def step_dynamics(self, model: Model, action: Mapping[str, Any]) -> Move:
        model.set_params(action)
        model.solve()
        return True, None


def _complete(scip: int, variables: np.ndarray, values: np.ndarray) -> None:
    """Fix these variables, solve the LP of the others, and offer SCIP the result."""
    cut_off, failed, solution = ctypes.c_uint(), ctypes.c_uint(), ctypes.c_void_p()
    scip_api.run("SCIPstartProbing", scip)
    for variable, value in zip(variables.tolist(), values.tolist(), strict=True):
        scip_api.run("SCIPfixVarProbing", scip, variable, value)
    scip_api.run("SCIPpropagateProbing", scip, 0, ctypes.byref(cut_off), 0)
    if not cut_off and not scip_api.integer("SCIPisLPConstructed", scip):
        scip_api.run("SCIPconstructLP", scip, ctypes.byref(cut_off))
    if not cut_off:
        scip_api.run("SCIPsolveProbingLP", scip, -1, ctypes.byref(failed), ctypes.byref(cut_off))
    if not cut_off and not failed:
        finder = scip_api.word("SCIPfindHeur", scip, callback.name(callback.Type.Heuristic).encode())
        scip_api.run("SCIPcreateLPSol", scip, ctypes.byref(solution), finder)
        scip_api.run("SCIPtrySolFree", scip, ctypes.byref(solution), 0, 1, 1, 1, 1, ctypes.byref(failed))
    scip_api.run("SCIPendProbing", scip)


class PrimalSearchDynamics(_Dynamics):
    """An action is a pair: variables' indices, and the values to fix them at. -1 trials never leave a node."""

    def __init__(
        self, trials_per_node: int = 1, depth_freq: int = 1, depth_start: int = 0, depth_stop: int = -1
    ) -> None:
        require(trials_per_node >= -1, f"trials_per_node must be -1 or more, got {trials_per_node}")
        self._trials, self._spent = trials_per_node, 0
        self._where = callback.HeuristicConstructor(callback.priority_max, depth_freq, depth_start, depth_stop)

    def reset_dynamics(self, model: Model) -> Move:
        self._spent = 0
        return _decision(model, True) if model.solve_iter(*[self._where] * (self._trials != 0)) else (True, None)

    def step_dynamics(self, model: Model, action: Any) -> Move:
        scip, indices, values = (
            _waiting_scip(model),
            np.asarray(action[0]).astype(np.int64),
            np.asarray(action[1], float),
        )
        variables = variables_of(scip)
        require(indices.shape == values.shape == (indices.size,), f"{indices.size} variables for {values.size} values")
        require(np.all((indices >= 0) & (indices < len(variables))), f"an index is not below {len(variables)}")
        require(np.isfinite(values).all(), "a value is not finite")
        if len(indices):
            _complete(scip, variables[indices], values)
        self._spent += 1
        if self._spent == self._trials or scip_api.integer("SCIPisStopped", scip):
            self._spent = 0
            if model.solve_iter_continue(Result.DidNotRun) is None:
                return True, None
        return _decision(model, True)
