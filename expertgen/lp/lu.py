"""Sparse LU factorisation of a basis, and solves with it.

A basic variable's position is the rank of its pivot. With the rows in that order too, `B = D L U`: a diagonal and
two unit triangles. The slacks come first, then the singletons, which cause no fill, and last the bump.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, int64, no_alloc, unsigned
from expertgen.lp.bits import TINY, Vector, above, add_at, highest, lowest, mark, population, subtract_line
from expertgen.lp.bump import DONE, FULL, SINGULAR, Entries, append, eliminate, new_entries
from expertgen.lp.matrix import ScaledLP, Sparse

LARGEST_FILL = 20_000_000
"""The most entries of a bump's factors. Their elimination takes 64 bytes for each."""

_DENSE = 4  # Where one line in so many is needed, a pass over all of a block's entries is faster: it has no branches.


class Triangle(NamedTuple):
    """The rows or the columns of a triangle, without its diagonal."""

    lines: Sparse
    line: np.ndarray  # of each entry
    used: np.ndarray  # (blocks,): a bit for each line that has an entry
    near: np.ndarray  # (m,): a bit for each of a line's entries in the block of its own diagonal


class Factor(NamedTuple):
    """A factorised basis."""

    head: np.ndarray  # (m,): the basic variable at each position
    rank: np.ndarray  # (m,): each row's position
    row: np.ndarray  # (m,): each position's row
    inverse: np.ndarray  # (m,): 1 / D
    lower: Triangle  # by columns
    upper: Triangle
    lower_rows: Triangle
    upper_rows: Triangle
    entries: int  # of both triangles
    ok: bool  # False for a singular basis, or one that fills in too much


class _Order(NamedTuple):
    """The pivots chosen so far."""

    rank: np.ndarray  # (m,): -1 for a row without one
    position: np.ndarray  # (n,): -1 for a variable without one, and -2 if it is not basic


@inner
def _singletons(matrix: ScaledLP, order: _Order, done: int) -> int:
    """Pivot on the rows and columns with one entry left. Returns the pivots so far."""
    rows, columns = matrix.rows, matrix.columns
    rank, position = order
    m, n = len(rank), len(position)
    count = np.zeros(n + m, np.int32)  # Entries left in each column, then in each row.
    others = np.zeros(n + m, np.int32)  # Their indices under xor: with one left, that one.
    queue, size = np.empty(n + m + 1, np.int32), 0
    for j in range(n):
        if position[j] == -1:
            for p in range(columns.start[j], columns.start[j + 1]):
                i = columns.index[p]
                is_left = np.int32(rank[i] < 0)
                count[j], others[j] = count[j] + is_left, others[j] ^ (i * is_left)
                count[n + i], others[n + i] = count[n + i] + is_left, others[n + i] ^ j
    for line in range(n + m):
        queue[size] = line
        size += count[line] == 1
    taken = 0
    while taken < size:
        line = int64(queue[taken])
        taken += 1
        if count[line] != 1:
            continue
        i, j = (int64(others[line]), line) if line < n else (line - n, int64(others[line]))
        rank[i] = position[j] = done
        done += 1
        count[j] = count[n + i] = 0
        lines, pivoted, shift = (rows, i, 0) if line < n else (columns, j, n)
        for p in range(lines.start[pivoted], lines.start[pivoted + 1]):
            other = unsigned(lines.index[p] + shift)
            count[other] -= 1
            others[other] ^= pivoted
            queue[size] = other
            size += count[other] == 1
    return done


@inner
def _bump(matrix: ScaledLP, order: _Order, done: int, capacity: int, watch: np.ndarray) -> tuple[Entries, bool]:
    """Pivot on the rest. Returns its factors' entries by position, with room for `capacity` more."""
    (rank, position), columns = order, matrix.columns
    b = len(rank) - done
    members, local, block = np.empty((2, b + 1), np.int64), np.empty(len(rank), np.int64), new_entries(capacity)
    count = 0
    for i in range(len(rank)):
        members[0, count], local[i] = i, count
        count += rank[i] < 0
    count = 0
    for j in range(len(position) if b else 0):
        if position[j] == -1:
            members[1, count] = j
            for p in range(columns.start[j], columns.start[j + 1]):
                if rank[columns.index[p]] < 0:
                    append(block, local[columns.index[p]], count, columns.value[p])
            count += 1
    pivots, fill, outcome, out = np.empty((2, b), np.int64), 2 * block.count[0], FULL, block
    while outcome == FULL and fill < max(LARGEST_FILL, 3 * block.count[0]):
        out = new_entries(fill + capacity)
        limited = Entries(out.row, out.column, out.value[:fill], out.count)
        outcome, fill = eliminate(block, b, pivots, limited, watch), 3 * fill + 1
    for k in range(b if outcome == DONE else 0):
        rank[members[0, pivots[0, k]]] = position[members[1, pivots[1, k]]] = done + k
    for e in range(out.count[0] if outcome == DONE else 0):
        out.row[e], out.column[e] = rank[members[0, out.row[e]]], position[members[1, out.column[e]]]
    return out, outcome == DONE


