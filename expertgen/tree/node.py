"""The LP at a branching decision. Engines produce nodes; everything else is a function of one."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from expertgen.tree.leaves import Leaves

T = TypeVar("T")

AT_LOWER, BASIC, AT_UPPER, AT_ZERO = 0, 1, 2, 3
"""Basis statuses, numbered as in SCIP and HiGHS. A row is at its lower bound when it is at `lhs`."""

BINARY, INTEGER, IMPLIED_INTEGER, CONTINUOUS = 0, 1, 2, 3
"""Variable types, numbered as in SCIP."""

INTEGRALITY = 1e-6
"""An integer variable further than this from an integer is a candidate, unless SCIP has another `feastol`."""

NOISE = 1e-9
"""An integer variable this close to an integer is at it."""

EPSILON = 1e-6
"""The least gain that a score sees."""


Action = int | str | None
"""A variable to branch on, the name of one of SCIP's rules to decide, or None for its default rule."""


@lru_cache(maxsize=4)
def _groups(names: tuple[str, ...]) -> np.ndarray:
    numbers: dict[str, int] = {}
    stems = (re.split(r"[\d\[(]", name, maxsplit=1)[0] for name in names)
    return np.array([numbers.setdefault(stem, len(numbers)) for stem in stems], np.int64)


class _Memo:
    _memo: dict[Any, Any]

    def derived(self, function: Callable[[Any], T]) -> T:
        """`function(self)`, computed once."""
        if function not in self._memo:
            self._memo[function] = function(self)
        return self._memo[function]

    def remember(self, function: Callable[[Any], T], value: T) -> None:
        """Supply what `derived(function)` returns."""
        self._memo[function] = value

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_memo": {}}


@dataclass(frozen=True, eq=False)
class LP(_Memo):
    """Minimise `cost @ x + offset` subject to `lhs <= A @ x <= rhs`: all of a node but its bounds.

    Nodes share one `LP` for as long as no row enters or leaves. `A` has `m` rows and `n` columns.
    """

    indptr: np.ndarray  # (m + 1,) int64: A in compressed sparse rows
    indices: np.ndarray  # (nonzeros,) int32
    data: np.ndarray  # (nonzeros,)
    lhs: np.ndarray  # (m,), -inf where absent
    rhs: np.ndarray  # (m,), inf where absent
    cost: np.ndarray  # (n,)
    types: np.ndarray  # (n,) int8
    names: tuple[str, ...]
    offset: float = 0.0
    file_scale: float = 1.0  # The file's objective is `file_scale * value + file_offset`.
    file_offset: float = 0.0
    seed: int = 0  # Decides between the optima of a degenerate LP.
    integrality: float = INTEGRALITY  # the engine's tolerance
    tolerant: bool = False  # whether rows and bounds, too, hold when they are missed by that tolerance, as in SCIP
    complete: bool = True  # False where further columns could lower its value
    objective_step: float = 0.0  # 1 where SCIP knows that all solutions have whole values
    epsilon: float = 1e-9  # SCIP takes two objective values this close as equal.
    _memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def entry_rows(self) -> np.ndarray:
        """(nonzeros,): the row of each entry."""
        return np.repeat(np.arange(len(self.lhs)), np.diff(self.indptr))

    @cached_property
    def groups(self) -> np.ndarray:
        """(n,): variables whose names are equal up to the first digit or bracket share a group."""
        return _groups(self.names)

    def in_file_sense(self, value: float) -> float:
        """An LP value as a value of the file's objective."""
        return self.file_scale * value + self.file_offset


@dataclass(frozen=True, eq=False)
class Node(_Memo):
    """A solved LP with `k` fractional variables, and where it stands in the tree."""

    lp: LP
    lower: np.ndarray  # (n,)
    upper: np.ndarray  # (n,)
    solution: np.ndarray  # (n,)
    duals: np.ndarray  # (m,)
    basis: np.ndarray  # (n + m,) int8: variables, then rows
    lp_value: float
    primal_bound: float  # inf without one; under SCIP its cutoff bound
    candidates: np.ndarray  # (k,) int64, ascending
    pseudocosts: np.ndarray  # (k, 2): the engine's mean gain per unit of change, down and up
    number: int
    parent: int  # -1 at the root
    depth: int
    tree_size: int  # 1 + 2 × branchings so far
    leaves: Leaves
    tight: np.ndarray  # (m,) int8: 1 at lhs, 2 at rhs, 3 at both
    ages: np.ndarray  # (n + m,) int32: LPs in a row in which a variable was 0 or a row had no dual
    lp_count: int
    incumbent: np.ndarray | None  # (2, n): the best solution, and an average of those found
    restarts: int = 0  # SCIP's, so far. Each begins a new tree, with other variables.
    lp_iterations: int = 0  # SCIP's, so far
    dual_bound: float = -math.inf  # SCIP's, of its whole tree
    optimum: float | None = None  # known only under the protocol `paper`, whose search prunes with it
    _memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def gap(self) -> float:
        """Primal bound minus LP value."""
        return self.primal_bound - self.lp_value

    @property
    def relative_gap(self) -> float:
        """The gap over the size of the file's objective, at most 1."""
        if math.isinf(self.primal_bound):
            return 1.0
        primal, dual = self.lp.in_file_sense(self.primal_bound), self.lp.in_file_sense(self.lp_value)
        return min(1.0, abs(primal - dual) / max(abs(primal), abs(dual), 1e-9))

    @property
    def distances(self) -> np.ndarray:
        """(k, 2): how far each candidate moves in its down and up child."""
        result = np.empty((len(self.candidates), 2))
        result[:, 0] = self.solution[self.candidates] % 1.0
        result[:, 1] = 1.0 - result[:, 0]
        return result

    def child_bounds(self, variable: int, side: int) -> tuple[float, float]:
        """The bounds of `variable` in its down (0) or up (1) child."""
        value, tolerance = self.solution[variable], self.lp.integrality
        if side == 0:
            return self.lower[variable], float(math.ceil(value - tolerance) - 1)
        return float(math.floor(value + tolerance) + 1), self.upper[variable]


class Informed(NamedTuple):
    """A choice with the gains behind it, which SCIP may use to prune."""

    variable: int
    node: Node
    gains: np.ndarray  # (k, 2): no child gains less; NaN where nothing is known
    safe_bounds: np.ndarray  # (k, 2): the same for the relaxed children. Only these prove anything.
    bound: tuple[float, float] = (-math.inf, -math.inf)  # the `Bound` on all solutions below the node
    solution: np.ndarray | None = None  # (n,): an integral LP solution, which other constraints may forbid
    branchings: int = 0  # that it took to find these two
    tree_bound: tuple[float, float] = (-math.inf, -math.inf)  # the `Bound` on all solutions of the whole tree


class HandOver:
    """SCIP's own rule decides here and in the rest of this tree, whose nodes are not even read."""


Move = Action | Informed | HandOver


def snapped(lp: LP, solution: np.ndarray) -> np.ndarray:
    """Without the rounding noise in its integer variables, which a large cost would carry into the objective."""
    whole = np.rint(solution)
    return np.where((lp.types <= INTEGER) & (np.abs(solution - whole) <= NOISE), whole, solution)


def efficacious(gains: np.ndarray, gap: float) -> np.ndarray:
    """LP gains, limited to what can help: at least ε and at most the gap."""
    return np.minimum(np.maximum(gains, EPSILON), gap)
