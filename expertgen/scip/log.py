"""SCIP's log, through Python's standard output. PySCIPOpt's own relay crashes a solve that has released the lock."""

import ctypes
import sys

import pyscipopt

from expertgen.scip import api


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
def _relay(_handler: int, _file: int, text: bytes | None) -> None:
    print((text or b"").decode(errors="replace"), end="", file=sys.stdout, flush=True)


def show_log(model: pyscipopt.Model) -> None:
    """Let the model's `display/verblevel` decide what is printed."""
    handler = ctypes.c_void_p()
    api.run("SCIPmessagehdlrCreate", ctypes.byref(handler), 1, 0, 0, _relay, _relay, _relay, 0, 0)
    api.run("SCIPsetMessagehdlr", api.handle_of(model), handler)
    api.run("SCIPmessagehdlrRelease", ctypes.byref(handler))
