"""A file's content as MPS text, and whether SCIP already reads the file itself as that."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pyscipopt
from numpy.typing import ArrayLike

from expertgen.problems.arrays import problem_of
from expertgen.problems.formats.content import Content, Row
from expertgen.problems.problem import Builder, Problem, mps_text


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
    builder, names = _builder(content), list(content.columns)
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


def _rows(problem: Problem, column: np.ndarray) -> Counter[tuple[bytes, int, int]]:
    """The rows over these numbers for the variables, to the digits that two readers share."""
    lp = problem.lp
    order = np.lexsort((column[lp.indices], lp.entry_rows))
    values, lhs, rhs = ((numbers + 0.0).view(np.int64) + 0x80 >> 8 for numbers in (lp.data[order], lp.lhs, lp.rhs))
    entries, ends = np.column_stack([column[lp.indices][order], values]).tobytes(), (16 * lp.indptr).tolist()
    return Counter(zip((entries[a:b] for a, b in pairwise(ends)), lhs.tolist(), rhs.tolist(), strict=True))


def _same_constructs(content: Content, model: pyscipopt.Model) -> bool:
    found = Counter(constraint.getConshdlrName() for constraint in model.getConss())
    wanted = Counter(f"SOS{kind}" for kind, _ in content.ordered_sets)
    wanted["nonlinear"] = sum(bool(row.products) for row in (content.objective, *content.rows))
    wanted["indicator"] = sum(
        math.isfinite(side) for row in content.rows if row.indicator for side in (row.lhs, row.rhs)
    )
    wanted["bounddisjunction"] = len(content.semicontinuous)
    del found["linear"]
    return found == wanted


def is_read_as(content: Content, ours: Problem, model: pyscipopt.Model) -> bool:
    """Whether `model` has all of `content`, whose linear part is `ours`. Other constructs add variables and rows."""
    theirs = problem_of(model)
    position = {name: j for j, name in enumerate(theirs.lp.names)}
    if not (position.keys() >= content.columns.keys() and _same_constructs(content, model)):
        return False
    column = np.array([position[name] for name in content.columns], np.int64)
    plain = ~np.isin(np.arange(len(column)), list(content.semicontinuous))
    pairs: list[tuple[ArrayLike, ArrayLike]] = [
        ([ours.lp.file_scale, ours.lp.offset], [theirs.lp.file_scale, theirs.lp.offset]),
        (ours.lp.cost, theirs.lp.cost[column]),
        (ours.lower[plain], theirs.lower[column][plain]),
        (ours.upper, theirs.upper[column]),
    ]
    if not all(np.allclose(first, second, rtol=1e-13, atol=1e-9) for first, second in pairs):
        return False
    if not np.array_equal(ours.lp.types[plain], theirs.lp.types[column][plain]):
        return False
    our_rows, their_rows = _rows(ours, column), _rows(theirs, np.arange(len(theirs.lower)))
    return our_rows == their_rows and len(column) == len(theirs.lower) if content.linear else our_rows <= their_rows
