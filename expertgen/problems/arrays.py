"""The arrays of a linear SCIP model."""

import math

import pyscipopt

from expertgen.problems.problem import Builder, Problem


def constraint_kinds(model: pyscipopt.Model) -> set[str]:
    return {constraint.getConshdlrName() for constraint in model.getConss(transformed=False)}


def problem_of(model: pyscipopt.Model) -> Problem:
    """The original problem's linear part, with the variables in the order in which they were made."""

    def finite(value: float) -> float:
        return value if abs(value) < model.infinity() else math.copysign(math.inf, value)

    variables = sorted(model.getVars(), key=lambda variable: variable.getIndex())
    column = {variable.ptr(): j for j, variable in enumerate(variables)}
    builder = Builder(model.getObjectiveSense() == "maximize", model.getObjoffset())
    builder.variables(
        [variable.name for variable in variables],
        [variable.getObj() for variable in variables],
        [finite(variable.getLbOriginal()) for variable in variables],
        [finite(variable.getUbOriginal()) for variable in variables],
        [variable.vtype() in ("BINARY", "INTEGER") for variable in variables],
    )
    for constraint in model.getConss(transformed=False):
        if constraint.getConshdlrName() != "linear":
            continue
        columns = [column[variable.ptr()] for variable in model.getConsVars(constraint)]
        sides = finite(model.getLhs(constraint)), finite(model.getRhs(constraint))
        builder.row(columns, model.getConsVals(constraint), *sides)
    return builder.build()
