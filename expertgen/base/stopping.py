"""Ends a decision half way, at a time limit or at Ctrl-C.

A long compiled loop counts its work, and now and then calls `check`. Python's signal handlers run in that call too.
Whatever it raises makes the loop return at once, and is then raised to the loop's caller.
"""

import ctypes
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from expertgen.base.foreign import call_int, call_word
from expertgen.base.jit import no_alloc

T = TypeVar("T")

_INTERVAL = 5_000_000  # entries of a matrix or a vector, which take about a hundredth of a second
_LOCK, _CALL, _DROP, _TAKE_ERROR, _UNLOCK, _CHECK, _DUE, _ERROR = range(8)
_FUNCTIONS = "PyGILState_Ensure", "PyObject_CallNoArgs", "Py_DecRef", "PyErr_Fetch", "PyGILState_Release"
_raise = ctypes.PYFUNCTYPE(None, *[ctypes.c_void_p] * 3)(("PyErr_Restore", ctypes.pythonapi))
_condition: ContextVar[Callable[[], Any] | None] = ContextVar("condition", default=None)


class Stopped(BaseException):
    """The search has met its limit. As with Ctrl-C, `except Exception` in a user's policy lets it pass."""


def until(condition: Callable[[], Any], function: Callable[..., T], *arguments: Any) -> T:
    """Call `function`, and let it end with `Stopped` once `condition()` holds, or that of an outer call does."""
    outer = _condition.get()
    token = _condition.set(condition if outer is None else lambda: condition() or outer())
    try:
        return function(*arguments)
    finally:
        _condition.reset(token)


def check() -> None:
    if (condition := _condition.get()) is not None and condition():
        raise Stopped


_WATCH = np.array(
    [
        *(ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value for name in _FUNCTIONS),
        id(check),
        _INTERVAL,
        0,
        0,
        0,
    ]
)


def watched(function: Callable[..., T], *arguments: Any) -> T:
    """Call a compiled function whose last argument is the `watch` for `must_stop`."""
    result = function(*arguments, watch := _WATCH.copy())
    if watch[_ERROR]:
        _raise(*watch[_ERROR:].tolist())
    return result


@no_alloc
def must_stop(watch: np.ndarray, work: int) -> bool:
    """Count this much work. Once it has said to stop, it always does."""
    watch[_DUE] -= work
    if watch[_DUE] < 0 and watch[_ERROR] == 0:
        watch[_DUE] = _INTERVAL
        state, error = call_int(watch[_LOCK], (0,)), np.int64(watch.ctypes.data) + 8 * _ERROR
        result = call_word(watch[_CALL], (watch[_CHECK],))
        if result:
            call_int(watch[_DROP], (result,))
        else:
            call_int(watch[_TAKE_ERROR], (error, error + 8, error + 16))
        call_int(watch[_UNLOCK], (state,))
    return watch[_ERROR] != 0
