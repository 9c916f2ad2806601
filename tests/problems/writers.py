"""Random models, and the files that modelling tools write of them. Run as a script for OR-Tools' files."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

SEEDS = range(12)


class Model(NamedTuple):
    maximise: bool
    constant: float
    cost: list
    lower: list
    upper: list
    integer: list
    rows: list  # coefficients, lhs, rhs


def random_model(seed):
    """Feasible and bounded, with every kind of bound and row. Its numbers survive any writer's digits."""
    random = np.random.default_rng(seed)
    n = int(random.integers(4, 8))
    point = random.integers(-3, 5, n)
    bounds = np.array([(point - random.integers(0, 4, n)), point + random.integers(0, 4, n)], float)
    bounds[random.random((2, n)) < 0.2] = np.nan
    point[0], bounds[:, 0] = 1, (0, 1)
    rows = [(np.eye(n)[j].tolist(), -9.0, 9.0) for j in np.flatnonzero(np.isnan(bounds).any(axis=0))]
    for below, above in ((np.inf, 2.5), (1.25, np.inf), (0, 0), (1, 3)):
        row = random.choice([-2.5, -1, 0.75, 1, 4], n) * ((random.random(n) < 0.6) | (below == np.inf))
        row[0] = 2.0
        rows.append((row.tolist(), float(row @ point - below), float(row @ point + above)))
    cost, integer = (random.integers(-20, 20, n) / 4).tolist(), [True, *(random.random(n - 1) < 0.6).tolist()]
    lower, upper = np.nan_to_num(bounds[0], nan=-np.inf).tolist(), np.nan_to_num(bounds[1], nan=np.inf).tolist()
    lower, upper = ([np.sign(v) * np.inf if abs(v) > 99 else v for v in side] for side in (lower, upper))
    return Model(bool(seed % 2), 1.5 * (seed % 3), cost, lower, upper, integer, rows)


def _or_none(value):
    return None if np.isinf(value) else value


def _sum(values, x):
    return sum(value * variable for value, variable in zip(values, x, strict=True) if value)


def pulp(model, path, **options):
    import pulp

    problem = pulp.LpProblem("random", pulp.LpMaximize if model.maximise else pulp.LpMinimize)
    x = [
        problem.add_variable(f"x_{j}", _or_none(low), _or_none(up), "Integer" if whole else "Continuous")
        for j, (low, up, whole) in enumerate(zip(model.lower, model.upper, model.integer, strict=True))
    ]
    problem += _sum(model.cost, x)  # PuLP writes no constant.
    for row, lhs, rhs in model.rows:
        if lhs > -np.inf:
            problem += _sum(row, x) >= lhs
        if rhs < np.inf:
            problem += _sum(row, x) <= rhs
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path), **options)
    return model._replace(constant=0.0)


def pyomo(model, path):
    import pyomo.environ as pe

    own = pe.ConcreteModel()
    own.x = pe.Var(
        range(len(model.cost)),
        domain=lambda _, j: pe.Integers if model.integer[j] else pe.Reals,
        bounds=lambda _, j: (_or_none(model.lower[j]), _or_none(model.upper[j])),
    )
    x, own.rows = list(own.x.values()), pe.ConstraintList()
    own.goal = pe.Objective(
        expr=_sum(model.cost, x) + model.constant, sense=pe.maximize if model.maximise else pe.minimize
    )
    for row, lhs, rhs in model.rows:
        own.rows.add((_or_none(lhs), _sum(row, x), _or_none(rhs)))
    own.write(str(path), io_options={"symbolic_solver_labels": True})
    return model


def highs(model, path):
    import highspy

    own = highspy.Highs()
    own.silent()
    for cost, low, up, whole in zip(model.cost, model.lower, model.upper, model.integer, strict=True):
        own.addVariable(low, up, cost, highspy.HighsVarType(int(whole)))
    for row, lhs, rhs in model.rows:
        own.addRow(lhs, rhs, len(row), np.arange(len(row)), np.array(row))
    own.changeObjectiveOffset(model.constant)
    own.changeObjectiveSense(highspy.ObjSense.kMaximize if model.maximise else highspy.ObjSense.kMinimize)
    own.writeModel(str(path))
    return model


def scip(model, path):
    import pyscipopt

    own = pyscipopt.Model()
    x = [
        own.addVar(f"x{j}", "I" if whole else "C", _or_none(low), _or_none(up))
        for j, (low, up, whole) in enumerate(zip(model.lower, model.upper, model.integer, strict=True))
    ]
    for row, lhs, rhs in model.rows:
        own.addCons(pyscipopt.ExprCons(_sum(row, x), _or_none(lhs), _or_none(rhs)))
    own.setObjective(_sum(model.cost, x) + model.constant, "maximize" if model.maximise else "minimize")
    own.writeProblem(str(path), verbose=False)
    return model


def _ortools(model, stem):
    from ortools.linear_solver import pywraplp

    solver = pywraplp.Solver.CreateSolver("SAT")
    x = [solver.Var(*own, f"x[{j}]") for j, own in enumerate(zip(model.lower, model.upper, model.integer, strict=True))]
    for row, lhs, rhs in model.rows:
        constraint = solver.Constraint(lhs, rhs)
        for variable, value in zip(x, row, strict=True):
            constraint.SetCoefficient(variable, value)
    (solver.Maximize if model.maximise else solver.Minimize)(_sum(model.cost, x) + model.constant)
    stem.with_suffix(".mps").write_text(solver.ExportModelAsMpsFormat(False, False))
    for variable in x:  # Its LP files lose a lower bound of minus infinity below a finite upper one.
        if variable.lb() == -np.inf and variable.ub() < np.inf:
            variable.SetLb(-9)
    stem.with_suffix(".lp").write_text(solver.ExportModelAsLpFormat(False))


if __name__ == "__main__":  # OR-Tools brings its own copies of HiGHS and SCIP, which clash with ours in one process.
    for number in SEEDS:
        _ortools(random_model(number), Path(sys.argv[1], str(number)))
