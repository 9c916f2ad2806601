"""The features of a whole model after Hutter, Hoos and Leyton-Brown (2011), with the values that Ecole gives.

Those differ from the paper's in the ways that docs/ecole.md lists. They are kept, so that trained models carry over.
"""

import ctypes
from typing import NamedTuple

import numpy as np
import pyscipopt

from expertgen.base.errors import require
from expertgen.ecole.milp import Inequalities, inequalities
from expertgen.scip import api, calls
from expertgen.scip.constraints import handles_in
from expertgen.scip.reader import variables_of
from expertgen.tree.node import BINARY, CONTINUOUS, INTEGER

_SPREAD = ("mean", "max", "min", "std")
FEATURES = (
    *(f"nb_{what}" for what in ("variables", "constraints", "nonzero_coefs")),
    *(f"{kind}node_degree_{name}" for kind in ("variable_", "constraint_", "") for name in _SPREAD),
    "node_degree_25q",
    "node_degree_75q",
    "edge_density",
    *(f"lp_{name}" for name in ("slack_mean", "slack_max", "slack_l2", "objective_value")),
    *(f"objective_coef_{divisor}_std" for divisor in ("m", "n", "sqrtn")),
    *(
        f"{what}_{name}"
        for what in ("constraint_coef", "constraint_var_coef", "discrete_vars_support_size")
        for name in ("mean", "std")
    ),
    "ratio_unbounded_discrete_vars",
    "ratio_continuous_vars",
)


class _Spread(NamedTuple):
    mean: float = 0.0
    max: float = 0.0
    min: float = 0.0
    std: float = 0.0


def _spread(values: np.ndarray) -> _Spread:
    """Ecole's mean comes from the sum as an unsigned 64-bit integer."""
    if not len(values):
        return _Spread()
    total = float(np.cumsum(values, dtype=float)[-1])
    mean = (int(total) % 2**64 if np.isfinite(total) else total) / len(values)
    return _Spread(mean, values.max(), values.min(), np.sqrt(np.mean((values - mean) ** 2)))


def _variable_graph(rows: Inequalities, n: int) -> list[float]:
    """Variables are neighbours where they share a constraint."""
    import scipy.sparse

    pattern = scipy.sparse.csr_array((np.ones(len(rows.values), bool), rows.indices), (len(rows.sides), n))
    shared = pattern.T @ pattern
    degrees = np.sort(np.diff(shared.indptr) - shared.diagonal())
    return [*_spread(degrees), degrees[n // 4], degrees[3 * n // 4], degrees.sum() / np.float64(n * (n - 1))]


def _relaxation(model: pyscipopt.Model, integers: int) -> list[float]:
    """The distances from an integer are those of the relaxed copy's first variables, in the order that SCIP leaves."""
    copy = pyscipopt.Model("", sourceModel=model, enablepricing=False)
    copy.hideOutput()
    scip, infeasible = api.handle_of(copy), ctypes.byref(ctypes.c_uint())
    moving = (ctypes.c_int64 * copy.getNVars()).from_address(api.word("SCIPgetVars", scip))
    for variables in (moving, *(handles_in(copy, constraint).tolist() for constraint in copy.getConss())):
        for variable in variables:
            api.run("SCIPchgVarType", scip, variable, CONTINUOUS, infeasible)
    originals = variables_of(scip)
    copy.optimizeNogil()
    require(copy.getNSols(), f"Hutter2011 needs a solution of the LP relaxation, which is {copy.getStatus()}")
    best = api.word("SCIPgetBestSol", scip)
    values = calls.reals("SCIPgetSolVal", originals[:integers], scip, best)
    distances = np.abs(values - np.round(values))
    return [*_spread(distances)[:2], distances @ distances, api.real("SCIPgetSolOrigObj", scip, best)]


def _coefficients(rows: Inequalities) -> list[float]:
    kept = rows.sides[rows.indices[0]] != 0.0
    owners, m = rows.indices[0, kept], len(rows.sides)
    scaled = rows.values[kept] / rows.sides[owners]
    sums, counts, first = np.bincount(owners, np.abs(scaled), m), np.bincount(owners, minlength=m), np.zeros(m)
    first[owners] = np.abs(scaled)  # Measured from one of its own entries, a constant row's spread is exactly 0.
    offsets = np.abs(scaled) - first[owners]
    squares = np.bincount(owners, (offsets - (np.bincount(owners, offsets, m) / np.maximum(counts, 1))[owners]) ** 2, m)
    spreads = _spread(scaled), _spread(np.divide(sums, squares, out=np.zeros(m), where=squares != 0.0))
    return [value for spread in spreads for value in (spread.mean, spread.std)]


@np.errstate(divide="ignore", invalid="ignore")
def features(model: pyscipopt.Model) -> np.ndarray:
    scip, rows = api.handle_of(model), inequalities(model)
    variables, m = variables_of(scip), len(rows.sides)
    n, cost, types = (
        len(variables),
        calls.reals("SCIPvarGetObj", variables),
        calls.integers("SCIPvarGetType", variables),
    )
    require(n, "Hutter2011 needs a model with variables")
    degrees = np.bincount(rows.indices[1], minlength=n)
    used, integers = degrees > 0, model.getNBinVars() + model.getNIntVars()
    costs = cost / m, cost[used] / degrees[used], cost[used] / np.sqrt(degrees[used])
    lower, upper = (calls.bounds(f"SCIPvarGet{side}Global", variables, model.infinity()) for side in ("Lb", "Ub"))
    sizes = np.where(types == BINARY, 2.0, np.floor(upper - lower))[types <= INTEGER]
    support, continuous = _spread(sizes[np.isfinite(sizes)]), model.getNContVars()
    return np.array(
        [
            *(n, m, len(rows.values)),
            *_spread(degrees),
            *_spread(np.bincount(rows.indices[0], minlength=m)),
            *_variable_graph(rows, n),
            *_relaxation(model, integers),
            *(
                _spread(np.concatenate([np.zeros(n), of_kind])).std for of_kind in costs
            ),  # Ecole pads each with `n` zeros.
            *_coefficients(rows),
            *(support.mean, support.std, np.isinf(sizes).sum() / integers if integers else 1.0),
            continuous / np.float64(integers + continuous),
        ]
    )
