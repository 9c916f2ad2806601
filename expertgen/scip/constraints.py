"""Reads constraints and cuts out of a model."""

import ctypes
from typing import Any

import numpy as np
import pyscipopt

from expertgen.base.errors import require
from expertgen.scip import api, calls
from expertgen.scip.reader import rows_of


def _listed(model: pyscipopt.Model, constraint: Any, what: str, dtype: type, spare: int = 0) -> tuple[np.ndarray, int]:
    """A constraint's variables or values, with room for `spare` more, and their number."""
    scip, count, ok = api.handle_of(model), ctypes.c_int(), ctypes.c_uint()
    api.run("SCIPgetConsNVars", scip, constraint.ptr(), ctypes.byref(count), ctypes.byref(ok))
    found: np.ndarray = np.empty(count.value + spare + 1, dtype)
    if ok:
        api.run(f"SCIPgetCons{what}", scip, constraint.ptr(), found.ctypes.data, len(found), ctypes.byref(ok))
    require(
        ok, f"the constraint {constraint.name} is of the type {constraint.getConshdlrName()}, and not one linear row"
    )
    return found, count.value


def handles_in(model: pyscipopt.Model, constraint: Any) -> np.ndarray:
    """Of a constraint's variables."""
    variables, count = _listed(model, constraint, "Vars", np.int64)
    return variables[:count]


def active_row(model: pyscipopt.Model, constraint: Any) -> tuple[np.ndarray, np.ndarray, float, float]:
    """A constraint's variables, values and sides. After presolve, they are in terms of the variables that it left."""
    scip, handle, ok = api.handle_of(model), constraint.ptr(), ctypes.byref(ctypes.c_uint())
    variables, listed = _listed(model, constraint, "Vars", np.int64, model.getNVars())
    values = _listed(model, constraint, "Vals", np.float64, model.getNVars())[0]
    count, constant, needed = ctypes.c_int(listed), ctypes.c_double(), ctypes.c_int()
    if model.getStage() >= pyscipopt.SCIP_STAGE.TRANSFORMED:
        arrays = variables.ctypes.data, values.ctypes.data, ctypes.byref(count), len(values)
        api.run("SCIPgetProbvarLinearSum", scip, *arrays, ctypes.byref(constant), ctypes.byref(needed))
    sides = [api.real(f"SCIPconsGet{side}", scip, handle, ok) for side in ("Lhs", "Rhs")]
    lhs, rhs = (side - constant.value if abs(side) < model.infinity() else side * np.inf for side in sides)
    return (calls.integers("SCIPvarGetProbindex", variables[: count.value]), values[: count.value].copy(), lhs, rhs)


def _name(variable: int) -> str:
    return ctypes.string_at(api.word("SCIPvarGetName", variable)).decode()


def indicator_of(constraint: Any) -> tuple[str, int]:
    """The name of an indicator constraint's binary variable, and the value at which its row holds."""
    variable = api.word("SCIPgetBinaryVarIndicator", constraint.ptr())
    if api.integer("SCIPvarIsNegated", variable):
        return _name(api.word("SCIPvarGetNegationVar", variable)), 0
    return _name(variable), 1


def disjunction_of(model: pyscipopt.Model, constraint: Any) -> list[tuple[str, bool, float]]:
    """Each of a disjunction's bounds: its variable's name, whether it is an upper one, and its value."""
    variables = handles_in(model, constraint).tolist()
    kinds, bounds = (
        (kind * len(variables)).from_address(
            api.word(f"SCIPget{what}Bounddisjunction", api.handle_of(model), constraint.ptr())
        )
        for kind, what in ((ctypes.c_int, "Boundtypes"), (ctypes.c_double, "Bounds"))
    )
    return list(zip(map(_name, variables), map(bool, kinds), bounds, strict=True))


def cut_rows(model: pyscipopt.Model) -> np.ndarray:
    """The positions of the LP's rows that are no linear constraint's own.

    A row's origin does not tell: a lifted cover has the constraint that it was separated from as its origin.
    """
    scip = api.handle_of(model)
    linear = [constraint for constraint in model.getConss() if constraint.getConshdlrName() == "linear"]
    return np.flatnonzero(
        ~np.isin(rows_of(scip), [api.word("SCIPgetRowLinear", scip, constraint.ptr()) for constraint in linear])
    )
