"""`ecole.data`: functions nested in tuples, lists and dicts."""

import numbers
import time
from collections.abc import Callable
from typing import Any

from expertgen.base.errors import require
from expertgen.ecole.core import Default, DefaultType

__all__ = ["ConstantFunction", "MapFunction", "NoneFunction", "TimedFunction", "VectorFunction", "parse"]


class ConstantFunction:
    def __init__(self, data: Any = None) -> None:
        self._data = data

    def before_reset(self, model: Any) -> None:
        """Nothing to forget."""

    def extract(self, model: Any, done: bool) -> Any:
        return self._data


class NoneFunction(ConstantFunction):
    def __init__(self) -> None:
        super().__init__(None)


class MapFunction:
    def __init__(self, /, **functions: Any) -> None:
        self._functions: dict[Any, Any] = dict(sorted(functions.items()))  # Ecole's order

    def before_reset(self, model: Any) -> None:
        for function in self._functions.values():
            function.before_reset(model)

    def extract(self, model: Any, done: bool) -> Any:
        return {name: function.extract(model, done) for name, function in self._functions.items()}


class VectorFunction(MapFunction):
    def __init__(self, *functions: Any) -> None:
        self._functions = dict(enumerate(functions))

    def extract(self, model: Any, done: bool) -> Any:
        return list(super().extract(model, done).values())


class TimedFunction:
    """The seconds that another function's `extract` takes, of this process's CPU time or of the wall clock."""

    def __init__(self, func: Any = None, wall: bool = False) -> None:
        if isinstance(func, bool):  # Ecole also takes `wall` alone.
            func, wall = None, func
        self._function, self._clock = NoneFunction() if func is None else func, clock_for(wall)

    def before_reset(self, model: Any) -> None:
        self._function.before_reset(model)

    def extract(self, model: Any, done: bool) -> float:
        began = self._clock()
        self._function.extract(model, done)
        return self._clock() - began


def clock_for(wall: bool) -> Callable[[], float]:
    return time.perf_counter if wall else time.process_time


def parse(something: Any, default: Any) -> Any:
    """One function from any nesting of functions, numbers, None and `Default`."""
    match something:
        case tuple() | list():
            return VectorFunction(*(parse(part, default) for part in something))
        case dict():
            return MapFunction(**{name: parse(part, default) for name, part in something.items()})
        case None:
            return NoneFunction()
        case numbers.Number():
            return ConstantFunction(something)
        case str() | DefaultType() if Default == something:
            require(default is not None, "Default has no default here")
            return parse(default, None)
    return something
