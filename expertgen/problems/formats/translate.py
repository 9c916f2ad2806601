"""A file's content as MPS text."""

import numpy as np

from expertgen.problems.formats.content import Content, Row
from expertgen.problems.problem import Builder, Problem, mps_names, mps_text


def _bounds(content: Content) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lower and upper bounds, whole numbers for integer variables, and which those are."""
    integer = np.zeros(len(content.columns), bool)
    integer[list(content.integer)] = True
    lower, upper = np.array(content.lower), np.array(content.upper)
    return (
        np.where(integer, np.ceil(lower - 1e-6), lower) + 0.0,
        np.where(integer, np.floor(upper + 1e-6), upper),
        integer,
    )


def _builder(content: Content) -> Builder:
    """The variables and the linear rows."""
    (lower, upper, integer), cost = _bounds(content), np.zeros(len(content.columns))
    cost[list(content.objective.entries)] = list(content.objective.entries.values())
    builder = Builder(content.maximise, content.constant)
    builder.variables(list(content.columns), cost, lower, np.maximum(lower, upper), integer)
    for row in content.rows:
        if row.linear:
            builder.row(list(row.entries), list(row.entries.values()), row.lhs, row.rhs)
    for column in np.flatnonzero(lower > upper):  # SCIP refuses bounds that cross, but not a row that crosses one.
        builder.row([column], rhs=upper[column])
    return builder


def linear_part(content: Content) -> Problem:
    return _builder(content).build()


def as_mps(content: Content) -> str:
    """Text that SCIP reads as `content`."""
    builder, names = _builder(content), mps_names(content.columns)
    others: list[tuple[str, Row]] = []
    first = 0 if content.linear else len(builder.build().lp.lhs)
    for row in content.rows:
        if not row.linear:
            others.append((f"r{first + len(others)}", row))
            builder.row(list(row.entries), list(row.entries.values()), row.lhs, row.rhs, always=True)

    def products(row: Row, factor: float) -> list[str]:
        return [f" {names[a]:14} {names[b]} {factor * value!r}" for a, b, value in row.products]

    lines = [f" SC variable_bound {names[j]}  {min(content.upper[j], 1e30)!r}" for j in sorted(content.semicontinuous)]
    lines += ["SOS"] * bool(content.ordered_sets)
    for number, (kind, members) in enumerate(content.ordered_sets):
        lines += [f" S{kind} set{number}", *(f"    {names[j]:24} {weight!r}" for j, weight in members.items())]
    lines += ["QMATRIX", *products(content.objective, 2.0)] * bool(content.objective.products)
    for name, row in others:
        lines += [f"QCMATRIX {name}", *products(row, 1.0)] * bool(row.products)
    conditions = [
        f" IF {name:24} {names[row.indicator[0]]} {row.indicator[1]}" for name, row in others if row.indicator
    ]
    lines += ["INDICATORS", *conditions] * bool(conditions)
    return mps_text(builder.build(), "expertgen").removesuffix("ENDATA\n") + "\n".join([*lines, "ENDATA", ""])
