"""Some rows of the simplex tableau, and the sums over them that the tableau graph needs.

`entries` is (columns, rows), with the rows padded by zeros to a multiple of 16.
"""

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.vectors import LANES, greater, load, most, padded, singles, store, where
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.matrix import ScaledLP

BEST, SHARP, SMOOTH, CAPACITY, LEVERAGE = range(5)
"""Over the columns that move a row one way: their best effect for a price, two sums of it, and two without prices."""


@inner
def inverse_rows(start: FactoredBasis, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These variables' rows of `B⁻¹`, transposed, and where each of the LP's rows is in that; -1 for all zeros."""
    factor, m = start.factor, len(start.factor.head)
    line_of, count = np.full(m, -1, np.int64), len(rows)  # by position
    for r, j in enumerate(rows):
        line_of[start.position[j]] = r
    needed = np.empty(2 * m, np.bool_)
    for k in range(2 * m):
        (first, index, _), pivot = (factor.upper_rows.lines, k) if k < m else (factor.lower_rows.lines, 2 * m - 1 - k)
        needed[k] = line_of[pivot] >= 0
        for p in range(first[pivot], first[pivot + 1] if needed[k] else first[pivot]):
            if line_of[index[p]] < 0:
                line_of[index[p]] = count
                count += 1
    inverse, place = np.zeros((count, padded(len(rows), LANES))), np.empty(m, np.int64)
    for r in range(len(rows)):
        inverse[r, r] = 1.0
    for k in range(2 * m):
        (first, index, value), pivot = (
            (factor.upper_rows.lines, k) if k < m else (factor.lower_rows.lines, 2 * m - 1 - k)
        )
        source = line_of[pivot]
        for p in range(first[pivot], first[pivot + 1] if needed[k] else first[pivot]):
            target, multiplier = line_of[index[p]], value[p]
            for r in range(0, inverse.shape[1], LANES):
                store(inverse, target, r, load(inverse, target, r) - load(inverse, source, r) * multiplier)
    for position, line_at in enumerate(line_of):
        place[factor.row[position]] = line_at
        for r in range(0, inverse.shape[1] if line_at >= 0 else 0, LANES):
            store(inverse, line_at, r, load(inverse, line_at, r) * factor.inverse[position])
    for i, line_at in enumerate(place):
        if line_at >= 0:
            largest = abs(load(inverse, line_at, 0))
            for r in range(LANES, inverse.shape[1], LANES):
                largest = greater(largest, abs(load(inverse, line_at, r)))
            place[i] = line_at if most(largest) > 1e-12 else -1
    return inverse, place


@no_alloc
def _combine(inverse: np.ndarray, sources: np.ndarray, weights: np.ndarray, out: np.ndarray, line: int) -> bool:
    """Write a weighted sum of rows of `inverse` to that line. False if it is zero."""
    largest = load(inverse, 0, 0) * 0.0
    for r in range(0, inverse.shape[1], LANES):
        total = load(inverse, sources[0], r) * weights[0]
        for t in range(1, len(sources)):
            total = total + load(inverse, sources[t], r) * weights[t]
        store(out, line, r, where(abs(total) > 1e-9, total, 0.0))
        largest = greater(largest, abs(total))
    return most(largest) > 1e-9


@inner
def write_entries(
    matrix: ScaledLP,
    start: FactoredBasis,
    inverse: np.ndarray,
    place: np.ndarray,
    variables: np.ndarray,
    entries: np.ndarray,
) -> int:
    """Keep at the front of `variables` those that move any row, write their entries, and return their number."""
    n, kept, (first, index, value) = len(start.value) - len(place), int64(0), matrix.columns
    sources, weights = np.empty(len(place) + 1, np.int64), np.empty(len(place) + 1)
    for j in variables:
        side, terms = start.side[j], 0
        if j >= n:
            sources[0], weights[0], terms = place[j - n], -side, int64(place[j - n] >= 0)
        else:
            for p in range(first[j], first[j + 1]):
                sources[terms], weights[terms] = place[index[p]], -side * value[p]
                terms += place[index[p]] >= 0
        if terms and _combine(inverse, sources[:terms], weights, entries, kept):
            variables[kept] = j
            kept += 1
    return kept


@inner
def normalise(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale rows and then columns to unit length. Returns the lengths that they had."""
    width = entries.shape[1]
    rows, columns, work = np.empty(width), np.empty(len(entries)), np.zeros((2, width), np.float32)
    for c in range(len(entries)):
        for r in range(0, width, LANES):
            store(work, 0, r, load(work, 0, r) + load(entries, c, r) * load(entries, c, r))
    for r in range(width):
        rows[r] = np.sqrt(work[0, r] + 1e-18)
        work[0, r] = 1.0 / rows[r]
    for c in range(len(entries)):
        squares, total = singles(0.0), 1e-30
        for r in range(0, width, LANES):
            line = load(entries, c, r) * load(work, 0, r)
            squares = squares + line * line
        store(work, 1, 0, squares)
        for lane in range(LANES):
            total += work[1, lane]
        columns[c] = np.sqrt(total)
        for r in range(0, width, LANES):
            store(entries, c, r, load(entries, c, r) * load(work, 0, r) * (1.0 / columns[c]))
    return rows, columns


@inner
def sums_of(entries: np.ndarray, price: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """(2, 5, rows), for moving down and up."""
    sums, factors = np.empty((2, 5, entries.shape[1])), np.empty((len(entries), 4), np.float32)
    for c, cost in enumerate(price):
        factors[c, BEST], factors[c, SHARP] = 1.0 / (cost + 1e-4), 1.0 / (cost + 0.05) ** 2
        factors[c, SMOOTH], factors[c, CAPACITY] = 1.0 / (cost + 0.5) ** 2, reach[c]
    for r in range(0, entries.shape[1], LANES):
        for side in range(2):
            best = sharp = smooth = capacity = leverage = singles(0.0)
            sign = singles(2.0 * side - 1.0)
            for c in range(len(entries)):
                effect = greater(load(entries, c, r) * sign, 0.0)
                square = effect * effect
                best, capacity = greater(best, effect * factors[c, BEST]), capacity + effect * factors[c, CAPACITY]
                sharp, smooth = sharp + square * factors[c, SHARP], smooth + square * factors[c, SMOOTH]
                leverage = leverage + square
            for kind, total in enumerate((best, sharp, smooth, capacity, leverage)):
                store(sums[side], kind, r, total)
    return sums


@inner
def relevance_of(entries: np.ndarray, price: np.ndarray, sums: np.ndarray, k: int) -> np.ndarray:
    """Each column's largest share in the smooth sum of any of the first `k` rows."""
    relevance, inverses = np.empty(len(entries)), np.zeros((2, entries.shape[1]), np.float32)
    for r in range(k):
        inverses[0, r], inverses[1, r] = 1.0 / (sums[0, SMOOTH, r] + 1e-30), 1.0 / (sums[1, SMOOTH, r] + 1e-30)
    for c in range(len(entries)):
        largest = singles(1e-12)
        for r in range(0, k, LANES):
            line = load(entries, c, r)
            largest = greater(largest, line * line * where(line > 0.0, load(inverses, 1, r), load(inverses, 0, r)))
        relevance[c] = most(largest) / (price[c] + 0.5) ** 2
    return relevance
