"""SCIP's getters applied to whole arrays of handles, in compiled loops."""

import ctypes

import numpy as np

from expertgen.base.foreign import call_int, call_real, call_word, words_at
from expertgen.base.jit import compiled
from expertgen.scip.api import address


@compiled
def _reals(function: int, handles: np.ndarray, first: int, second: int, infinity: float) -> np.ndarray:
    result = np.empty(len(handles))
    for i, handle in enumerate(handles):
        if second:
            result[i] = call_real(function, (first, second, handle))
        else:
            result[i] = call_real(function, (first, handle)) if first else call_real(function, (handle,))
        if abs(result[i]) >= infinity:
            result[i] *= np.inf
    return result


@compiled
def _integers(function: int, handles: np.ndarray, scip: int) -> np.ndarray:
    result = np.empty(len(handles), np.int32)
    for i, handle in enumerate(handles):
        result[i] = call_int(function, (scip, handle)) if scip else call_int(function, (handle,))
    return result


@compiled
def _words(function: int, handles: np.ndarray) -> np.ndarray:
    result = np.empty(len(handles), np.int64)
    for i, handle in enumerate(handles):
        result[i] = call_word(function, (handle,))
    return result


@compiled
def _joined(function: int, handles: np.ndarray, counts: np.ndarray, scip: int) -> np.ndarray:
    total = 0
    for count in counts:
        total += count
    result, at = np.empty(total, np.int64), 0
    for i, handle in enumerate(handles):
        listed = words_at(call_word(function, (scip, handle)) if scip else call_word(function, (handle,)))
        for p in range(counts[i]):
            result[at + p] = listed[p]
        at += counts[i]
    return result


@compiled
def _by_direction(function: int, handles: np.ndarray, scip: int, real: bool) -> np.ndarray:
    result = np.empty((len(handles), 2))
    for i, handle in enumerate(handles):
        for side in range(2):
            if scip:
                result[i, side] = call_real(function, (scip, handle, side))
            else:
                result[i, side] = call_real(function, (handle, side)) if real else call_word(function, (handle, side))
    return result


def reals(name: str, handles: np.ndarray, first: int = 0, second: int = 0) -> np.ndarray:
    """`name([first, [second,]] handle)` for each handle."""
    return _reals(address(name), handles, first, second, np.inf)


def bounds(name: str, handles: np.ndarray, infinity: float, first: int = 0) -> np.ndarray:
    """`reals`, with SCIP's infinity as the real one."""
    return _reals(address(name), handles, first, 0, infinity)


def integers(name: str, handles: np.ndarray) -> np.ndarray:
    """`name(handle)` for each handle, for a function that returns `int`."""
    return _integers(address(name), handles, 0)


def words(name: str, handles: np.ndarray) -> np.ndarray:
    """`name(handle)` for each handle, for a function that returns a pointer or `SCIP_Longint`."""
    return _words(address(name), handles)


def by_direction(name: str, handles: np.ndarray, scip: int = 0, real: bool = True) -> np.ndarray:
    """(k, 2): `name([scip,] handle, direction)` downwards and upwards."""
    return _by_direction(address(name), handles, scip, real)


def handles_at(where: int | None, count: int) -> np.ndarray:
    """A copy of a C array of pointers."""
    return np.frombuffer(ctypes.string_at(where, 8 * count) if where and count else b"", np.int64).copy()


def lists(
    length: str, members: str, values: str, handles: np.ndarray, scip: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every entry of these rows or columns, in the LP or not: its owner's position, its handle and its value."""
    counts = _integers(address(length), handles, scip)
    found = [_joined(address(name), handles, counts, scip) for name in (members, values)]
    return np.repeat(np.arange(len(handles)), counts), found[0], found[1].view(np.float64)
