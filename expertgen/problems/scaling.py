"""Models whose numbers defeat absolute tolerances: tiny costs, which we scale, and big-M rows, which we name."""

import math

import numpy as np
import pyscipopt
from numpy.typing import ArrayLike

from expertgen.problems.problem import Problem
from expertgen.tree.cutoff import RESOLUTION
from expertgen.tree.node import EPSILON, INTEGER, INTEGRALITY

_TINY = 1e-3
_ADVICE = "so an optimum may be wrong; use a smaller big-M, or scale the model"


def cost_factor(costs: ArrayLike) -> float:
    """A power of two that lifts tiny costs clear of ε and the pruning margin, and 1 for all others."""
    largest = float(np.max(np.abs(costs), initial=0.0))
    return 2.0 ** (6 - math.frexp(largest)[1]) if 0 < largest < _TINY else 1.0


def scale_costs(model: pyscipopt.Model) -> float:
    """Multiply the model's objective by its `cost_factor`, and return that."""
    variables = model.getVars()
    factor = cost_factor([variable.getObj() for variable in variables])
    if factor != 1:
        terms = pyscipopt.quicksum(factor * variable.getObj() * variable for variable in variables)
        model.setObjective(terms + factor * model.getObjoffset(), model.getObjectiveSense())
    return factor


def scaling_notes(name: str, problem: Problem) -> list[str]:
    """Names an integer variable that can count as 0 and still move a row by as much as another variable does."""
    lp = problem.lp
    sizes, smallest = np.abs(lp.data), np.full(len(lp.lhs), np.inf)
    np.minimum.at(smallest, lp.entry_rows, sizes)
    big = (lp.types[lp.indices] <= INTEGER) & (sizes * INTEGRALITY >= np.maximum(smallest[lp.entry_rows], 1.0))
    if not big.any():
        return []
    entry = int(np.argmax(sizes * big))
    cause = f"the integer variable '{lp.names[lp.indices[entry]]}' has the coefficient {lp.data[entry]:g}"
    return [f"{name}: badly scaled: {cause}, and counts as integral within {INTEGRALITY:g}, {_ADVICE}"]


def rounding_note(name: str, problem: Problem, solution: np.ndarray) -> str | None:
    """Says so if `solution` holds only thanks to the tolerance on its integer variables."""
    lp = problem.lp
    rounded = np.where(lp.types <= INTEGER, np.rint(solution), solution)
    activity = np.bincount(lp.entry_rows, lp.data * rounded[lp.indices], len(lp.lhs))
    smallest = np.full(len(lp.lhs), np.inf)
    np.minimum.at(smallest, lp.entry_rows, np.abs(lp.data))
    violation = np.maximum(lp.lhs - activity, activity - lp.rhs)
    broken = violation > 1e-3 * np.maximum(smallest, 1.0)
    if not broken.any():
        return None
    cause = f"once rounded, the best solution breaks a row by {violation[broken].max():.3g}"
    return f"{name}: badly scaled: {cause}, {_ADVICE}"


def objective_tolerance(
    costs: np.ndarray, solution: np.ndarray, is_integer: np.ndarray, feastol: float, epsilon: float
) -> float:
    """How far this solution's value may be from the true optimum, although the solver has made no mistake.

    An integer variable counts with its distance from an integer, and a continuous one with `feastol` of its size.
    """
    continuous = feastol * np.maximum(np.abs(solution), solution != 0)
    errors = np.where(is_integer, np.abs(solution - np.rint(solution)), continuous)
    return float(np.abs(costs) @ (errors + RESOLUTION * np.abs(solution))) + epsilon


def precision_note(name: str, value: float) -> str | None:
    """Says so if the pruning margin is a noticeable share of `value`, an optimum after `cost_factor`."""
    if not 1e-9 < abs(value) < 1e3 * EPSILON:
        return None
    return f"{name}: the optimum is tiny beside the largest cost, and exact only to {EPSILON:g}; scale the objective"
