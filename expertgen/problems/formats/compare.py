"""Whether SCIP has read a file as we have: its numbers, its other constructs, and how each row is enforced."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from numpy.typing import ArrayLike

from expertgen.problems.arrays import constraint_kinds, originals, problem_of
from expertgen.problems.formats.content import Content, Row
from expertgen.problems.problem import Problem
from expertgen.scip import calls
from expertgen.scip.constraints import disjunction_of, indicator_of
from expertgen.tree.node import BINARY, INTEGER

_Construct = tuple[Any, ...]
"""A constraint that is not linear: its kind, and then all that it says, in the variables' names."""


def _rows(problem: Problem, column: np.ndarray) -> Counter[tuple[bytes, int, int]]:
    """The rows over these numbers for the variables, to the digits that two readers share."""
    lp = problem.lp
    order = np.lexsort((column[lp.indices], lp.entry_rows))
    values, lhs, rhs = ((numbers + 0.0).view(np.int64) + 0x80 >> 8 for numbers in (lp.data[order], lp.lhs, lp.rhs))
    entries, ends = np.column_stack([column[lp.indices][order], values]).tobytes(), (16 * lp.indptr).tolist()
    return Counter(zip((entries[a:b] for a, b in pairwise(ends)), lhs.tolist(), rhs.tolist(), strict=True))


def _digits(value: float) -> float:
    return float(f"{value:.12g}") if abs(value) < 1e20 else math.copysign(math.inf, value)


def _polynomial(terms: Iterable[tuple[Iterable[str], float]], factor: float = 1.0) -> frozenset[Any]:
    sums = defaultdict[tuple[str, ...], float](float)
    for names, value in terms:
        sums[tuple(sorted(names))] += factor * value
    return frozenset((names, _digits(value)) for names, value in sums.items() if value)


def _conditional_rows(condition: tuple[str, int], terms: list[Any], lhs: float, rhs: float) -> Iterator[_Construct]:
    for sign, side in ((-1.0, lhs), (1.0, rhs)):
        if abs(side) < 1e20:
            yield "indicator", condition, _polynomial(terms, sign), _digits(sign * side)


def _our_constructs(content: Content) -> Iterator[_Construct]:
    names = list(content.columns)

    def products(row: Row) -> list[Any]:
        return [((names[first], names[second]), value) for first, second, value in row.products]

    for kind, weights in content.ordered_sets:
        yield f"SOS{kind}", tuple(names[j] for j in sorted(weights, key=weights.__getitem__))
    for j in content.semicontinuous:
        yield "bounddisjunction", frozenset([(names[j], True, 0.0), (names[j], False, _digits(content.lower[j]))])
    if content.objective.products:
        sides = (0.0, math.inf) if content.maximise else (-math.inf, 0.0)
        yield "nonlinear", _polynomial([*products(content.objective), (("",), -1.0)]), *sides
    for row in content.rows:
        if not row.linear:
            terms = [*(((names[j],), value) for j, value in row.entries.items()), *products(row)]
            if row.indicator is None:
                yield "nonlinear", _polynomial(terms), _digits(row.lhs), _digits(row.rhs)
            else:
                yield from _conditional_rows((names[row.indicator[0]], row.indicator[1]), terms, row.lhs, row.rhs)


def _scips_constructs(content: Content, model: pyscipopt.Model) -> Iterator[_Construct]:
    def named(*variables: Any) -> list[str]:
        """The variable that SCIP adds to carry a quadratic objective has no name."""
        return [variable.name if variable.name in content.columns else "" for variable in variables]

    for constraint in model.getConss():
        kind = constraint.getConshdlrName()
        if kind.startswith("SOS"):
            yield kind, tuple(named(*model.getConsVars(constraint)))
        elif kind == "bounddisjunction":
            yield kind, frozenset((name, up, _digits(bound)) for name, up, bound in disjunction_of(model, constraint))
        elif kind == "indicator":
            row, slack = model.getLinearConsIndicator(constraint), model.getSlackVarIndicator(constraint).name
            terms = [((name,), value) for name, value in model.getValsLinear(row).items() if name != slack]
            yield from _conditional_rows(indicator_of(constraint), terms, model.getLhs(row), model.getRhs(row))
        elif kind == "nonlinear" and model.checkQuadraticNonlinear(constraint):
            pairs, squares, singles = model.getTermsQuadratic(constraint)
            polynomial = _polynomial(
                [
                    *((named(x, y), value) for x, y, value in pairs),
                    *((named(x, x), value) for x, value, _ in squares),
                    *((named(x), value) for x, *_, value in (*squares, *singles)),
                ]
            )
            yield kind, polynomial, _digits(model.getLhs(constraint)), _digits(model.getRhs(constraint))
        elif kind != "linear":
            yield (kind,)


