"""An explicit tableau `T = -B⁻¹N`, for the subtree below a node whose LP has shrunk to a small one.

It has no fixed column and no row that cannot bind. The slacks of equations stay, since their reduced costs are duals.

A pivot subtracts a *term* `u vᵀ`. Changing every row at each pivot would be limited by the memory's speed, so the last
terms are only listed, and are folded into the rows many at a time. Rows and terms lie on a stack, and a child shares
its parent's. So a dive keeps its factorisation, and going back to a sibling costs nothing.

Steepest edge weights come from a count sketch: each row's entries, with fixed random signs, added up in 16 sums. A term
changes that sketch as it changes the rows, and its square is the row's within about a third.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc, unsigned
from expertgen.base.pointers import by_pointer
from expertgen.base.vectors import LANES, doubles, load, padded, store, total
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.strips import STRIP, columns_into

VALUE, LOWER, UPPER, WEIGHT = range(4)
"""The lines of a tableau's `rows`. The first three are also lines of its `columns`."""

SIDE, REDUCED, SIGN, WORKING = range(3, 7)
"""The other lines of `columns`. `SIGN` is that in the sketch, and the rest are as in `nonbasics.py`."""

BASICS, HOMES, NONBASICS, TERMS = range(4)
"""The lines of `ids`: each row's variable and first block on the stack, each column's variable, and each term's first
block. A term has its `v` and then its `u`."""

HEIGHT, WIDTH, LISTED, OWNED = range(4)
"""A tableau's `shape`. `LISTED` counts its terms. The blocks from `OWNED` on are its own."""

Four = tuple[int, int, int, int]

MOST_TERMS = 128
NOISE = 1e-12  # A smaller entry is zero.
_FOLD_FROM, _LATE_FOLD = (
    24,
    100,
)  # terms. These balance a pass over the rows against the cost of each term in each pivot.
_NARROWER = 0.8  # Fixed columns are dropped once that leaves this share of the width.


class Tableau(NamedTuple):
    """One node's. Values are scaled, and columns are padded with zeros to whole blocks."""

    rows: np.ndarray  # (4, most rows)
    columns: np.ndarray  # (7, most columns)
    sketch: np.ndarray  # (16, most rows) float32
    ids: np.ndarray  # (4, most lines) int32
    shape: np.ndarray  # (4,) int64


@by_pointer
class Stack(NamedTuple):
    """The rows and terms of all tableaus of a dive, and the scratch of a pivot."""

    blocks: np.ndarray  # (capacity, 16). An index of a row or a term may run past its first block.
    top: np.ndarray  # (1,) int64: the first free block
    scratch: np.ndarray  # (4, most lines)
    singles: np.ndarray  # (2, 16) float32
    listed: np.ndarray  # (2, most lines) int64


@no_alloc
def blocks_for(count: int) -> int:
    return (count + LANES - 1) >> 4


@no_alloc
def has_space(tableau: Tableau, stack: Stack) -> bool:
    """For new rows, a term, and what `subtract_terms` reads past that."""
    height, width = tableau.shape[HEIGHT], tableau.shape[WIDTH]
    return stack.top[0] + (height + 1) * (blocks_for(width) + 1) + 8 <= len(stack.blocks)


@no_alloc
def list_terms(tableau: Tableau, stack: Stack, place: int, part: int) -> int:
    """List the terms whose entry at this place is not zero, with that entry and the block of their other `part`."""
    count = unsigned(0)
    for term in range(tableau.shape[LISTED]):
        home = unsigned(tableau.ids[TERMS, term])
        entry = stack.blocks[home, unsigned(place)]
        stack.listed[1, count], stack.scratch[0, count] = int64(home) + part, entry
        count += unsigned(entry != 0.0)
    return int64(count)


