"""SCIP's log, through Python's standard output. PySCIPOpt's own relay crashes a solve that has released the lock."""

import ctypes
import sys

import pyscipopt

from expertgen.scip import api

_LIBC = ctypes.CDLL(None)
_fileno = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(("fileno", _LIBC))
_fputs = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p)(("fputs", _LIBC))


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
def _relay(_handler: int, file: int | None, text: bytes | None) -> None:
    """SCIP writes its other files, such as `visual/vbcfilename`, through the same handler."""
    descriptor = _fileno(file) if file else 1
    if descriptor in (1, 2):
        stream = sys.stdout if descriptor == 1 else sys.stderr
        print((text or b"").decode(errors="replace"), end="", file=stream, flush=True)
    else:
        _fputs(text or b"", file)


def relaying_model() -> pyscipopt.Model:
    """A model without a problem. A problem keeps the handler that it was made with, so that cannot be changed later."""
    model, handler = pyscipopt.Model(), ctypes.c_void_p()
    model.freeProb()
    api.run("SCIPmessagehdlrCreate", ctypes.byref(handler), 1, 0, 0, _relay, _relay, _relay, 0, 0)
    api.run("SCIPsetMessagehdlr", api.handle_of(model), handler)
    api.run("SCIPmessagehdlrRelease", ctypes.byref(handler))
    return model
