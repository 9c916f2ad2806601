"""Records SCIP's branchings, whoever makes them, and notes how one watched node was branched.

The handler is compiled and never takes Python's lock. Real Ecole holds that lock while it waits for its
solving thread to end, so a handler written in Python would deadlock an episode that is left half way.
"""

import ctypes
import itertools
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from expertgen.base.columns import numbered
from expertgen.base.foreign import call_int, call_word, words_at
from expertgen.base.jit import callback
from expertgen.scip import api as scip_api
from expertgen.tree.branchings import BRANCHING

_NODE_BRANCHED = int(pyscipopt.SCIP_EVENTTYPE.NODEBRANCHED)
_GETTERS = (
    "SCIPeventGetNode",
    "SCIPnodeGetNumber",
    "SCIPgetChildren",
    "SCIPnodeGetParentBranchings",
    "SCIPvarGetProbindex",
    "SCIPinterruptSolve",
    "SCIPnodeGetParent",
)
_GET = numbered("event_node number children parent_branchings index interrupt parent")
# The words of a log: the getters' addresses, and then these.
_REALLOC, _TREE, _ROOM, _COUNT, _TOTAL, _LIMIT, _WATCHED, _VARIABLE, _DOWN, _UP, _SCRATCH = range(
    len(_GETTERS), len(_GETTERS) + 11
)
_LIBC, _NO_MEMORY = ctypes.CDLL(None), -1


def _on_branching(scip: int, _handler: int, event: int, data: int) -> int:
    log, scratch = words_at(data), data + 8 * _SCRATCH
    node = call_word(log[_GET.event_node], (event,))
    log[_SCRATCH + 1] = 0
    call_int(log[_GET.children], (scip, scratch, scratch + 8))
    children, width = words_at(log[_SCRATCH]), log[_SCRATCH + 1]
    if width < 2:  # SCIP keeps an interrupted node as its own only child.
        return 1
    parent = call_word(log[_GET.parent], (node,))
    count = log[_COUNT] if parent else 0  # A restart has a new root.
    if count == log[_ROOM]:
        grown = call_word(log[_REALLOC], (log[_TREE], 24 * (2 * count + 64)))
        if grown == 0:
            return _NO_MEMORY
        log[_TREE], log[_ROOM] = grown, 2 * count + 64
    tree = words_at(log[_TREE] + 24 * count)
    log[_SCRATCH + 4] = 1
    call_int(log[_GET.parent_branchings], (node, scratch + 16, scratch + 24, scratch + 32, scratch + 40, 1))
    tree[0], tree[1] = call_word(log[_GET.number], (node,)), -1
    if parent:
        tree[1] = call_word(log[_GET.number], (parent,))
    tree[2] = log[_SCRATCH + 4] == 0  # The node has a new lower bound.
    log[_COUNT] = count + 1
    log[_TOTAL] += 1
    if 0 < log[_LIMIT] <= log[_TOTAL]:
        call_int(log[_GET.interrupt], (scip,))
    if tree[0] == log[_WATCHED]:
        for c in range(2 if width == 2 else 0):
            log[_SCRATCH + 4] = log[_SCRATCH + 5] = 0
            call_int(
                log[_GET.parent_branchings], (children[c], scratch + 16, scratch + 24, scratch + 32, scratch + 40, 1)
            )
            if log[_SCRATCH + 5] == 1:
                log[_VARIABLE] = call_int(log[_GET.index], (log[_SCRATCH + 2],))
                log[_UP if log[_SCRATCH + 4] == 0 else _DOWN] = call_word(log[_GET.number], (children[c],))
    return 1


# SCIP may outlive every Python object that refers to it, so a log lives until SCIP frees its handler.
_LOGS: dict[int, np.ndarray] = {}
_NAMES = itertools.count()
_FREE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(("free", _LIBC))
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_int64)


def _catch(scip: int, handler: int) -> int:
    return scip_api.integer("SCIPcatchEvent", scip, _NODE_BRANCHED, handler, _LOGS[handler].ctypes.data, 0)


def _forget(_scip: int, handler: int, logs: dict[int, np.ndarray] = _LOGS, free: Any = _FREE, tree: int = _TREE) -> int:
    log = logs.pop(handler)  # The defaults outlive this module at shutdown.
    free(log.item(tree))
    log[tree] = 0
    return 1


_CALLBACKS = {"SCIPsetEventhdlrInit": _Callback(_catch), "SCIPsetEventhdlrFree": _Callback(_forget)}
ctypes.pythonapi.Py_IncRef(ctypes.py_object(tuple(_CALLBACKS.values())))  # also past shutdown


@cache
def _handler_address() -> int:
    """Loaded on first use, which spares a process that runs no search a quarter of a second."""
    handler = callback(_on_branching, "int32(int64, int64, int64, int64)")
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(handler))
    return handler.address


class Branching(NamedTuple):
    """A branching on one variable."""

    variable: int
    children: tuple[int, int]  # node numbers, down and up


class BranchingLog:
    """Attach before the problem is transformed."""

    def __init__(self, scip: int, attach: bool = True) -> None:
        self._log = np.zeros(_SCRATCH + 6, np.int64)
        if not attach:
            return
        self._log[: len(_GETTERS)] = [scip_api.address(name) for name in _GETTERS]
        self._log[_REALLOC] = ctypes.cast(_LIBC.realloc, ctypes.c_void_p).value or 0
        handler, name = ctypes.c_int64(), f"expertgen{next(_NAMES)}".encode()
        scip_api.run("SCIPincludeEventhdlrBasic", scip, ctypes.byref(handler), name, name, _handler_address(), 0)
        _LOGS[handler.value] = self._log
        for setter, function in _CALLBACKS.items():
            scip_api.run(setter, scip, handler.value, function)

    @property
    def tree_size(self) -> int:
        return 1 + 2 * int(self._log[_COUNT])

    @property
    def total(self) -> int:
        """The branchings of all the model's solves and restarts."""
        return int(self._log[_TOTAL])

    def branchings(self) -> np.ndarray:
        """Those since the last restart, of the type `BRANCHING`; none once SCIP is freed."""
        tree = int(self._log[_TREE])
        return np.frombuffer(ctypes.string_at(tree, 24 * int(self._log[_COUNT])) if tree else b"", BRANCHING)

    def restart(self) -> None:
        self._log[_COUNT] = 0
        self.watch(0)

    def interrupt_at(self, branchings: int) -> None:
        """Stop the solve after this many branchings."""
        self._log[_LIMIT] = branchings

    def watch(self, node: int) -> None:
        self._log[_WATCHED], self._log[_DOWN], self._log[_UP] = node, 0, 0

    def watched(self) -> Branching | None:
        """How the watched node was branched, if it was, and on one variable."""
        variable, down, up = self._log[_VARIABLE : _UP + 1].tolist()
        return Branching(variable, (down, up)) if down and up else None
