"""`ecole.reward`: rewards, which combine by arithmetic."""

import math
import operator
import time
from collections.abc import Callable
from typing import Any

from expertgen.ecole.data import parse
from expertgen.ecole.scip import Stage
from expertgen.scip import api as scip_api

__all__ = ["Constant", "IsDone", "LpIterations", "NNodes", "SolvingTime"]


class _Reward:
    def before_reset(self, model: Any) -> None:
        """Forget the last episode."""

    def apply(self, function: Callable[[float], float]) -> "_Reward":
        return _Combined(function, self)

    def cumsum(self) -> "_Reward":
        return _Sum(self)


class _Combined(_Reward):
    def __init__(self, operation: Callable[..., Any], *operands: Any) -> None:
        self._operation, self._operands = operation, parse(operands, None)

    def before_reset(self, model: Any) -> None:
        self._operands.before_reset(model)

    def extract(self, model: Any, done: bool = False) -> float:
        return float(self._operation(*self._operands.extract(model, done)))


class _Sum(_Combined):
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
    return lambda *operands: _Combined(operation, *operands[::order])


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
        self._wall = wall

    def _total(self, model: Any) -> float:
        return time.perf_counter() if self._wall else time.process_time()