@no_alloc
def subtract_terms(stack: Stack, count: int, source: int, target: int, length: int) -> None:
    """The target's blocks become the source's, less the listed terms."""
    blocks = stack.blocks
    for at in range(0, length, 4):  # Four sums keep the processor busy. Those past the end are not stored.
        a, b = load(blocks, source + at, 0), load(blocks, source + at, LANES)
        c, d = load(blocks, source + at, 2 * LANES), load(blocks, source + at, 3 * LANES)
        for term in range(count):
            home, weight = stack.listed[1, term] + at, stack.scratch[0, term]
            a, b = a - load(blocks, home, 0) * weight, b - load(blocks, home, LANES) * weight
            c, d = c - load(blocks, home, 2 * LANES) * weight, d - load(blocks, home, 3 * LANES) * weight
        store(blocks, target + at, 0, a)
        if at + 1 < length:
            store(blocks, target + at, LANES, b)
        if at + 2 < length:
            store(blocks, target + at, 2 * LANES, c)
        if at + 3 < length:
            store(blocks, target + at, 3 * LANES, d)


@no_alloc
def sketch_line(tableau: Tableau, stack: Stack, home: int) -> float:
    """Put the sketch of a row or a `v` into the first line of `singles`. Returns its square."""
    sums = doubles(0.0)
    for block in range(blocks_for(tableau.shape[WIDTH])):
        sums = sums + load(stack.blocks, home + block, 0) * load(tableau.columns, SIGN, LANES * block)
    store(stack.singles, 0, 0, sums)
    return total(sums * sums)


@no_alloc
def _sketch_row(tableau: Tableau, stack: Stack, i: int) -> None:
    tableau.rows[WEIGHT, i] = 1.0 + sketch_line(tableau, stack, int64(tableau.ids[HOMES, i]))
    for lane in range(LANES):
        tableau.sketch[lane, i] = stack.singles[0, lane]


@no_alloc
def _fold_four(stack: Stack, count: int, old: Four, new: Four, stride: int) -> None:
    """Four rows share each load of a listed term. Their weights are in the four lines of the scratch."""
    blocks, weights = stack.blocks, stack.scratch
    for at in range(0, stride, 2):
        a0, a1 = load(blocks, old[0] + at, 0), load(blocks, old[0] + at, LANES)
        b0, b1 = load(blocks, old[1] + at, 0), load(blocks, old[1] + at, LANES)
        c0, c1 = load(blocks, old[2] + at, 0), load(blocks, old[2] + at, LANES)
        d0, d1 = load(blocks, old[3] + at, 0), load(blocks, old[3] + at, LANES)
        for term in range(count):
            v0, v1 = load(blocks, stack.listed[1, term] + at, 0), load(blocks, stack.listed[1, term] + at, LANES)
            a0, a1 = a0 - v0 * weights[0, term], a1 - v1 * weights[0, term]
            b0, b1 = b0 - v0 * weights[1, term], b1 - v1 * weights[1, term]
            c0, c1 = c0 - v0 * weights[2, term], c1 - v1 * weights[2, term]
            d0, d1 = d0 - v0 * weights[3, term], d1 - v1 * weights[3, term]
        store(blocks, new[0] + at, 0, a0)
        store(blocks, new[1] + at, 0, b0)
        store(blocks, new[2] + at, 0, c0)
        store(blocks, new[3] + at, 0, d0)
        if at + 1 < stride:
            store(blocks, new[0] + at, LANES, a1)
            store(blocks, new[1] + at, LANES, b1)
            store(blocks, new[2] + at, LANES, c1)
            store(blocks, new[3] + at, LANES, d1)


