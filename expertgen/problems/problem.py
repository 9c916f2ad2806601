"""A mixed-integer linear program as arrays, how families build one, and its MPS text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from expertgen.tree.node import BINARY, CONTINUOUS, INTEGER, LP

LONGEST_NAME = 255
"""In bytes, for SCIP's MPS reader."""


@dataclass(frozen=True)
class Problem:
    """The root LP, as a minimisation, with its variables' types and bounds."""

    lp: LP
    lower: np.ndarray
    upper: np.ndarray


class Builder:
    """Collects variables and rows, in the sense of the model as written."""

    def __init__(self, maximise: bool = False, constant: float = 0.0) -> None:
        self._sense, self._constant = -1.0 if maximise else 1.0, constant
        self._names: list[str] = []
        self._columns: list[np.ndarray] = [np.zeros((4, 0))]
        self._rows: list[tuple[int, float, float, bool]] = []  # entries, sides, and whether to keep it anyway
        self._variables: list[int] = []
        self._values: list[Any] = []

    def variables(
        self,
        names: str | Sequence[str],
        cost: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        integer: ArrayLike = False,
    ) -> np.ndarray:
        """Add a variable for each cost; one name is numbered. Returns their indices, shaped like `cost`."""
        costs, first = np.asarray(cost, float), len(self._names)
        self._names += [f"{names}{i}" for i in range(costs.size)] if isinstance(names, str) else names
        columns = [np.broadcast_to(np.asarray(part, float), costs.shape) for part in (cost, lower, upper, integer)]
        self._columns.append(np.reshape(columns, (4, costs.size)))
        return first + np.arange(costs.size).reshape(costs.shape)

    def binaries(self, name: str, cost: ArrayLike) -> np.ndarray:
        """`variables` that are 0 or 1."""
        return self.variables(name, cost, upper=1.0, integer=True)

    def row(
        self, variables: Any, values: Any = 1.0, lhs: float = -math.inf, rhs: float = math.inf, *, always: bool = False
    ) -> None:
        """Add `lhs <= values @ x[variables] <= rhs`, unless it has no entries and holds anyway."""
        self._variables += np.asarray(variables).tolist() if not isinstance(variables, list) else variables
        count = len(self._variables) - len(self._values)
        self._values += (
            [values] * count if np.isscalar(values) else values if isinstance(values, list) else list(values)
        )
        self._rows.append((count, lhs, rhs, always))

    def build(self) -> Problem:
        counts, lhs, rhs, always = np.array(self._rows, float).reshape(-1, 4).T
        rows = np.repeat(np.arange(len(lhs)), counts.astype(np.int64))
        return self.build_with(
            rows, np.array(self._variables, np.int64), np.array(self._values, float), lhs, rhs, always > 0
        )

    def build_with(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        lhs: np.ndarray,
        rhs: np.ndarray,
        always: Any = False,
    ) -> Problem:
        """With these entries and sides in place of any `row`. Rows that say nothing go, unless they `always` stay."""
        if (crossed := np.flatnonzero(lhs > rhs)).size:  # No file format has such a range, so each becomes two rows.
            second = np.searchsorted(crossed, rows, "right")
            always = np.insert(np.broadcast_to(always, len(lhs)), crossed, False)
            twice = np.isin(rows, crossed)
            rows = np.concatenate([rows + second, (rows + second - 1)[twice]])
            columns, values = np.concatenate([columns, columns[twice]]), np.concatenate([values, values[twice]])
            lhs, rhs = (
                np.insert(lhs, crossed, -math.inf),
                np.insert(np.where(lhs > rhs, math.inf, rhs), crossed, rhs[crossed]),
            )
        width = max(len(self._names), 1)
        places, where = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
        sums = np.bincount(where, values, len(places)).astype(float)
        rows = places // width
        lengths = np.bincount(rows[sums != 0], minlength=len(lhs))
        binding = (lengths > 0) & ((lhs > -math.inf) | (rhs < math.inf))
        kept = binding | (lhs > 0) | (rhs < 0) | always
        entries = kept[rows] & (sums != 0)
        cost, lower, upper, integer = np.concatenate(self._columns, axis=1)
        types = np.where(integer == 0, CONTINUOUS, np.where((lower >= 0) & (upper <= 1), BINARY, INTEGER))
        lp = LP(
            np.concatenate([[0], np.cumsum(lengths[kept])]),
            (places[entries] % width).astype(np.int32),
            sums[entries],
            lhs[kept],
            rhs[kept],
            cost=self._sense * cost + 0.0,
            types=types.astype(np.int8),
            names=tuple(self._names),
            offset=self._sense * self._constant + 0.0,
            file_scale=self._sense,
        )
        return Problem(lp, lower.copy(), upper.copy())


