"""A hash of a user's code and the values that it holds, equal from one process to the next.

It keeps a dataset or a journal from going on with an edited rule or a retrained network. A pickle would not do:
its bytes differ between processes. Installed code counts by its name, and comments do not count.
"""

import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from expertgen.base.usercode import own_modules

_UNTELLING = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


class _Walk:
    def __init__(self, modules: set[str]) -> None:
        self._modules = modules  # the modules whose code counts
        self._open: list[int] = []
        self._done: dict[int, tuple[Any, bytes]] = {}  # Holding each value keeps its id from being used again.

    def _function(self, function: FunctionType) -> list[Any]:
        names, scope = sorted(_names_in(function.__code__)), function.__globals__
        used = [scope[name] for name in names if name in scope]
        helpers = [value for value in used if inspect.ismodule(value) and value.__name__ in self._modules]
        used += [vars(helper)[name] for helper in helpers for name in names if name in vars(helper)]
        cells = [cell.cell_contents for cell in function.__closure__ or () if cell != type(cell)()]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, used, cells]

    def _parts(self, value: Any) -> Any:
        """Bytes, or the values that make up `value`."""
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | np.generic | np.dtype):
            return repr(value).encode()
        if type(value).__module__.startswith("torch") and hasattr(type(value), "materialize"):  # of a lazy module
            return b"lazy"
        if type(value).__module__.startswith("torch") and hasattr(type(value), "detach"):
            tensor = value.detach().cpu().to_dense()
            return [(tensor.double() if tensor.is_floating_point() else tensor).numpy()]
        if isinstance(value, np.ndarray):
            return [value.dtype, value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
        if isinstance(value, set | frozenset):
            return b"".join(sorted(map(self.digest, value)))
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, dict):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if inspect.ismodule(value):
            return value.__name__.encode()
        if isinstance(value, FunctionType | type):
            if value.__module__ not in self._modules:
                return value.__qualname__.encode()
            if isinstance(value, FunctionType):
                return self._function(value)
            return [value.__bases__, {key: part for key, part in vars(value).items() if key not in _UNTELLING}]
        if type(value).__module__.startswith("expertgen") and hasattr(value, "describe"):
            return [value.describe()]
        # Decorators, Numba's among them, keep the function that they wrap.
        for attribute in ("__wrapped__", "fget", "py_func"):
            if isinstance(inspect.getattr_static(value, attribute, None), FunctionType) or (
                isinstance(value, property | staticmethod | classmethod) and hasattr(value, attribute)
            ):
                return [getattr(value, attribute)]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # It has no state to offer, as with a lock or a solver's handle.
            return [type(value)]
        return [reduced] if isinstance(reduced, str) else [list(p) if isinstance(p, Iterator) else p for p in reduced]

    def digest(self, value: Any) -> bytes:
        if id(value) in self._open:
            return b"cycle"
        if id(value) not in self._done:
            self._open.append(id(value))
            parts = value if type(value) is bytes else self._parts(value)
            content = parts if isinstance(parts, bytes) else b"".join(map(self.digest, parts))
            self._open.pop()
            self._done[id(value)] = value, hashlib.sha256(content).digest()
        return self._done[id(value)][1]


def fingerprint(thing: Any) -> str:
    """24 hexadecimal digits that change with the code of `thing`, its state, and the global values that it reads."""
    return _Walk({module.__name__ for module in own_modules(thing)}).digest(thing).hex()[:24]
