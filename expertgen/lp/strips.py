"""Solves with 32 right-hand sides at once, from which a dense tableau is built."""

import numpy as np

from expertgen.base.jit import no_alloc
from expertgen.base.vectors import LANES, greater, load, most, singles, store
from expertgen.lp.bits import TINY
from expertgen.lp.lu import Factor
from expertgen.lp.matrix import ScaledLP

STRIP = 2 * LANES


@no_alloc
def _subtract_strip(block: np.ndarray, i: int, weight: float, first: np.ndarray, second: np.ndarray) -> None:
    store(block, i, 0, load(block, i, 0) - first * weight)
    store(block, i, LANES, load(block, i, LANES) - second * weight)


@no_alloc
def solve_strip(factor: Factor, place: np.ndarray, block: np.ndarray) -> None:
    """`solve` for each column of `block`. Its row `place[i]` is position `i`; the last row takes what is not wanted."""
    m = len(place)
    for k in range(2 * m):
        (start, index, value), position = (factor.lower.lines, k) if k < m else (factor.upper.lines, 2 * m - 1 - k)
        if start[position] < start[position + 1]:
            first, second = load(block, place[position], 0), load(block, place[position], LANES)
            if most(greater(abs(first), abs(second))) > TINY:
                for p in range(start[position], start[position + 1]):
                    _subtract_strip(block, place[index[p]], value[p], first, second)


@no_alloc
def put_strip(
    matrix: ScaledLP,
    factor: Factor,
    place: np.ndarray,
    block: np.ndarray,
    j: int,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Subtract the column of variable `j`, times each number of a strip, as `put` would."""
    (start, index, value), n = matrix.columns, len(matrix.columns.start) - 1
    if j >= n:
        _subtract_strip(block, place[factor.rank[j - n]], factor.inverse[factor.rank[j - n]], first, second)
        return
    for p in range(start[j], start[j + 1]):
        position = factor.rank[index[p]]
        _subtract_strip(block, place[position], value[p] * factor.inverse[position], first, second)


@no_alloc
def clear_strip(block: np.ndarray) -> None:
    for i in range(len(block)):
        for lane in range(0, STRIP, LANES):
            store(block, i, lane, singles(0.0))


@no_alloc
def write_strip(block: np.ndarray, out: np.ndarray, first: int) -> None:
    """Copy into the strip of `out` that starts at column `first`."""
    for i in range(len(out)):
        for lane in range(0, STRIP, LANES):
            store(out, i, first + lane, load(block, i, lane))


@no_alloc
def columns_into(
    matrix: ScaledLP,
    factor: Factor,
    place: np.ndarray,
    block: np.ndarray,
    variables: np.ndarray,
    out: np.ndarray,
) -> None:
    """The tableau's columns of these variables. Strips of them stay in the cache for a whole solve."""
    n = len(matrix.columns.start) - 1
    for first in range(0, out.shape[1], STRIP):
        clear_strip(block)
        for k in range(first, min(first + STRIP, len(variables))):
            j = variables[k]
            if j >= n:
                block[place[factor.rank[j - n]], k - first] = -factor.inverse[factor.rank[j - n]]
            elif j >= 0:
                for p in range(matrix.columns.start[j], matrix.columns.start[j + 1]):
                    position = factor.rank[matrix.columns.index[p]]
                    block[place[position], k - first] = -matrix.columns.value[p] * factor.inverse[position]
        solve_strip(factor, place, block)
        write_strip(block, out, first)
