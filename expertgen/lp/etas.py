"""A child's pivots since its last factorisation, in product form: pivot `k` subtracts `x[rows[k]]` times a vector `uₖ`.

Of such a vector, a block of 64 with enough entries is stored whole, where it costs less than they would one by one.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc, unsigned
from expertgen.lp.bits import (
    TINY,
    Vector,
    above,
    add_at,
    aligned,
    copy_block,
    lowest,
    population,
    subtract_block,
    subtract_line,
)
from expertgen.lp.matrix import Sparse

MOST_PIVOTS = 200
_COLUMNS = 100  # There is room for this many dense vectors.
_CROWDED = 8


class Etas(NamedTuple):
    vectors: Sparse  # the entries outside whole blocks, in ascending order
    blocks: Sparse  # the whole blocks, with 64 values for each index
    slots: np.ndarray  # [block, k]: its place among `blocks`, or -1
    rows: np.ndarray  # (MOST_PIVOTS + 1,)
    crossings: np.ndarray  # [j, k] for k < j: the entry of `uₖ` in `rows[j]`
    sums: np.ndarray  # (MOST_PIVOTS,) scratch


@inner
def new_etas(m: int) -> Etas:
    words = (m + 63) // 64
    pool, most = (MOST_PIVOTS * _CROWDED) * words, _COLUMNS * words
    vectors = Sparse(np.zeros(MOST_PIVOTS + 2, np.uint32), np.empty(pool, np.uint32), np.empty(pool))
    blocks = Sparse(np.zeros(MOST_PIVOTS + 2, np.uint32), np.empty(most, np.uint32), aligned(64 * most))
    slots, square = np.empty((words, MOST_PIVOTS), np.int32), np.empty((MOST_PIVOTS + 1, MOST_PIVOTS))
    return Etas(vectors, blocks, slots, np.empty(MOST_PIVOTS + 1, np.uint32), square, np.empty(MOST_PIVOTS))


@no_alloc
def is_full(etas: Etas, t: int) -> bool:
    return t == MOST_PIVOTS or etas.blocks.start[t] + len(etas.slots) > len(etas.blocks.index)


@no_alloc
def store(etas: Etas, t: int, x: Vector, scale: float) -> None:
    """Keep `scale` times `x` as vector `t`."""
    (start, index, value), blocks = etas.vectors, etas.blocks
    kept, slot = unsigned(start[t]), int64(blocks.start[t])
    for block in range(len(x.flags)):
        word, etas.slots[block, t] = above(x.value, block, TINY) if x.flags[block] else 0, -1
        if population(word) >= _CROWDED:
            copy_block(blocks.value, slot, x.value, block, scale)
            blocks.index[slot], etas.slots[block, t], slot, word = block, slot, slot + 1, 0
        while word:
            i = unsigned(64 * block + lowest(word))
            index[kept], value[kept] = i, scale * x.value[i]
            kept, word = kept + unsigned(1), word & (word - 1)
    start[t + 1], blocks.start[t + 1] = kept, slot


@no_alloc
def apply(etas: Etas, t: int, x: Vector) -> int:
    """Take a solve with the factors through the first `t` pivots. Returns the work."""
    work, blocks = 0, etas.blocks
    for k in range(t):
        multiplier = x.value[etas.rows[k]]
        if abs(multiplier) > TINY:
            work += subtract_line(x, etas.vectors, k, multiplier)
            for slot in range(int64(blocks.start[k]), int64(blocks.start[k + 1])):
                subtract_block(x.value, int64(blocks.index[unsigned(slot)]), blocks.value, slot, multiplier)
                x.flags[blocks.index[unsigned(slot)]] = 1
                work += _CROWDED
    return work


@no_alloc
def _entry(etas: Etas, k: int, i: int) -> float:
    vectors, slot = etas.vectors, etas.slots[unsigned(i >> 6), k]
    if slot >= 0:
        return etas.blocks.value[unsigned(64 * slot + (i & 63))]
    at, left = unsigned(vectors.start[k]), unsigned(vectors.start[k + 1] - vectors.start[k])
    while left > 1:
        half = left >> unsigned(1)
        at += half if vectors.index[at + half] <= i else unsigned(0)
        left -= half
    return vectors.value[at] if left and vectors.index[at] == i else 0.0


@no_alloc
def apply_transposed(etas: Etas, t: int, r: int, x: Vector) -> None:
    """Write unit vector `r`, taken back through `t` pivots, into the empty `x`. Only their rows can fill."""
    sums, crossings = etas.sums, etas.crossings
    etas.rows[t] = r
    add_at(x, r, 1.0)
    for k in range(t):
        sums[k] = crossings[t, k] = _entry(etas, k, r)
    for j in range(t - 1, -1, -1):
        share = -sums[unsigned(j)]
        if abs(share) > TINY:
            add_at(x, etas.rows[unsigned(j)], share)
            for k in range(j):
                sums[k] += share * crossings[unsigned(j), k]
