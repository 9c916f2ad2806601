"""The search inside real Ecole, with the parameters of the `scip` engine."""

import importlib
import time
from types import ModuleType
from typing import Any

import pyscipopt

from expertgen.base.errors import InputError, require
from expertgen.engines.scip import Driver, ScipSearch
from expertgen.scip.rules import preferring
from expertgen.scip.sharing import REBUILD, require_same_scip
from expertgen.tree.node import Move


def real_ecole() -> ModuleType:
    """The `ecole` package."""
    try:
        module = importlib.import_module("ecole")
        if module.__name__ != "ecole":
            raise ImportError("that name is our stand-in's here")
    except ImportError as error:
        raise InputError(
            f"--engine ecole needs Ecole, which cannot be imported ({error}). Install it with "
            f"'conda install -c conda-forge ecole', and build PySCIPOpt on its SCIP: {REBUILD}. "
            "--engine scip gives the same data and needs nothing more"
        ) from None
    require_same_scip(module)
    return module


class _EcoleDriver:
    hidden = 0

    def __init__(self, ecole: ModuleType, model: Any) -> None:
        self._default, self._dynamics, self._model = ecole.Default, ecole.dynamics.BranchingDynamics(), model

    def start(self) -> bool:
        return not self._dynamics.reset_dynamics(self._model)[0]

    def leave_to(self, rule: str) -> None:
        if rule != "relpscost":
            self._model.set_params(preferring(rule))
        self._model.solve()

    def branch(self, action: Move) -> bool:
        require(
            not isinstance(action, str), f"scip:{action} cannot explore inside Ecole; use relpscost or --engine scip"
        )
        return not self._dynamics.step_dynamics(self._model, self._default if action is None else action)[0]

    def close(self) -> None:
        self._model = None  # Ecole ends the solve when its model and our view of it are gone.


class EcoleSearch(ScipSearch):
    """Ecole owns the model and drives the solve; nodes are read through its PySCIPOpt view."""

    def _create(self) -> tuple[pyscipopt.Model, Driver]:
        ecole = real_ecole()
        model = ecole.scip.Model.prob_basic()
        view = model.as_pyscipopt()
        self._instance.read_into(view)
        return view, _EcoleDriver(ecole, model)

    def _show_log(self) -> None:
        self.model.hideOutput(False)  # Ecole holds Python's lock while it ends a solve, so nothing may wait for that.

    def leave_to(self, rule: str) -> None:
        self._driver.leave_to(rule)
        self._ended = time.perf_counter()

    def close(self) -> None:
        self._driver.close()
