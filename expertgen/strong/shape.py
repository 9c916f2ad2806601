"""Which variables a kernel works on: the nonbasic ones of least reduced cost, and the rows that those can fill."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, no_alloc
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.matrix import ScaledLP, Sparse


class Shape(NamedTuple):
    """Variables and slacks, by their numbers in the `ScaledLP`."""

    basic: np.ndarray  # ascending; without the slacks that cannot reach a bound
    nonbasic: np.ndarray  # by the size of their reduced costs; without the fixed ones


@no_alloc
def activity_range(rows: Sparse, lower: np.ndarray, upper: np.ndarray, i: int) -> tuple[float, float]:
    """The least and the most that these bounds allow row `i` to be."""
    least = largest = 0.0
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = rows.value[p], rows.index[p]
        least += a * (lower[j] if a > 0.0 else upper[j])
        largest += a * (upper[j] if a > 0.0 else lower[j])
    return least, largest


@no_alloc
def can_bind(rows: Sparse, lower: np.ndarray, upper: np.ndarray, i: int) -> bool:
    least, largest = activity_range(rows, lower, upper, i)
    slack = len(lower) - (len(rows.start) - 1) + i
    return not (-least <= upper[slack] and -largest >= lower[slack])


@compiled
def _keep_binding(rows: Sparse, lower: np.ndarray, upper: np.ndarray, wanted: np.ndarray) -> None:
    for i in range(len(wanted)):
        wanted[i] = wanted[i] and can_bind(rows, lower, upper, i)


def shape_of(matrix: ScaledLP, start: FactoredBasis, most_columns: int, also: np.ndarray | None = None) -> Shape:
    """All tight rows stay, and at most that many of the LP's own nonbasic variables besides `also`."""
    n = len(start.value) - len(matrix.lhs)
    movable = start.side.nonzero()[0]
    movable = movable[np.abs(start.reduced[movable]).argsort(kind="stable")]
    lower, upper = start.lower, start.upper
    if len(movable) > most_columns:
        kept = (movable >= n) | (np.cumsum(movable < n) <= most_columns)
        if also is not None:
            kept |= np.isin(movable, also)
        lower, upper, left_out, movable = lower.copy(), upper.copy(), movable[~kept], movable[kept]
        lower[left_out] = upper[left_out] = start.value[left_out]
    wanted = start.position >= 0
    _keep_binding(matrix.rows, lower, upper, wanted[n:])
    return Shape(wanted.nonzero()[0], movable)


def submatrix(lines: Sparse, chosen: np.ndarray, across: np.ndarray, count: int) -> Sparse:
    """The `chosen` rows or columns over the indices `across`, of `count` in all. Both are renumbered in that order."""
    numbers, first = np.full(count, -1), lines.start[chosen].astype(np.int64)
    numbers[across], lengths = np.arange(len(across)), lines.start[chosen + 1] - first
    ends = np.concatenate([[0], np.cumsum(lengths)])
    entries = np.repeat(first - ends[:-1], lengths) + np.arange(ends[-1])
    index = numbers[lines.index[entries]]
    kept = index >= 0
    start = np.concatenate([[0], np.cumsum(kept)])[ends]
    return Sparse(start.astype(np.uint32), index[kept].astype(np.uint32), lines.value[entries[kept]])
