"""Gaussian elimination of the part of a basis that is not triangular, with Markowitz's choice of sparse pivots.

Lines `0 .. b-1` are the block's columns, which hold values, and `b .. 2b-1` its rows, which hold only a pattern. All
lie in one pool, and a line that outgrows its room moves to the pool's end.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc, unsigned
from expertgen.base.stopping import must_stop
from expertgen.lp.bits import TINY

DONE, FAILED, FULL = range(3)

SINGULAR = 1e-11
_THRESHOLD = 0.1  # A pivot is at least this share of its column's largest entry.
_TRIES = 4  # lines in which a pivot is looked for


class Entries(NamedTuple):
    """Entries of a matrix in no order. Only the first `count[0]` are in use."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


class _Lines(NamedTuple):
    start: np.ndarray  # (2b + 1,): the last is where the pool's free part begins
    length: np.ndarray
    capacity: np.ndarray
    index: np.ndarray  # type: ignore[assignment]  # the pool: the line that crosses
    value: np.ndarray
    after: np.ndarray  # Rings of the columns, and of the rows, with one length. Their heads follow the lines.
    before: np.ndarray


@inner
def new_entries(capacity: int) -> Entries:
    return Entries(
        np.empty(capacity, np.uint32), np.empty(capacity, np.uint32), np.empty(capacity), np.zeros(1, np.int64)
    )


@no_alloc
def append(entries: Entries, row: int, column: int, value: float) -> None:
    at = unsigned(entries.count[0])
    entries.row[at], entries.column[at], entries.value[at] = row, column, value
    entries.count[0] += 1


@no_alloc
def _head(lines: _Lines, length: int, is_row: bool) -> int:
    return len(lines.length) + 2 * length + is_row


@no_alloc
def _link(lines: _Lines, line: int) -> None:
    head = _head(lines, lines.length[line], 2 * line >= len(lines.length))
    following = lines.after[head]
    lines.after[line], lines.before[line], lines.after[head], lines.before[following] = following, head, line, line


@no_alloc
def _unlink(lines: _Lines, line: int) -> None:
    following, preceding = lines.after[line], lines.before[line]
    lines.after[preceding], lines.before[following] = following, preceding