@no_alloc
def _changed_rows(tableau: Tableau, stack: Stack) -> int:
    """List the rows that some term changes, and repeat the last up to a multiple of four. Returns their number."""
    ids, shape, rows, count = tableau.ids, tableau.shape, stack.listed[0], unsigned(0)
    for i in range(0, shape[HEIGHT], LANES):
        sizes = doubles(0.0)
        for term in range(shape[LISTED]):
            sizes = sizes + abs(load(stack.blocks, ids[TERMS, term] + blocks_for(shape[WIDTH]), i))
        store(stack.scratch, 0, i, sizes)
    for i in range(shape[HEIGHT]):
        rows[count] = i
        count += unsigned(stack.scratch[0, i] != 0.0)
    for k in range(int64(count), padded(int64(count), int64(4))):
        rows[k] = rows[k - 1]
    return int64(count)


@no_alloc
def _homes(ids: np.ndarray, rows: Four) -> Four:
    return ids[HOMES, rows[0]], ids[HOMES, rows[1]], ids[HOMES, rows[2]], ids[HOMES, rows[3]]


@no_alloc
def fold(tableau: Tableau, stack: Stack) -> int:
    """Subtract the terms from the rows. Returns the work, in blocks."""
    ids, shape, listed, stride, work = tableau.ids, tableau.shape, stack.listed, blocks_for(tableau.shape[WIDTH]), 0
    for first in range(0, _changed_rows(tableau, stack), 4):
        rows, count = (listed[0, first], listed[0, first + 1], listed[0, first + 2], listed[0, first + 3]), unsigned(0)
        for term in range(shape[LISTED]):
            listed[1, count], is_used = ids[TERMS, term], False
            for k in range(4):
                weight = stack.scratch[k, count] = stack.blocks[unsigned(ids[TERMS, term] + stride), unsigned(rows[k])]
                is_used |= weight != 0.0
            count += unsigned(is_used)
        old = _homes(ids, rows)
        for i in rows:
            if ids[HOMES, i] < shape[OWNED]:
                ids[HOMES, i], stack.top[0] = stack.top[0], stack.top[0] + stride
        _fold_four(stack, int64(count), old, _homes(ids, rows), stride)
        work += (int64(count) + 16) * (stride + 2)
    shape[LISTED] = 0
    return work


@no_alloc
def _set_width(matrix: ScaledLP, tableau: Tableau, width: int) -> None:
    columns, tableau.shape[WIDTH] = tableau.columns, width
    for k in range(width):  # The perturbations are random, and so are their last digits.
        is_odd = int64(matrix.noise[tableau.ids[NONBASICS, k]] * 2.0**50) & 1
        columns[SIGN, k] = abs(columns[SIDE, k]) * (1.0 - 2.0 * is_odd)
    for k in range(width, padded(width, LANES)):
        for line in range(len(columns)):
            columns[line, k] = 0.0


@no_alloc
def _binds(matrix: ScaledLP, activity: np.ndarray, j: int) -> bool:
    """False for the slack of a row whose (2, m) least and most activity are within its sides."""
    i = j - (len(matrix.cost) - len(matrix.lhs))
    return i < 0 or not (activity[0, i] >= matrix.lhs[i] and activity[1, i] <= matrix.rhs[i])


@no_alloc
def shrunken_shape(matrix: ScaledLP, start: FactoredBasis, bounds: np.ndarray, activity: np.ndarray) -> tuple[int, int]:
    """The height and width that `build` would give."""
    n, height, width = len(matrix.cost) - len(matrix.lhs), 0, 0
    for j in range(len(start.value)):
        height += start.position[j] >= 0 and _binds(matrix, activity, j)
        width += start.position[j] < 0 and (j >= n or bounds[0, j] < bounds[1, j])
    return height, width


