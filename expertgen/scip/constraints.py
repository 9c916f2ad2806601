"""Reads constraints and cuts out of a presolved model."""

import ctypes
from typing import Any

import numpy as np
import pyscipopt

from expertgen.scip import api, calls
from expertgen.scip.reader import rows_of


def active_row(model: pyscipopt.Model, constraint: Any) -> tuple[np.ndarray, np.ndarray, float, float]:
    """A presolved constraint's variables, values and sides, in terms of the variables that presolve left."""
    scip, handle, ok = api.handle_of(model), constraint.ptr(), ctypes.byref(ctypes.c_uint())
    count, constant, needed = ctypes.c_int(model.getConsNVars(constraint)), ctypes.c_double(), ctypes.c_int()
    size = count.value + model.getNVars() + 1
    variables, values = np.empty(size, np.int64), np.empty(size)
    api.run("SCIPgetConsVars", scip, handle, variables.ctypes.data, size, ok)
    api.run("SCIPgetConsVals", scip, handle, values.ctypes.data, size, ok)
    arrays = variables.ctypes.data, values.ctypes.data
    api.run(
        "SCIPgetProbvarLinearSum",
        scip,
        *arrays,
        ctypes.byref(count),
        size,
        ctypes.byref(constant),
        ctypes.byref(needed),
    )
    sides = [api.real(f"SCIPconsGet{side}", scip, handle, ok) for side in ("Lhs", "Rhs")]
    lhs, rhs = (side - constant.value if abs(side) < model.infinity() else side * np.inf for side in sides)
    return (calls.integers("SCIPvarGetProbindex", variables[: count.value]), values[: count.value], lhs, rhs)


def cut_rows(model: pyscipopt.Model) -> np.ndarray:
    """The positions of the LP's rows that are no linear constraint's own.

    A row's origin does not tell: a lifted cover has the constraint that it was separated from as its origin.
    """
    scip = api.handle_of(model)
    linear = [constraint for constraint in model.getConss() if constraint.getConshdlrName() == "linear"]
    return np.flatnonzero(~np.isin(rows_of(scip), [api.word("SCIPgetRowLinear", scip, own.ptr()) for own in linear]))