def _same_flags(lazy: int, model: pyscipopt.Model) -> bool:
    """Every constraint binds, and only the `lazy` rows stay out of the first LP."""
    constraints = originals(model, "Conss")
    enforced, checked, modifiable, initial = (
        calls.integers(f"SCIPconsIs{flag}", constraints) for flag in ("Enforced", "Checked", "Modifiable", "Initial")
    )
    return bool(enforced.all() and checked.all() and not modifiable.any() and np.sum(initial == 0) == lazy)


def _same_variables(content: Content, ours: Problem, theirs: Problem, column: np.ndarray) -> bool:
    plain = ~np.isin(np.arange(len(column)), list(content.semicontinuous))  # SCIP widens the others' bounds to 0.
    pairs: list[tuple[ArrayLike, ArrayLike]] = [
        ([ours.lp.file_scale, ours.lp.offset], [theirs.lp.file_scale, theirs.lp.offset]),
        (ours.lp.cost, theirs.lp.cost[column]),
        (ours.lower[plain], theirs.lower[column][plain]),
        (ours.upper, theirs.upper[column]),
        (ours.lp.types <= INTEGER, theirs.lp.types[column] <= INTEGER),
    ]
    return all(np.allclose(first, second, rtol=1e-13, atol=1e-9) for first, second in pairs)


def _has_sound_binaries(model: pyscipopt.Model) -> bool:
    """SCIP's MPS reader can give a binary variable another bound, and then refuses to solve it."""
    variables = originals(model, "Vars")
    binaries = variables[calls.integers("SCIPvarGetType", variables) == BINARY]
    lower, upper = (calls.reals(f"SCIPvarGet{side}Original", binaries) for side in ("Lb", "Ub"))
    return bool(np.all((lower >= 0) & (upper <= 1)))


def is_exactly(ours: Problem, model: pyscipopt.Model) -> bool:
    """Whether `model` is this linear problem, in the same order and to the last digit."""

    def parts(problem: Problem) -> tuple[Any, ...]:
        lp = problem.lp
        rows = lp.indptr, lp.indices, lp.data, lp.lhs, lp.rhs
        return *rows, lp.cost, lp.types, lp.offset, lp.file_scale, problem.lower, problem.upper

    if not (constraint_kinds(model) <= {"linear"} and _same_flags(0, model) and _has_sound_binaries(model)):
        return False
    theirs = problem_of(model)
    return ours.lp.names == theirs.lp.names and all(map(np.array_equal, parts(ours), parts(theirs)))


def is_read_as(content: Content, ours: Problem, model: pyscipopt.Model) -> bool:
    """Whether `model` has all of `content`, whose linear part is `ours`. Other constructs add variables and rows."""
    theirs, constructs = problem_of(model), Counter(_our_constructs(content))
    position = {name: j for j, name in enumerate(theirs.lp.names)}
    if not position.keys() >= content.columns.keys() or constructs != Counter(_scips_constructs(content, model)):
        return False
    column = np.array([position[name] for name in content.columns], np.int64)
    if not (_same_variables(content, ours, theirs, column) and _has_sound_binaries(model)):
        return False
    conditional = sum(count for construct, count in constructs.items() if construct[0] == "indicator")
    added = len(theirs.lower) - len(column), len(theirs.lp.lhs) - len(ours.lp.lhs)
    if added != (conditional + bool(content.objective.products), conditional):
        return False
    return _same_flags(sum(row.lazy for row in content.rows), model) and _rows(ours, column) <= _rows(
        theirs, np.arange(len(theirs.lower))
    )
