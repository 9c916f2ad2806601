"""`ecole.scip`: a SCIP model."""

import enum
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import pyscipopt

from expertgen.base.errors import ExpertgenError, InputError, require, unknown
from expertgen.base.files import read_bytes
from expertgen.base.limits import Limits
from expertgen.ecole import callback
from expertgen.ecole.core import warn_once
from expertgen.problems.instance import Instance, is_model_name
from expertgen.problems.models import head_starts
from expertgen.scip import api as scip_api
from expertgen.scip.coroutine import UNCOPIED, Channel, Coroutine
from expertgen.scip.parameters import set_parameters
from expertgen.scip.plugins import lost_plugins

__all__ = ["HeurTiming", "Model", "ScipError", "Stage", "callback"]

ScipError = ExpertgenError


class _UnknownParameterError(ScipError, KeyError):
    __str__ = Exception.__str__


class _FileError(ScipError, OSError):
    """SCIP cannot read or write a file."""


@contextmanager
def _scip_errors() -> Iterator[None]:
    """PySCIPOpt raises plain exceptions."""
    try:
        yield
    except ScipError:
        raise
    except Exception as error:
        raise (_FileError if isinstance(error, OSError) else ScipError)(f"SCIP failed: {error}") from error


class HeurTiming:
    _of = pyscipopt.SCIP_HEURTIMING
    DuringLpLoop, AfterLpLoop, DuringPricingLoop = _of.DURINGLPLOOP, _of.AFTERLPLOOP, _of.DURINGPRICINGLOOP
    AfterLpNode, AfterPseudoNode, AfterPropLoop = _of.AFTERLPNODE, _of.AFTERPSEUDONODE, _of.AFTERPROPLOOP
    AfterLpPlunge, AfterPseudoPlunge = _of.AFTERLPPLUNGE, _of.AFTERPSEUDOPLUNGE
    BeforePresol, DuringPresolLoop = _of.BEFOREPRESOL, _of.DURINGPRESOLLOOP
    AfterNode, AfterPlunge = AfterLpNode | AfterPseudoNode, AfterLpPlunge | AfterPseudoPlunge


class Stage(enum.IntEnum):
    Init, Problem, Transforming, Transformed, InitPresolve, Presolving, ExitPresolve = range(7)
    Presolved, InitSolve, Solving, Solved, ExitSolve, FreeTrans, Free = range(7, 14)


class Model:
    """Made by `from_file`, `prob_basic`, `from_pyscipopt` or an instance generator."""

    def __init__(self, model: pyscipopt.Model) -> None:
        self._model = model
        self._solve: Coroutine | None = None  # while it waits; it ends with this object
        self._offers_pseudo_candidates = False

    def __reduce__(self) -> NoReturn:
        raise TypeError(UNCOPIED if self._solve else "a SCIP model cannot be pickled or deep-copied; use copy_orig()")

    @staticmethod
    def prob_basic(name: str = "Model") -> "Model":
        model = Model(pyscipopt.Model(name))
        model.set_messagehdlr_quiet(True)
        return model

    @staticmethod
    def from_file(filepath: str | os.PathLike[str]) -> "Model":
        path, limits, model = Path(filepath), Limits.from_environment(), Model.prob_basic()
        if is_model_name(path.name):
            Instance.from_bytes(str(path), read_bytes(path, limits), limits).read_into(model._model)
        else:  # one of SCIP's other formats
            require(path.is_file(), f"{path}: no such file")
            with _scip_errors():
                model._model.readProblem(str(path))
        return model

    @staticmethod
    def from_pyscipopt(model: pyscipopt.Model) -> "Model":
        return Model(model)

    def as_pyscipopt(self) -> pyscipopt.Model:
        return self._model

    def copy_orig(self) -> "Model":
        copy = Model(pyscipopt.Model("", sourceModel=self._model, origcopy=True, enablepricing=False))
        copy.name = self.name
        copy.set_messagehdlr_quiet(True)
        constraints, others = lost_plugins(self._model, copy._model)
        if lost := [*constraints, *others, *head_starts(self._model)]:
            effect = "its optimum may be wrong" if constraints else "its search may differ"
            warn_once(
                f"a copy of the model, which reset() makes as in Ecole, has lost {', '.join(lost)}, so {effect}; "
                "expertgen.attach(model, policy) branches in your own model"
            )
        return copy

    @property
    def name(self) -> str:
        return self._model.getProbName()

    @name.setter
    def name(self, value: str) -> None:
        self._model.setProbName(value)

    @property
    def stage(self) -> Stage:
        return Stage(self._model.getStage())

    @property
    def is_solved(self) -> bool:
        return self.stage == Stage.Solved

    def _bound(self, getter: str, unknown: float) -> float:
        if self.stage > Stage.Transforming:
            return getattr(self._model, getter)()
        return unknown * self._model.infinity() * (-1 if self._model.getObjectiveSense() == "maximize" else 1)

    @property
    def primal_bound(self) -> float:
        return self._bound("getPrimalbound", 1.0)

    @property
    def dual_bound(self) -> float:
        return self._bound("getDualbound", -1.0)

    def set_messagehdlr_quiet(self, quiet: bool) -> None:
        self._model.hideOutput(quiet)

    def get_param(self, name: str) -> Any:
        try:
            return self._model.getParam(name)
        except KeyError:
            raise _UnknownParameterError(str(unknown("SCIP parameter", name, self.get_params()))) from None

    def get_params(self) -> dict[str, Any]:
        return self._model.getParams()

    def set_param(self, name: str, value: Any) -> None:
        self.set_params({name: value})

    def set_params(self, name_values: Mapping[str, Any]) -> None:
        set_parameters(self._model, name_values)

    def disable_cuts(self) -> None:
        self._model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)

    def disable_presolve(self) -> None:
        self._model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)

    @_scip_errors()
    def write_problem(self, filepath: str | os.PathLike[str]) -> None:
        self._model.writeProblem(os.fspath(filepath), verbose=False)

    def transform_prob(self) -> None:
        scip_api.run("SCIPtransformProb", scip_api.handle_of(self._model))

    @_scip_errors()
    def presolve(self) -> None:
        self._model.presolve()

    def solve(self) -> None:
        self.solve_iter()

    @_scip_errors()
    def solve_iter(self, *constructors: Any) -> Any:
        """Solve until one of these callbacks is called. Returns that call, or None once the solve has ended."""
        require(self._solve is None, "the model is already in a solve: use solve_iter_continue")
        channel = Channel()
        plugins = [constructor._include(self._model, channel) for constructor in constructors]
        solve = Coroutine(self._model, channel, plugins)
        call = solve.start()
        self._solve = None if call is None else solve
        return call

    def solve_iter_continue(self, result: int) -> Any:
        """Answer the last call with a `callback.Result`, and solve until the next."""
        result, solve = callback.Result(result), self._solve
        if solve is None:
            raise InputError("no solve is waiting: call solve_iter first")
        self._solve = None
        call = solve.resume(result)
        self._solve = None if call is None else solve
        return call