@inner
def build(
    matrix: ScaledLP, start: FactoredBasis, bounds: np.ndarray, activity: np.ndarray, tableau: Tableau, stack: Stack
) -> None:
    """Without what these (2, n) bounds have settled. The basis must have no free nonbasic variable."""
    rows, columns, _, ids, shape = tableau
    m, height, width = len(matrix.lhs), int64(0), int64(0)
    for j in range(len(start.value)):
        if start.position[j] >= 0 and _binds(matrix, activity, j):
            rows[VALUE, height], ids[BASICS, height] = start.value[j], j
            rows[LOWER, height], rows[UPPER, height], height = start.lower[j], start.upper[j], height + 1
        elif start.position[j] < 0 and (j >= bounds.shape[1] or bounds[0, j] < bounds[1, j]):
            columns[VALUE, width], columns[LOWER, width] = start.value[j], start.lower[j]
            columns[UPPER, width], columns[SIDE, width] = start.upper[j], start.side[j]
            columns[REDUCED, width], ids[NONBASICS, width], width = start.reduced[j], j, width + 1
    shape[HEIGHT], shape[LISTED], stride, first = height, 0, padded(width, STRIP) // LANES, stack.top[0]
    _set_width(matrix, tableau, width)
    place, variables = np.full(m, height), np.empty(width, np.int64)
    for i in range(height):
        place[start.position[ids[BASICS, i]]], ids[HOMES, i] = i, first + i * stride
    for k in range(width):
        variables[k] = ids[NONBASICS, k]
    stack.top[0] += height * stride
    entries = stack.blocks[first : stack.top[0]].reshape((height, stride * LANES))
    columns_into(matrix, start.factor, place, np.empty((height + 1, STRIP)), variables, entries)
    for i in range(height):
        _sketch_row(tableau, stack, i)


@no_alloc
def _drop_rows(matrix: ScaledLP, activity: np.ndarray, tableau: Tableau) -> None:
    (rows, _, sketch, ids, shape), height = tableau, int64(0)
    for i in range(shape[HEIGHT] - 1, -1, -1):
        if not _binds(matrix, activity, int64(ids[BASICS, i])):
            shape[HEIGHT] -= 1
            height = shape[HEIGHT]
            ids[BASICS, i], ids[HOMES, i] = ids[BASICS, height], ids[HOMES, height]
            for line in range(len(rows)):
                rows[line, i] = rows[line, height]
            for lane in range(LANES):
                sketch[lane, i] = sketch[lane, height]


@no_alloc
def shrink(
    matrix: ScaledLP, bounds: np.ndarray, activity: np.ndarray, tableau: Tableau, stack: Stack, is_large: bool
) -> int:
    """Once there are enough terms, fold them, and drop what the (2, n) bounds have settled. Returns the work.

    That pays sooner where the subtree below `is_large`.
    """
    _, columns, _, ids, shape = tableau
    if 0 < shape[LISTED] < (_FOLD_FROM if is_large else _LATE_FOLD) or not has_space(tableau, stack):
        return 0
    shape[OWNED] = stack.top[0]
    n, kept, width, work = bounds.shape[1], stack.listed[0], int64(0), fold(tableau, stack)
    _drop_rows(matrix, activity, tableau)
    for k in range(shape[WIDTH]):
        j, kept[width] = ids[NONBASICS, k], k
        width += j >= n or not bounds[0, j] == columns[VALUE, k] == bounds[1, j]
    stride, blocks = blocks_for(width), stack.blocks
    if not 0 < stride <= _NARROWER * blocks_for(shape[WIDTH]) or not has_space(tableau, stack):
        return work
    for k in range(width):
        ids[NONBASICS, k] = ids[NONBASICS, kept[k]]
        for line in range(len(columns)):
            columns[line, k] = columns[line, kept[k]]
    _set_width(matrix, tableau, width)
    for i in range(shape[HEIGHT]):
        old, new = unsigned(ids[HOMES, i]), unsigned(stack.top[0])
        store(blocks, stack.top[0] + stride - 1, 0, doubles(0.0))
        for k in range(width):
            blocks[new, k] = blocks[old, unsigned(kept[k])]
        ids[HOMES, i], stack.top[0] = new, stack.top[0] + stride
        _sketch_row(tableau, stack, i)
    return work + 8 * stride * shape[HEIGHT]