@inner
def _triangle(line: np.ndarray, across: np.ndarray, value: np.ndarray, m: int) -> Triangle:
    start, used = np.zeros(m + 2, np.uint32), np.zeros((m + 63) // 64, np.int64)
    lines = Sparse(start[: m + 1], np.empty(len(line), np.uint32), np.empty(len(line)))
    for k in line:
        start[k + 2] += 1
        mark(used, k)
    near, owner = np.zeros(m, np.int64), np.empty(len(line), np.uint32)
    for k in range(m if len(line) else 0):
        start[k + 2] += start[k + 1]
    for e in range(len(line)):
        at = start[line[e] + 1]
        lines.index[at], lines.value[at], start[line[e] + 1] = across[e], value[e], at + 1
        owner[at] = line[e]
        near[line[e]] |= int64(across[e] >> 6 == line[e] >> 6) << (across[e] & 63)
    return Triangle(lines, owner, used, near)


@inner
def _assemble(head: np.ndarray, rank: np.ndarray, entries: Entries, ok: bool) -> Factor:
    """The factor that has these entries, by position, before they are divided by their row's pivot."""
    m, (row, column, value, count) = len(head), entries
    inverse, row_at, below, kept = np.ones(m), np.zeros(m, np.uint32), new_entries(count[0] + 1), int64(0)
    for i in range(m if ok else 0):
        row_at[rank[i]] = i
    for e in range(count[0]):
        if row[e] == column[e]:
            ok = ok and abs(value[e]) >= SINGULAR
            inverse[row[e]] = 1.0 / value[e]
    for e in range(count[0]):
        i, j, scaled = row[e], column[e], value[e] * inverse[row[e]]
        if i > j and abs(value[e]) > TINY:
            append(below, i, j, scaled)
        row[kept], column[kept], value[kept] = i, j, scaled
        kept += (i < j) & (abs(scaled) > TINY)
    size = below.count[0]
    lower = _triangle(below.column[:size], below.row, below.value, m)
    lower_rows = _triangle(below.row[:size], below.column, below.value, m)
    upper, upper_rows = _triangle(column[:kept], row, value, m), _triangle(row[:kept], column, value, m)
    return Factor(head, rank.astype(np.uint32), row_at, inverse, lower, upper, lower_rows, upper_rows, size + kept, ok)


@compiled
def factorise(matrix: ScaledLP, basic: np.ndarray, watch: np.ndarray) -> Factor:
    """Factorise the basis of the variables where the (n + m,) mask `basic` is set."""
    columns, m = matrix.columns, len(matrix.lhs)
    n = len(basic) - m
    order = _Order(np.empty(m, np.int64), np.empty(n, np.int64))
    (rank, position), head = order, np.zeros(m + 1, np.uint32)
    slacks = capacity = structurals = int64(0)
    for i in range(m):
        rank[i], head[slacks] = slacks if basic[n + i] else -1, n + i
        slacks += basic[n + i]
    for j in range(n):
        position[j], structurals = -1 if basic[j] else -2, structurals + basic[j]
        capacity += (int64(columns.start[j + 1]) - int64(columns.start[j])) * basic[j]
    if slacks + structurals != m:
        return _assemble(head[:m], rank, new_entries(int64(0)), slacks < 0)
    done = _singletons(matrix, order, slacks)
    entries, ok = _bump(matrix, order, done, capacity, watch)
    if not ok:
        return _assemble(head[:m], rank, new_entries(int64(0)), ok)
    for j in range(n):
        if basic[j]:
            head[position[j]], in_bump = j, position[j] >= done
            for p in range(columns.start[j], columns.start[j + 1]):
                if not (in_bump and rank[columns.index[p]] >= done):
                    append(entries, rank[columns.index[p]], position[j], columns.value[p])
    return _assemble(head[:m], rank, entries, ok)


@no_alloc
def _substitute(triangle: Triangle, x: Vector, ascending: bool) -> int:
    work, blocks, lines = 0, len(x.flags), triangle.lines
    for turn in range(blocks):
        block = unsigned(turn if ascending else blocks - 1 - turn)
        used = triangle.used[block]
        pending = above(x.value, int64(block), TINY) & used if x.flags[block] and used else 0
        first, end = lines.start[64 * int64(block)], lines.start[min(64 * int64(block) + 64, len(triangle.near))]
        if pending and _DENSE * population(pending) > population(used):
            for k in range(int64(end) - int64(first)):
                p = unsigned(int64(first) + k if ascending else int64(end) - 1 - k)
                add_at(x, lines.index[p], -lines.value[p] * x.value[triangle.line[p]])
            work, pending = work + (int64(end) - int64(first)) // 2, 0
        while pending:
            bit = lowest(pending) if ascending else highest(pending)
            position = unsigned(64 * int64(block) + bit)
            pending ^= 1 << bit
            if abs(x.value[position]) > TINY:
                pending |= triangle.near[position] & used
                work += subtract_line(x, triangle.lines, int64(position), x.value[position])
    return work


@no_alloc
def put(factor: Factor, x: Vector, i: int, value: float) -> None:
    """Add to row `i` of a right-hand side for `solve`, which takes it by position and divided by `D`."""
    position = factor.rank[unsigned(i)]
    add_at(x, position, value * factor.inverse[position])


@no_alloc
def solve(factor: Factor, x: Vector) -> int:
    """Turn what was `put` into `x` into `B⁻¹` times that. Returns the entries that it used."""
    return _substitute(factor.lower, x, True) + _substitute(factor.upper, x, False)


@no_alloc
def solve_transposed(factor: Factor, x: Vector) -> int:
    """Replace `x` by `D B⁻ᵀ x`, by position. Times `inverse`, an entry is then that of its `row`."""
    return _substitute(factor.upper_rows, x, True) + _substitute(factor.lower_rows, x, False)
