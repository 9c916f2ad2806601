"""What a model file says, and how a reader objects to it."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from expertgen.base.errors import InputError

INFINITY = 1e20
"""Solvers take a bound of this size as absent."""

NEGLIGIBLE = 1e-9
"""SCIP takes a coefficient of at most this size as zero."""

_MOST_NOTES = 8


@dataclass
class Row:
    line: int
    name: str
    entries: dict[int, float] = field(default_factory=dict)  # by column
    lhs: float = -math.inf
    rhs: float = math.inf
    products: list[tuple[int, int, float]] = field(default_factory=list)  # column, column, coefficient
    indicator: tuple[int, int] | None = None  # The row holds where this column has this value.
    lazy: bool = False  # It may stay out of the LP until a solution breaks it.

    @property
    def linear(self) -> bool:
        return not self.products and self.indicator is None


def hint(word: str, keywords: Iterable[str]) -> str:
    """Names the keyword that `word` is a near miss of, if any."""
    close = difflib.get_close_matches(word.lower(), [keyword.lower() for keyword in keywords], n=1, cutoff=0.75)
    return f" (is '{word}' meant to be the keyword '{close[0]}'?)" if close and close[0] != word.lower() else ""


class Content:
    """A model in the file's own sense, with its columns in the order of their first mention."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.maximise, self.constant = False, 0.0
        self.objective = Row(0, "the objective")
        self.rows: list[Row] = []
        self.columns: dict[str, int] = {}
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integer: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.ordered_sets: list[tuple[int, dict[int, float]]] = []  # the type, and each member's weight
        self.notes: list[str] = []  # what was not used, or may not mean what it seems to
        self.safe_for_scip = True  # False where the text could crash SCIP's reader
        self._bounded: dict[tuple[int, bool], int] = {}  # the line of each column's lower and upper bound
        self._unlisted = 0

    @property
    def linear(self) -> bool:
        plain = not self.semicontinuous and not self.ordered_sets
        return plain and all(row.linear for row in (self.objective, *self.rows))

    def refusal(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause[:300]}")

    def unsupported(self, line: int, word: str, construct: str) -> InputError:
        return self.refusal(line, f"'{word}' is for {construct}, which expertgen does not support")

    def note(self, line: int, remark: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes.append(f"{self.name}, line {line}: {remark[:300]}")
        else:
            self._unlisted += 1

    def number(self, line: int, word: str) -> float:
        """Python's `float` also takes `1_0`, `nan` and other scripts' digits, and Fortran writes `1D3`."""
        try:
            value = float(word)
        except ValueError:
            try:
                value = float(word.upper().replace("D", "E"))
            except ValueError:
                value = math.nan
        if value != value or "_" in word or not word.isascii():
            raise self.refusal(line, f"a number is missing or malformed: '{word}'")
        return value if -INFINITY < value < INFINITY else math.copysign(math.inf, value)

    def column(self, name: str) -> int:
        """The column of this name, which is added if it is new."""
        index = self.columns.setdefault(name, len(self.columns))
        if index == len(self.lower):
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return index

    def mentioned(self, line: int, name: str) -> int:
        """`column`, for a bound or a type, which should be about a variable that the model already has."""
        if name not in self.columns:
            self.note(line, f"'{name}' is in no row and not in the objective, so this has no effect; is it mistyped?")
        return self.column(name)

    def bound(self, line: int, name: str, upper: bool, value: float) -> None:
        column, bounds = self.mentioned(line, name), self.upper if upper else self.lower
        if (column, upper) in self._bounded and bounds[column] != value:
            side = "upper" if upper else "lower"
            self.note(line, f"this {side} bound of '{name}' replaces that of line {self._bounded[column, upper]}")
        if value == (-math.inf if upper else math.inf):
            raise self.refusal(line, f"'{name}' cannot be {'at most' if upper else 'at least'} {value}")
        self._bounded[column, upper], bounds[column] = line, value

    def make_binary(self, line: int, name: str) -> None:
        column = self.mentioned(line, name)
        self.integer.add(column)
        self.lower[column], self.upper[column] = max(self.lower[column], 0.0), min(self.upper[column], 1.0)

    def _check(self, row: Row, names: list[str]) -> None:
        if row.lhs == math.inf or row.rhs == -math.inf:
            raise self.refusal(row.line, f"{row.name} has an infinite side that nothing can meet")
        for column, value in list(row.entries.items()):
            if not NEGLIGIBLE < abs(value) < INFINITY:
                if not abs(value) < INFINITY:
                    raise self.refusal(row.line, f"the coefficient of '{names[column]}' in {row.name} is infinite")
                if value:
                    self.note(row.line, f"'{names[column]}' has {value:g} in {row.name}, which counts as 0; rescale it")
                del row.entries[column]

    def finish(self) -> None:
        """Check what no single line shows."""
        names = list(self.columns)
        for row in (self.objective, *self.rows):
            self._check(row, names)
        if not math.isfinite(self.constant):
            raise self.refusal(self.objective.line, "the objective's constant is infinite")
        for column, (lower, upper) in enumerate(zip(self.lower, self.upper, strict=True)):
            if lower > upper and column not in self.semicontinuous:
                line = max(self._bounded.get((column, side), 0) for side in (False, True))
                self.note(line, f"'{names[column]}' must lie from {lower:g} to {upper:g}, so the model is infeasible")
        if self._unlisted:
            self.notes.append(f"{self.name}: and {self._unlisted} more remarks")
