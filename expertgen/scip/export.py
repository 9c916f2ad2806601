"""Takes a solved root out of SCIP whole, so that its tree can be searched without SCIP."""

import ctypes
from typing import NamedTuple

import numpy as np
import pyscipopt

from expertgen.base.errors import require
from expertgen.scip import api, calls
from expertgen.scip.constraints import active_row

KEEPS_ROWS = {"presolving/gateextraction/maxrounds": 0, "constraints/linear/upgrade/xor": False}
"""With these parameters, presolve turns no row into a constraint that is not one."""

_ROWS = ("linear", "setppc", "logicor", "knapsack", "varbound")
_SYMMETRIES = ("orbitope_full", "orbitope_pp", "orbisack", "symresack")
"""These only choose among solutions of equal value, so a search can do without them."""

Row = tuple[np.ndarray, np.ndarray, float, float]


def rows_outside_lp(model: pyscipopt.Model, name: str) -> list[Row]:
    """The constraints that SCIP would add to its LP only once a solution violates them."""
    scip, rows = api.handle_of(model), []
    for constraint in model.getConss():
        kind = constraint.getConshdlrName()
        if constraint.isChecked() and kind not in _SYMMETRIES:
            require(
                kind in _ROWS,
                f"{name}: presolve left a constraint of the type {kind}, which no LP describes; use --engine scip",
            )
            row = api.word("SCIPconsGetRow", scip, constraint.ptr())
            if not (row and api.integer("SCIProwIsInLP", row)):
                rows.append(active_row(model, constraint))
    return rows


def best_solution(model: pyscipopt.Model, originals: np.ndarray) -> np.ndarray | None:
    """The values of the original variables with these handles."""
    scip = api.handle_of(model)
    best = api.word("SCIPgetBestSol", scip)
    return calls.reals("SCIPgetSolVal", originals, scip, best) if best else None


class Postsolve(NamedTuple):
    """Each of the file's variables as a constant plus a sum over those that presolve has left."""

    constants: np.ndarray
    owners: np.ndarray  # of each term
    variables: np.ndarray
    weights: np.ndarray

    def __call__(self, solution: np.ndarray) -> np.ndarray:
        return self.constants + np.bincount(self.owners, self.weights * solution[self.variables], len(self.constants))


def postsolve_of(model: pyscipopt.Model, originals: np.ndarray) -> Postsolve:
    """For the original variables with these handles."""
    scip, size = api.handle_of(model), model.getNVars() + 1
    handles, scalars, constants = np.empty(size, np.int64), np.empty(size), np.empty(len(originals))
    count, constant, needed = ctypes.c_int(), ctypes.c_double(), ctypes.c_int()
    arguments = (
        handles.ctypes.data,
        scalars.ctypes.data,
        ctypes.byref(count),
        size,
        ctypes.byref(constant),
        ctypes.byref(needed),
    )
    owners, members, weights = list[int](), list[int](), list[float]()
    for j, handle in enumerate(originals.tolist()):
        handles[0], scalars[0], count.value, constant.value = handle, 1.0, 1, 0.0
        api.run("SCIPgetProbvarLinearSum", scip, *arguments)
        constants[j] = constant.value
        owners += [j] * count.value
        members += handles[: count.value].tolist()
        weights += scalars[: count.value].tolist()
    variables = calls.integers("SCIPvarGetProbindex", np.array(members, np.int64))
    return Postsolve(constants, np.array(owners, np.int64), variables, np.array(weights))
