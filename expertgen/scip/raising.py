"""Lets an exception from a callback come out of the user's own call of `optimize`.

PySCIPOpt prints and drops what a callback raises. But it hands the result of every SCIP call to one function of its
module, `PY_SCIP_CALL`, which can therefore raise the exception once the interrupted solve has returned.
"""

import sys
from functools import cache
from types import FrameType

import pyscipopt

_waiting: dict[FrameType | None, BaseException] = {}  # by the frame that called `optimize`


@cache
def install() -> None:
    """Call this before the solve begins."""
    original = pyscipopt.scip.PY_SCIP_CALL

    def checked(code: int) -> None:
        # Compiled code has no frames, so the one above is the nearest Python caller. Other plugins have their own.
        if _waiting and (error := _waiting.pop(sys._getframe().f_back, None)) is not None:
            raise error
        original(code)

    pyscipopt.scip.PY_SCIP_CALL = checked


def raise_after_solve(error: BaseException, callback: FrameType) -> None:
    """`callback` is the frame that SCIP called. The solve must be made to end."""
    _waiting.setdefault(callback.f_back, error)