@no_alloc
def _make_room(lines: _Lines, line: int, needed: int) -> bool:
    if needed <= lines.capacity[line]:
        return True
    free, capacity = lines.start[-1], min(2 * needed + 2, len(lines.length) // 2)
    if free + capacity > len(lines.index):
        return False
    for p in range(lines.length[line]):
        source = unsigned(lines.start[line] + p)
        lines.index[free + p], lines.value[free + p] = lines.index[source], lines.value[source]
    lines.start[line], lines.capacity[line], lines.start[-1] = free, capacity, free + capacity
    return True


@no_alloc
def _push(lines: _Lines, line: int, other: int, value: float) -> None:
    at = unsigned(lines.start[line] + lines.length[line])
    lines.index[at], lines.value[at] = other, value
    lines.length[line] += 1


@no_alloc
def _take(lines: _Lines, line: int, other: int) -> float:
    """Remove an entry, and return its value."""
    at, last = unsigned(lines.start[line]), unsigned(lines.start[line] + lines.length[line] - 1)
    while lines.index[at] != other:
        at += unsigned(1)
    value = lines.value[at]
    lines.index[at], lines.value[at] = lines.index[last], lines.value[last]
    lines.length[line] -= 1
    return value


@no_alloc
def _least_pivot(lines: _Lines, column: int) -> float:
    largest = 0.0
    for p in range(lines.start[column], lines.start[column] + lines.length[column]):
        largest = max(largest, abs(lines.value[unsigned(p)]))
    return max(_THRESHOLD * largest, SINGULAR)


@no_alloc
def _markowitz(lines: _Lines) -> tuple[int, int]:
    """The row and the column of a stable pivot that causes little fill; -1 for both if there is none."""
    b, best, least, tried = len(lines.length) // 2, (int64(-1), int64(-1)), np.inf, 0
    for length in range(1, b + 1):
        for is_row in (False, True):
            head = _head(lines, length, is_row)
            line = lines.after[head]
            while line != head:
                for p in range(lines.start[line], lines.start[line] + length):
                    other = int64(lines.index[unsigned(p)])
                    fill = (length - 1.0) * (lines.length[other] - 1.0)
                    if fill >= least:
                        continue
                    row, column = (line, other) if is_row else (other, line)
                    at = unsigned(lines.start[column] if is_row else p)
                    while lines.index[at] != row:
                        at += unsigned(1)
                    if abs(lines.value[at]) >= _least_pivot(lines, column):
                        best, least = (row, column), fill
                tried += 1
                if least < np.inf and (tried >= _TRIES or least <= (length - 1.0) ** 2):
                    return best
                line = lines.after[line]
    return best


@no_alloc
def _update(lines: _Lines, column: int, factor: float, pivots: int, multipliers: np.ndarray, met: np.ndarray) -> bool:
    """Subtract `factor` times the `multipliers` of the column `pivots` from `column`."""
    count, first = lines.length[pivots], lines.start[column]
    for p in range(unsigned(first), unsigned(first + lines.length[column])):
        row = lines.index[p]
        lines.value[p] -= factor * multipliers[row]
        count -= multipliers[row] != 0.0
        met[row] = column
    if count > 0 and not _make_room(lines, column, lines.length[column] + count):
        return False
    for p in range(lines.start[pivots], lines.start[pivots] + (lines.length[pivots] if count > 0 else 0)):
        row = int64(lines.index[unsigned(p)])
        if met[row] != column and abs(factor * multipliers[row]) > TINY:
            if not _make_room(lines, row, lines.length[row] + 1):
                return False
            _push(lines, column, row, -factor * multipliers[row])
            _push(lines, row, column, 0.0)
    return True


@no_alloc
def _eliminate(lines: _Lines, r: int, c: int, multipliers: np.ndarray, met: np.ndarray, out: Entries) -> bool:
    """False if the pool or `out` is full."""
    b = len(lines.length) // 2
    if out.count[0] + lines.length[r] + lines.length[c] > len(out.value):
        return False
    _unlink(lines, r)
    _unlink(lines, c)
    pivot = _take(lines, c, r)
    _take(lines, r, c)
    append(out, r - b, c, pivot)
    for p in range(lines.start[c], lines.start[c] + lines.length[c]):
        row = int64(lines.index[p])
        append(out, row - b, c, lines.value[p])
        multipliers[row], met[row] = lines.value[p] / pivot or 1e-100, -1
        _unlink(lines, row)
        _take(lines, row, c)
    for p in range(lines.start[r], lines.start[r] + lines.length[r]):
        column = int64(lines.index[p])
        _unlink(lines, column)
        factor = _take(lines, column, r)
        append(out, r - b, column, factor)
        if abs(factor) > TINY and not _update(lines, column, factor, c, multipliers, met):
            return False
        _link(lines, column)
    for p in range(lines.start[c], lines.start[c] + lines.length[c]):
        multipliers[lines.index[p]] = 0.0
        _link(lines, int64(lines.index[p]))
    return True


@inner
def eliminate(block: Entries, b: int, pivots: np.ndarray, out: Entries, watch: np.ndarray) -> int:
    """Factorise a `b × b` block. `pivots` (2, b) gets their rows and columns in order, and `out` each entry as it was
    when its row or its column was pivoted on.
    """
    count, pool, links = block.count[0], 4 * len(out.value) + 16 * b, 4 * b + 2
    lengths = np.zeros(2 * b, np.int64), np.zeros(2 * b, np.int64)
    rings = np.arange(links), np.arange(links)
    lines = _Lines(np.zeros(2 * b + 1, np.int64), *lengths, np.empty(pool, np.uint32), np.empty(pool), *rings)
    for e in range(count):
        lines.capacity[block.column[e]] += 1
        lines.capacity[b + block.row[e]] += 1
    for line in range(2 * b):
        lines.capacity[line] += 4
        lines.start[line + 1] = lines.start[line] + lines.capacity[line]
    for e in range(count):
        _push(lines, int64(block.column[e]), b + block.row[e], block.value[e])
        _push(lines, b + block.row[e], int64(block.column[e]), 0.0)
    for line in range(2 * b - 1, -1, -1):
        _link(lines, line)
    multipliers, met = np.zeros(2 * b), np.empty(2 * b, np.int64)
    for k in range(b):
        r, c = _markowitz(lines)
        if r < 0 or must_stop(watch, 20 + 3 * lines.length[r] * lines.length[c]):
            return FAILED
        pivots[0, k], pivots[1, k] = r - b, c
        if not _eliminate(lines, r, c, multipliers, met, out):
            return FULL
    return DONE
