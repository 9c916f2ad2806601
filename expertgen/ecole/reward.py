"""`ecole.reward`: rewards, which combine by arithmetic."""

import math
import operator
from collections.abc import Callable
from typing import Any

from expertgen.base.errors import InputError
from expertgen.ecole.data import clock_for, parse
from expertgen.ecole.integrals import Area, Edge
from expertgen.ecole.scip import Stage
from expertgen.scip import api as scip_api

__all__ = [
    "Arithmetic",
    "Constant",
    "Cumulative",
    "DualIntegral",
    "IsDone",
    "LpIterations",
    "NNodes",
    "PrimalDualIntegral",
    "PrimalIntegral",
    "SolvingTime",
]


class _Reward:
    def before_reset(self, model: Any) -> None:
        """Forget the last episode."""

    def apply(self, function: Callable[[float], float]) -> "_Reward":
        return Arithmetic(function, self)

    def cumsum(self) -> "_Reward":
        return Cumulative(self)


class Arithmetic(_Reward):
    def __init__(self, operation: Callable[..., Any], *operands: Any) -> None:
        self._operation, self._operands = operation, parse(operands, None)

    def before_reset(self, model: Any) -> None:
        self._operands.before_reset(model)

    def extract(self, model: Any, done: bool = False) -> float:
        return float(self._operation(*self._operands.extract(model, done)))


class Cumulative(Arithmetic):
    def __init__(self, reward: _Reward) -> None:
        super().__init__(float, reward)
        self._total = 0.0

    def before_reset(self, model: Any) -> None:
        super().before_reset(model)
        self._total = 0.0

    def extract(self, model: Any, done: bool = False) -> float:
        self._total += super().extract(model, done)
        return self._total


def _method(operation: Callable[..., Any], order: int = 1) -> Callable[..., _Reward]:
    return lambda *operands: Arithmetic(operation, *operands[::order])


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    setattr(_Reward, f"__{_name}__", _method(getattr(operator, _name)))
    setattr(_Reward, f"__r{_name}__", _method(getattr(operator, _name), -1))
for _operation in (operator.neg, operator.pos, abs, round, math.trunc, math.floor, math.ceil):
    setattr(_Reward, f"__{_operation.__name__}__", _method(_operation))
for _name in ("sin", "cos", "tan"):
    for _form in (_name, f"a{_name}", f"{_name}h", f"a{_name}h"):
        setattr(_Reward, _form, _method(getattr(math, _form)))
for _name in ("exp", "log", "log2", "log10", "sqrt", "isfinite", "isinf", "isnan"):
    setattr(_Reward, _name, _method(getattr(math, _name)))


class Constant(_Reward):
    def __init__(self, constant: float = 0.0) -> None:
        self._constant = float(constant)

    def extract(self, model: Any, done: bool = False) -> float:
        return self._constant


class IsDone(_Reward):
    def extract(self, model: Any, done: bool = False) -> float:
        return float(done)


class _Growth(_Reward):
    """How much a running total has grown since the last decision."""

    _getter, _first_stage, _last = "", Stage.Problem, 0.0

    def _total(self, model: Any) -> float:
        view = model.as_pyscipopt()
        return scip_api.word(self._getter, scip_api.handle_of(view)) if view.getStage() >= self._first_stage else 0

    def before_reset(self, model: Any) -> None:
        self._last = self._total(model)

    def extract(self, model: Any, done: bool = False) -> float:
        last, self._last = self._last, self._total(model)
        return float(self._last - last)


class NNodes(_Growth):
    """Nodes that SCIP processed."""

    _getter = "SCIPgetNTotalNodes"


class LpIterations(_Growth):
    _getter, _first_stage = "SCIPgetNLPIterations", Stage.Presolving


class SolvingTime(_Growth):
    """Seconds of this process's CPU time, or of the wall clock."""

    def __init__(self, wall: bool = False) -> None:
        self._clock = clock_for(wall)

    def _total(self, model: Any) -> float:
        return self._clock()


class _Integral(_Reward):
    """Over seconds of this process's CPU time, or of the wall clock."""

    def __init__(self, wall: bool = False, bound_function: Callable[[Any], tuple[float, float]] | None = None) -> None:
        self._clock, self._bounds = clock_for(wall), bound_function
        self._area: Area | None = None

    def _edges(self, given: tuple[float, float] | None, worst: float) -> tuple[Edge, Edge]:
        """The primal and the dual one. `worst` is the primal bound without a solution."""
        raise NotImplementedError

    def before_reset(self, model: Any) -> None:
        view = model.as_pyscipopt()
        worst = view.infinity() * (-1.0 if view.getObjectiveSense() == "maximize" else 1.0)
        self._area = Area(model, *self._edges(self._bounds(model) if self._bounds else None, worst), self._clock)

    def extract(self, model: Any, done: bool = False) -> float:
        if self._area is None:
            raise InputError(f"{type(self).__name__}.before_reset must be called before extract")
        return self._area.take()


class PrimalIntegral(_Integral):
    """`bound_function` gives an offset, and the primal bound to start from."""

    def _edges(self, given: tuple[float, float] | None, worst: float) -> tuple[Edge, Edge]:
        offset, primal = given or (0.0, worst)
        return Edge(float(primal), True), Edge(float(offset), False)


class DualIntegral(_Integral):
    """`bound_function` gives an offset, and the dual bound to start from."""

    def _edges(self, given: tuple[float, float] | None, worst: float) -> tuple[Edge, Edge]:
        offset, dual = given or (0.0, -worst)
        return Edge(float(offset), False), Edge(float(dual), True)


class PrimalDualIntegral(_Integral):
    """`bound_function` gives the primal and the dual bound to start from."""

    def _edges(self, given: tuple[float, float] | None, worst: float) -> tuple[Edge, Edge]:
        primal, dual = given or (worst, -worst)
        return Edge(float(primal), True), Edge(float(dual), True)
