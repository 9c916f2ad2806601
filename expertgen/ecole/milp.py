"""A whole model as Ecole sees it before the solve: variables, and constraints of the form `a x <= b`."""

from typing import NamedTuple

import numpy as np
import pyscipopt

from expertgen.ecole.scip import Stage
from expertgen.scip import api, calls
from expertgen.scip.constraints import active_row
from expertgen.scip.reader import variables_of

VARIABLE_FEATURES = (
    "objective",
    *(f"is_type_{kind}" for kind in ("binary", "integer", "implicit_integer", "continuous")),
    "has_lower_bound",
    "has_upper_bound",
    "lower_bound",
    "upper_bound",
)


class Inequalities(NamedTuple):
    """A constraint with two sides is two of these, its left side first."""

    values: np.ndarray  # (nonzeros,)
    indices: np.ndarray  # (2, nonzeros): inequality, variable
    sides: np.ndarray  # (rows,)
    lengths: np.ndarray  # (rows,): Euclidean, or 1 for an empty row


def inequalities(model: pyscipopt.Model) -> Inequalities:
    columns, values, sides = [np.zeros(0, np.int64)], [np.zeros(0)], []
    for constraint in model.getConss():
        variables, coefficients, lhs, rhs = active_row(model, constraint)
        for sign, side in ((-1.0, lhs), (1.0, rhs)):
            if np.isfinite(side):
                columns.append(variables)
                values.append(sign * coefficients)
                sides.append(sign * side)
    rows = np.repeat(np.arange(len(sides)), [len(entries) for entries in values[1:]])
    lengths = np.array([np.linalg.norm(entries) or 1.0 for entries in values[1:]])
    return Inequalities(np.concatenate(values), np.array([rows, np.concatenate(columns)]), np.array(sides), lengths)


def variable_features(model: pyscipopt.Model, normalize: bool) -> np.ndarray:
    scip = api.handle_of(model)
    variables = variables_of(scip)
    cost = calls.reals("SCIPvarGetObj", variables) * (-1.0 if model.getObjectiveSense() == "maximize" else 1.0)
    if normalize:
        transformed = model.getStage() >= Stage.Transformed
        cost /= (api.real("SCIPgetObjNorm", scip) if transformed else np.linalg.norm(cost)) or 1.0
    bounds = np.array([calls.bounds(f"SCIPvarGet{side}Local", variables, model.infinity()) for side in ("Lb", "Ub")]).T
    kinds, finite = np.eye(4)[calls.integers("SCIPvarGetType", variables)], np.isfinite(bounds)
    return np.column_stack([cost, kinds, finite, np.where(finite, bounds, 0.0)])
