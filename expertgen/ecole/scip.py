"""`ecole.scip`: a SCIP model."""

import enum
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyscipopt

from expertgen.base.errors import ExpertgenError, require
from expertgen.base.files import read_bytes
from expertgen.base.limits import Limits
from expertgen.problems.instance import Instance, is_model_name
from expertgen.scip.parameters import set_parameters

__all__ = ["Model", "ScipError", "Stage"]

ScipError = ExpertgenError


class Stage(enum.IntEnum):
    Init, Problem, Transforming, Transformed, InitPresolve, Presolving, ExitPresolve = range(7)
    Presolved, InitSolve, Solving, Solved, ExitSolve, FreeTrans, Free = range(7, 14)


class Model:
    """Made by `from_file`, `prob_basic`, `from_pyscipopt` or an instance generator."""

    def __init__(self, model: pyscipopt.Model) -> None:
        self._model = model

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
        return self._model.getParam(name)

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

    def write_problem(self, filepath: str | os.PathLike[str]) -> None:
        self._model.writeProblem(os.fspath(filepath), verbose=False)

    def presolve(self) -> None:
        self._model.presolve()

    def solve(self) -> None:
        self._model.optimizeNogil()
