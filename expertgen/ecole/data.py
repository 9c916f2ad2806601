"""`ecole.data`: functions nested in tuples, lists and dicts."""

import numbers
from typing import Any

from expertgen.ecole.core import Default

__all__ = ["ConstantFunction", "MapFunction", "NoneFunction", "VectorFunction", "parse"]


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


def parse(something: Any, default: Any) -> Any:
    """One function from any nesting of functions, numbers, None and `Default`."""
    match something:
        case tuple() | list():
            return VectorFunction(*(parse(part, default) for part in something))
        case dict():
            return MapFunction(**{name: parse(part, default) for name, part in something.items()})
        case None | numbers.Number():
            return ConstantFunction(something)
    return default if something is Default else something
