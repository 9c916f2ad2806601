"""The search inside real Ecole, with the parameters of the `scip` engine."""

import ctypes
import importlib
import os
from types import ModuleType
from typing import Any

from expertgen.base.errors import InputError, require
from expertgen.engines.scip_model import ModelSearch
from expertgen.engines.search import Settings, finite
from expertgen.problems.instance import Instance
from expertgen.scip.coroutine import FORKED
from expertgen.scip.driver import Decide
from expertgen.scip.needs import Needs
from expertgen.scip.rules import make_way, preferring
from expertgen.scip.sharing import REBUILD, require_same_scip
from expertgen.tree.node import Move, Node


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


class EcoleSearch(ModelSearch):
    """Ecole owns the model and drives the solve; nodes are read through its PySCIPOpt view."""

    def __init__(self, instance: Instance, settings: Settings, seed: int) -> None:
        ecole = real_ecole()
        self._default, self._dynamics = ecole.Default, ecole.dynamics.BranchingDynamics()
        self._owner: Any = ecole.scip.Model.prob_basic()
        view = self._owner.as_pyscipopt()
        instance.read_into(view)
        super().__init__(view, instance, settings, seed)
        self._pid = os.getpid()
        make_way(self._reader.scip, None)  # Ecole adds its rule when the solve begins.
        # Ecole holds Python's lock while it ends a solve, so the log cannot pass through Python.
        view.hideOutput("display/verblevel" not in settings.scip_params)

    @staticmethod
    def check(settings: Settings) -> None:
        real_ecole()
        ModelSearch.check(settings)

    def run(self, decide: Decide, needs: Needs) -> None:
        if not needs.native:
            super().run(decide, needs)
            self._deciding = 0.0  # SCIP has timed Ecole's rule, which waited for those decisions.
            return
        if needs.native != "relpscost":
            self._owner.set_params(preferring(needs.native))
        self._tree_clock.start()
        self._owner.solve()
        self._tree_clock.stop()

    def _next(self, done: bool) -> Node | None:
        if done:
            self._tree_clock.stop()
            return None
        node = self._reader.node()
        return node if (last := self._last_move(node)) is None else self.branch(last)

    def start(self, count_leaves: bool = True) -> Node | None:
        self._reader.count_leaves(count_leaves)
        self._root_clock.start()
        done = self._dynamics.reset_dynamics(self._owner)[0]
        self._root_clock.stop()
        self._bound_at_first_decision = None if done else finite(self.model.getDualbound())
        self._tree_clock.start()
        return self._next(done)

    def branch(self, action: Move) -> Node | None:
        require(os.getpid() == self._pid, FORKED)
        require(
            not isinstance(action, str), f"scip:{action} cannot explore inside Ecole; use relpscost or --engine scip"
        )
        return self._next(self._dynamics.step_dynamics(self._owner, self._default if action is None else action)[0])

    def close(self) -> None:
        if os.getpid() != self._pid:  # It would wait for ever for a thread that this process lacks.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._owner))
        self._owner = None  # Ecole ends the solve when its model and our view of it are gone.
