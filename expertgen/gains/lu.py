"""Sparse LU factorisation of a basis, and solves with it.

A basic variable's position is the row that it is pivoted on, so solves need no permutation. With
`B = L U D` (unit triangles and a diagonal), both triangles are one list of elementary steps.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, step, whole
from expertgen.gains.matrix import Matrix, Sparse

TINY = 1e-14
"""Entries of a solve below this are rounding noise."""

LARGEST_BUMP = 5000
"""The part of a basis that is not triangular is held densely while it is eliminated."""

_SINGULAR = 1e-11
_THRESHOLD = 0.1


class Steps(NamedTuple):
    """Step `k` subtracts `x[pivot[k]]` times the `k`-th sparse vector from `x`."""

    pivot: np.ndarray
    vectors: Sparse


class Factor(NamedTuple):
    """A factorised basis."""

    head: np.ndarray  # (m,): the basic variable at each position
    inverse: np.ndarray  # (m,): 1 / D
    forward: Steps
    backward: Steps
    ok: bool  # False for a singular basis, or one whose bump is too large


class _Order(NamedTuple):
    """The pivots chosen so far."""

    rank: np.ndarray  # (m,): when each row was pivoted on, or -1
    head: np.ndarray  # (m,)
    row_of: np.ndarray  # (n,): a variable's pivot row; -1 while it has none, -2 if it is not basic


@inner
def _singletons(matrix: Matrix, order: _Order, done: int) -> int:
    """Pivot on rows and columns with one entry left, which causes no fill. Returns the pivots so far."""
    rows, columns = matrix.rows, matrix.columns
    rank, head, row_of = order
    m, n = len(rank), len(row_of)
    count = np.zeros(n + m, np.int64)  # Entries left in each column, then in each row.
    others = np.zeros(n + m, np.int64)  # The sum of their indices: with one left, that one.
    for j in range(n):
        if row_of[j] == -1:
            for p in range(columns.start[j], columns.start[j + 1]):
                i = columns.index[p]
                if rank[i] < 0:
                    count[j] += 1
                    others[j] += i
                    count[n + i] += 1
                    others[n + i] += j
    queue = np.empty(n + m, np.int64)
    size = 0
    for line in range(n + m):
        if count[line] == 1:
            queue[size] = line
            size += 1
    taken = 0
    while taken < size:
        line = queue[taken]
        taken += 1
        if count[line] != 1:
            continue
        i, j = (others[line], line) if line < n else (line - n, others[line])
        rank[i], head[i], row_of[j] = done, j, i
        count[j] = count[n + i] = 0
        done += 1
        lines, pivoted, shift = (rows, i, 0) if line < n else (columns, j, n)
        for p in range(lines.start[pivoted], lines.start[pivoted + 1]):
            other = lines.index[p] + shift
            if count[other] > 0:
                count[other] -= 1
                others[other] -= pivoted
                if count[other] == 1:
                    queue[size] = other
                    size += 1
    return done


class _Bump(NamedTuple):
    """A square block under elimination: dense values, and lists of where they are not zero."""

    value: np.ndarray  # (b, b)
    lists: np.ndarray  # (2, b, b): the entries of each row, and of each column
    length: np.ndarray  # (2, b): of those lists
    left: np.ndarray  # (2, b): entries outside pivoted lines; `_GONE` for a line that is pivoted


_GONE = 1 << 30


@step
def _enlist(bump: _Bump, i: int, j: int) -> None:
    bump.lists[0, i, bump.length[0, i]], bump.lists[1, j, bump.length[1, j]] = j, i
    bump.length[0, i] += 1
    bump.length[1, j] += 1
    bump.left[0, i] += 1
    bump.left[1, j] += 1


@step
def _markowitz(bump: _Bump) -> tuple[int, int]:
    """A stable pivot that causes little fill, from the sparsest few columns; (-1, -1) if singular."""
    value, lists, length, left = bump
    fewest = _GONE
    for j in range(len(value)):
        fewest = min(fewest, left[1, j])
    best, least, tried = (-1, -1), np.inf, 0
    for j in range(len(value)):
        if left[1, j] != fewest:
            continue
        largest = _SINGULAR / _THRESHOLD
        for p in range(length[1, j]):
            if left[0, lists[1, j, p]] != _GONE:
                largest = max(largest, abs(value[lists[1, j, p], j]))
        for p in range(length[1, j]):
            i = lists[1, j, p]
            size = abs(value[i, j]) / largest
            if left[0, i] != _GONE and size >= _THRESHOLD and left[0, i] - 0.5 * size < least:
                best, least = (whole(i), j), left[0, i] - 0.5 * size
        tried += 1
        if tried == 3:
            break
    return best


@step
def _eliminate(bump: _Bump, r: int, c: int, live: np.ndarray) -> None:
    value, lists, length, left = bump
    left[0, r] = left[1, c] = _GONE
    count = 0
    for p in range(length[0, r]):
        j = lists[0, r, p]
        if left[1, j] != _GONE:
            left[1, j] -= 1
            live[count] = j
            count += 1
    for p in range(length[1, c]):
        i = lists[1, c, p]
        if left[0, i] == _GONE:
            continue
        left[0, i] -= 1
        multiplier = value[i, c] / value[r, c]
        if abs(multiplier) < TINY:
            continue
        for q in range(count):
            j = live[q]
            if value[i, j] == 0.0:
                _enlist(bump, i, j)
            result = value[i, j] - multiplier * value[r, j]
            value[i, j] = result if result != 0.0 else 1e-100  # A listed entry is never zero.


@inner
def _steps(key: np.ndarray, pivot: np.ndarray, target: np.ndarray, value: np.ndarray, keys: int) -> Steps:
    """Group entries into steps, in the order of their keys."""
    free = np.zeros(keys, np.uint32)
    count = 0
    for k in key:
        count += free[k] == 0
        free[k] += 1
    vectors = Sparse(np.zeros(count + 1, np.uint32), np.empty(len(key), np.uint32), np.empty(len(key)))
    steps = Steps(np.empty(count, np.uint32), vectors)
    number = np.empty(keys, np.uint32)
    count = 0
    for k in range(keys):
        if free[k] > 0:
            vectors.start[count + 1] = vectors.start[count] + free[k]
            free[k], number[k] = vectors.start[count], count
            count += 1
    for e in range(len(key)):
        k = key[e]
        steps.pivot[number[k]] = pivot[e]
        vectors.index[free[k]], vectors.value[free[k]] = target[e], value[e]
        free[k] += 1
    return steps


@inner
def _assemble(order: _Order, row: np.ndarray, column: np.ndarray, value: np.ndarray, ok: bool) -> Factor:
    """The factor whose triangles and diagonal have these entries; `column` holds positions."""
    m = len(order.rank)
    inverse = np.ones(m)
    for e in range(len(row)):
        if row[e] == column[e]:
            ok = ok and abs(value[e]) >= _SINGULAR
            inverse[row[e]] = 1.0 / value[e]
    forward, backward = np.empty(len(row), np.uint32), np.empty(len(row), np.uint32)
    kept = 0
    for e in range(len(row)):
        i, j = row[e], column[e]
        if i != j and abs(value[e]) > 1e-50:
            in_lower = order.rank[i] > order.rank[j]
            forward[kept] = order.rank[j] if in_lower else 2 * m - 1 - order.rank[j]
            backward[kept] = 2 * m - 1 - order.rank[i] if in_lower else order.rank[i]
            row[kept], column[kept], value[kept] = i, j, value[e] * inverse[j]
            kept += 1
    there, back = (
        _steps(forward[:kept], column, row, value, 2 * m),
        _steps(backward[:kept], row, column, value, 2 * m),
    )
    return Factor(order.head, inverse, there, back, ok)


@compiled
def factorise(matrix: Matrix, basic: np.ndarray) -> Factor:
    """Factorise the basis of the variables where the (n + m,) mask `basic` is set."""
    columns = matrix.columns
    m = len(matrix.lhs)
    n = len(basic) - m
    order = _Order(np.full(m, -1, np.int64), np.zeros(m, np.uint32), np.full(n, -2, np.int64))
    rank, head, row_of = order
    done = entries = structural = whole(0)
    for i in range(m):
        if basic[n + i]:
            rank[i], head[i] = done, n + i
            done += 1
    for j in range(n):
        if basic[j]:
            row_of[j] = -1
            structural += 1
            entries += whole(columns.start[j + 1]) - whole(columns.start[j])
    ok = done + structural == m
    if ok:
        done = _singletons(matrix, order, done)
    ok = ok and m - done <= LARGEST_BUMP

    b = m - done if ok else 0
    bump = _Bump(
        np.zeros((b, b)), np.empty((2, b, b), np.uint16), np.zeros((2, b), np.int64), np.zeros((2, b), np.int64)
    )
    bump_rows, bump_columns, local = np.empty(b, np.int64), np.empty(b, np.int64), np.full(m, -1, np.int64)
    count = 0
    for i in range(m if ok else 0):
        if rank[i] < 0:
            bump_rows[count], local[i] = i, count
            count += 1
    count = 0
    for j in range(n if ok else 0):
        if row_of[j] == -1:
            bump_columns[count] = j
            for p in range(columns.start[j], columns.start[j + 1]):
                i = local[columns.index[p]]
                if i >= 0 and columns.value[p] != 0.0:
                    bump.value[i, count] = columns.value[p]
                    _enlist(bump, i, count)
            count += 1
    live = np.empty(b, np.uint16)
    for k in range(b):
        r, c = _markowitz(bump)
        if r < 0:
            ok = False
            break
        rank[bump_rows[r]], head[bump_rows[r]] = done + k, bump_columns[c]
        row_of[bump_columns[c]] = bump_rows[r]
        _eliminate(bump, r, c, live)
        entries += bump.length[0, r]

    row, column, value = np.empty(entries, np.uint32), np.empty(entries, np.uint32), np.empty(entries)
    count = 0
    for j in range(n if ok else 0):
        if basic[j]:
            for p in range(columns.start[j], columns.start[j + 1]):
                if local[row_of[j]] < 0 or local[columns.index[p]] < 0:
                    row[count], column[count], value[count] = columns.index[p], row_of[j], columns.value[p]
                    count += 1
    for r in range(b if ok else 0):
        for p in range(bump.length[0, r]):
            c = bump.lists[0, r, p]
            row[count], column[count], value[count] = bump_rows[r], row_of[bump_columns[c]], bump.value[r, c]
            count += 1
    return _assemble(order, row[:count], column[:count], value[:count], ok)


@step
def _run(steps: Steps, x: np.ndarray) -> None:
    start, index, value = steps.vectors
    for k in range(len(steps.pivot)):
        multiplier = x[steps.pivot[k]]
        if abs(multiplier) > TINY:
            for p in range(np.uint64(start[k]), np.uint64(start[k + 1])):
                x[index[p]] -= multiplier * value[p]


@step
def solve(factor: Factor, x: np.ndarray) -> None:
    """Replace `x` by `B⁻¹ x`."""
    _run(factor.forward, x)
    for i in range(len(x)):
        x[i] = x[i] * factor.inverse[i] if abs(x[i]) > TINY else 0.0


@step
def solve_transposed(factor: Factor, x: np.ndarray) -> None:
    """Replace `x` by `B⁻ᵀ x`."""
    for i in range(len(x)):
        x[i] *= factor.inverse[i]
    _run(factor.backward, x)
    for i in range(len(x)):
        x[i] = x[i] if abs(x[i]) > TINY else 0.0
