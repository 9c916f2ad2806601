"""A hash of a user's code and the values that it holds, equal from one process to the next.

It keeps a dataset or a journal from going on with an edited rule or a retrained network. A pickle would not do:
its bytes differ between processes. Comments do not count. A function or class counts by its name only if an installed
module has it under that name. Where a value hides its state, the hash is one that never comes again.
"""

import hashlib
import inspect
import io
import os
import sys
import threading
import uuid
import weakref
from collections.abc import Iterator
from functools import cached_property, reduce
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from expertgen.base.usercode import definition_of, is_installed

_UNTELLING = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_STATELESS = (type(threading.Lock()), type(threading.RLock()), io.TextIOWrapper, weakref.ref)
"""These cannot be pickled, and hold nothing that a score could depend on."""


class Fingerprint(NamedTuple):
    digest: str  # 24 hexadecimal digits
    files: tuple[str, ...]  # the existing files that its strings and paths name


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _codes_in(constant) if isinstance(constant, CodeType) else ()


def _is_installed(module: ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    if file is None:  # A module that is built in has no file, and neither has one that a program made.
        return getattr(getattr(module, "__spec__", None), "origin", None) in ("built-in", "frozen")
    return is_installed(Path(file))


def _is_known_by_name(definition: FunctionType | type) -> bool:
    if isinstance(definition, type) and not any(map(inspect.isfunction, vars(definition).values())):
        return definition.__module__ not in sys.modules or _is_installed(sys.modules[definition.__module__])
    module = sys.modules.get(definition.__module__)
    found = reduce(lambda owner, name: getattr(owner, name, None), definition.__qualname__.split("."), module)
    return _is_installed(module) and found is definition


class _Walk:
    def __init__(self) -> None:
        self.files: set[str] = set()
        self.hidden: set[str] = set()  # the types of the values that offer no state
        self._open: list[int] = []
        self._done: dict[int, tuple[Any, bytes]] = {}  # Holding each value keeps its id from being used again.

    def _function(self, function: FunctionType) -> list[Any]:
        codes, scope = list(_codes_in(function.__code__)), function.__globals__
        strings = {constant for code in codes for constant in code.co_consts if isinstance(constant, str)}
        names = sorted({name for code in codes for name in code.co_names})
        cells = [cell.cell_contents for cell in function.__closure__ or () if cell != type(cell)()]
        used = [scope[name] for name in names if name in scope] + cells
        if function.__code__.co_filename.endswith(".py") and is_installed(Path(function.__code__.co_filename)):
            used = list(cells)  # An installed decorator or factory made it.
        helpers: list[ModuleType] = []
        for value in used:  # The list grows by what the code takes from the user's own modules.
            if inspect.ismodule(value) and not _is_installed(value) and value not in helpers:
                helpers.append(value)
                used += [vars(value)[name] for name in sorted({*names, *strings}) if name in vars(value)]
        if {"environ", "getenv"} & set(names):
            used += [os.environ[name] for name in sorted(strings) if name in os.environ]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, used, vars(function)]

    def _parts(self, value: Any) -> Any:
        """Bytes, or the values that make up `value`."""
        if isinstance(value, str | Path) and os.path.isfile(value):
            self.files.add(os.path.abspath(value))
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
        if type(value) in (list, tuple):
            return value
        if type(value) in (dict, MappingProxyType):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if inspect.ismodule(value):
            return value.__name__.encode()
        if isinstance(value, FunctionType | type):
            if _is_known_by_name(value):
                return f"{value.__module__}.{value.__qualname__}".encode()
            if isinstance(value, FunctionType):
                return self._function(value)
            return [value.__bases__, {key: part for key, part in vars(value).items() if key not in _UNTELLING}]
        if type(value).__module__.startswith("expertgen") and hasattr(value, "describe"):
            return [value.describe()]
        # Decorators, Numba's among them, keep the function that they wrap.
        for attribute in ("__wrapped__", "fget", "py_func", "func"):
            is_descriptor = isinstance(value, property | staticmethod | classmethod | cached_property)
            if (is_descriptor and hasattr(value, attribute)) or (
                attribute != "func" and isinstance(inspect.getattr_static(value, attribute, None), FunctionType)
            ):
                return [getattr(value, attribute)]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            if not isinstance(value, _STATELESS):
                self.hidden.add(type(value).__name__)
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


def fingerprint(thing: Any) -> Fingerprint:
    """It changes with the code of `thing`, its state, and the global values that it reads."""
    walk, module = _Walk(), sys.modules.get(definition_of(thing).__module__)
    file = Path(getattr(module, "__file__", None) or "")
    installed_source = file.read_bytes() if "site-packages" in file.parts and file.is_file() else b""
    digest = walk.digest([thing, installed_source]).hex()[:24]
    if walk.hidden:
        digest = f"unknown, since a {min(walk.hidden)} hides its state ({uuid.uuid4().hex[:12]})"
    return Fingerprint(digest, tuple(sorted(walk.files)))