def mps_names(names: Iterable[str]) -> list[str]:
    """The names, where SCIP can read them in an MPS file: it takes a dollar sign for the start of a comment."""

    def fitted(name: str, column: int) -> str:
        if len(name.encode()) <= LONGEST_NAME and not name.startswith("$"):
            return name
        return f"_{name.encode()[: LONGEST_NAME - 15].decode(errors='ignore')}#{column}"

    return [fitted(name, column) for column, name in enumerate(names)]


def _bound_lines(name: str, lower: float, upper: float, kind: int) -> Iterable[str]:
    if kind == BINARY and (lower, upper) == (0, 1):
        yield f" BV variable_bound {name}"
        return
    if lower != 0 or kind != CONTINUOUS:
        yield f" LO variable_bound {name}  {lower!r}" if lower > -math.inf else f" MI variable_bound {name}"
    if upper < math.inf or kind != CONTINUOUS:
        yield f" UP variable_bound {name}  {upper!r}" if upper < math.inf else f" PL variable_bound {name}"


def mps_text(problem: Problem, name: str) -> str:
    """Free-format MPS that keeps every digit, and the sense and constant of the file's objective."""
    lp = problem.lp
    # Padded names keep each line from looking like fixed-format MPS, where spaces may be part of a name.
    fitted = mps_names(lp.names)
    names = [variable.ljust(14) for variable in fitted]
    sides = list(zip(lp.lhs.tolist(), lp.rhs.tolist(), strict=True))
    lines = [f"NAME {name}", *(["OBJSENSE", "    MAX"] if lp.file_scale < 0 else []), "ROWS", " N  cost"]
    lines += [f" {'E' if a == b else 'L' if b < math.inf else 'G'}  r{i}" for i, (a, b) in enumerate(sides)]

    lines.append("COLUMNS")
    order = np.argsort(lp.indices, kind="stable")
    ends = np.searchsorted(lp.indices[order], np.arange(len(names) + 1)).tolist()
    rows, values = lp.entry_rows[order].tolist(), lp.data[order].tolist()
    in_integers = False
    for j, cost in enumerate((lp.cost * lp.file_scale + 0.0).tolist()):
        if in_integers != (lp.types[j] <= INTEGER):
            in_integers = not in_integers
            lines.append(f"    MARKER  'MARKER'  '{'INTORG' if in_integers else 'INTEND'}'")
        lines.append(f" {names[j]} cost {cost!r}")
        lines += [f" {names[j]} r{rows[p]} {values[p]!r}" for p in range(ends[j], ends[j + 1])]
    lines += ["    MARKER  'MARKER'  'INTEND'"] * in_integers

    lines.append("RHS")
    if constant := float(lp.in_file_sense(lp.offset)):
        lines.append(f" right_hand_side cost {-constant!r}")
    lines += [f" right_hand_side r{i} {b if b < math.inf else a!r}" for i, (a, b) in enumerate(sides)]
    ranges = [f" range_of_the_row r{i} {b - a!r}" for i, (a, b) in enumerate(sides) if 0 < b - a < math.inf]
    lines += ["RANGES", *ranges] if ranges else []
    lines.append("BOUNDS")
    for bounded in zip(fitted, problem.lower.tolist(), problem.upper.tolist(), lp.types.tolist(), strict=True):
        lines += _bound_lines(*bounded)
    return "\n".join([*lines, "ENDATA", ""])
