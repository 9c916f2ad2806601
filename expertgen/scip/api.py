"""SCIP's C functions, for what PySCIPOpt does not offer or offers one Python object at a time.

The library is the one that PySCIPOpt has loaded. Handles are plain addresses.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pyscipopt

from expertgen.base.errors import ExpertgenError

_LIBRARY = ctypes.CDLL(pyscipopt.scip.__file__)
OKAY, _MAJOR = 1, 10

_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _require_known_version() -> None:
    """Signatures and enumerations change between major versions, and a wrong call would corrupt memory."""
    if (major := _LIBRARY.SCIPmajorVersion()) != _MAJOR:
        raise ExpertgenError(
            f"PySCIPOpt has loaded SCIP {major}, and expertgen calls the C functions of SCIP {_MAJOR}; "
            "install PySCIPOpt's own wheel with: "
            "pip install --force-reinstall --only-binary :all: 'pyscipopt>=6.3,<6.4'"
        )


def version() -> tuple[int, ...]:
    """The library's major, minor and patch number."""
    return tuple(integer(f"SCIP{part}Version") for part in ("major", "minor", "tech"))


def handle_of(model: pyscipopt.Model) -> int:
    """The `SCIP*` of a model."""
    return _capsule_pointer(model.to_ptr(give_ownership=False), b"scip")


@cache
def address(name: str) -> int:
    """The address of a C function."""
    return ctypes.cast(_function(name, None), ctypes.c_void_p).value or 0


@cache
def _function(name: str, result: Any) -> Any:
    if not name.endswith("Version"):
        _require_known_version()
    function = _LIBRARY[name]
    function.restype = result
    return function


def _call(name: str, result: Any, arguments: tuple[Any, ...]) -> Any:
    """The first call fixes which arguments are reals. All others are words."""
    function = _function(name, result)
    if function.argtypes is None:
        function.argtypes = [ctypes.c_double if isinstance(a, float) else ctypes.c_void_p for a in arguments]
    return function(*arguments)


def real(name: str, *arguments: Any) -> float:
    """Call a function that returns `SCIP_Real`."""
    return _call(name, ctypes.c_double, arguments)


def integer(name: str, *arguments: Any) -> int:
    """Call a function that returns `int` or an enumeration."""
    return _call(name, ctypes.c_int, arguments)


def word(name: str, *arguments: Any) -> int:
    """Call a function that returns a pointer or `SCIP_Longint`."""
    return _call(name, ctypes.c_int64, arguments)


def check(name: str, code: int) -> None:
    """Raise unless that function's `SCIP_RETCODE` says that it worked."""
    if code != OKAY:
        raise ExpertgenError(f"SCIP failed in {name} with code {code}")


def run(name: str, *arguments: Any) -> None:
    """Call a function that returns `SCIP_RETCODE`."""
    check(name, integer(name, *arguments))


@contextmanager
def captured_errors() -> Iterator[list[str]]:
    """Collect the pieces of SCIP's error messages, which it would print to standard error."""
    pieces: list[str] = []
    printer = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)(
        lambda _data, _file, text: pieces.append((text or b"").decode(errors="replace"))
    )
    _call("SCIPmessageSetErrorPrinting", None, (printer, 0))
    try:
        yield pieces
    finally:
        _call("SCIPmessageSetErrorPrintingDefault", None, ())
