"""The arrays of a linear SCIP model."""

import ctypes

import numpy as np
import pyscipopt

from expertgen.base.errors import require
from expertgen.problems.problem import Builder, Problem
from expertgen.scip import api, calls
from expertgen.tree.node import INTEGER


def originals(model: pyscipopt.Model, what: str) -> np.ndarray:
    """The handles of the original problem's "Vars" or "Conss"."""
    scip = api.handle_of(model)
    return calls.handles_at(api.word(f"SCIPgetOrig{what}", scip), api.integer(f"SCIPgetNOrig{what}", scip))


def variables_as_made(model: pyscipopt.Model) -> np.ndarray:
    """The handles of the original variables, in the order in which they were made."""
    variables = originals(model, "Vars")
    return variables[np.argsort(calls.integers("SCIPvarGetIndex", variables))]


def _names(getter: str, handles: np.ndarray) -> list[str]:
    return [ctypes.string_at(name).decode() for name in calls.words(getter, handles).tolist()]


def constraint_kinds(model: pyscipopt.Model) -> set[str]:
    return set(_names("SCIPconshdlrGetName", np.unique(calls.words("SCIPconsGetHdlr", originals(model, "Conss")))))


def problem_of(model: pyscipopt.Model) -> Problem:
    """The original problem's linear part, with the variables in the order in which they were made."""
    scip, infinity = api.handle_of(model), model.infinity()
    variables, rows = variables_as_made(model), originals(model, "Conss")
    made = calls.integers("SCIPvarGetIndex", variables)
    builder = Builder(model.getObjectiveSense() == "maximize", model.getObjoffset())
    builder.variables(
        _names("SCIPvarGetName", variables),
        calls.reals("SCIPvarGetObj", variables),
        calls.bounds("SCIPvarGetLbOriginal", variables, infinity),
        calls.bounds("SCIPvarGetUbOriginal", variables, infinity),
        calls.integers("SCIPvarGetType", variables) <= INTEGER,
    )
    rows = rows[calls.words("SCIPconsGetHdlr", rows) == api.word("SCIPfindConshdlr", scip, b"linear")]
    owners, members, values = calls.lists("SCIPgetNVarsLinear", "SCIPgetVarsLinear", "SCIPgetValsLinear", rows, scip)
    column = np.full(made.max(initial=0) + 2, -1)
    column[made] = np.arange(len(made))
    columns = column.take(calls.integers("SCIPvarGetIndex", members), mode="clip")
    require((columns >= 0).all(), "a linear constraint has a negated variable, which expertgen does not support")
    sides = (calls.bounds(f"SCIPget{side}Linear", rows, infinity, scip) for side in ("Lhs", "Rhs"))
    return builder.build_with(owners, columns, values, *sides)
