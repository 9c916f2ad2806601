"""The nonbasic variables of a child's solve in the sparse kernel: their reduced costs, and the ratio test."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import bits_float, float_bits, inner, int64, no_alloc, unsigned
from expertgen.lp.basics import FEASIBILITY, PLACE
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.bits import aligned, copy_block
from expertgen.lp.matrix import ScaledLP

REDUCED, WORKING, SIDE, SPAN = range(4)
"""The true reduced cost, and the perturbed one that chooses the pivots. `SIDE` is as in `FactoredBasis`."""

_PIVOT, _HARRIS = 1e-9, 1e-11


class Nonbasics(NamedTuple):
    """By variable. A basic one has no reduced cost and no side."""

    table: np.ndarray  # (n + m padded, 4)
    changed: np.ndarray  # uint8: whether a block of 64 variables may differ from the node's
    flat: np.ndarray  # the table again


class Row(NamedTuple):
    """The pivot row: how its basic variable follows each nonbasic one."""

    variables: np.ndarray
    entries: np.ndarray
    able: np.ndarray  # the places in those lists of the variables that can move it the right way
    ratios: np.ndarray  # (3, ·): for those, how fast they do so, their cost, and their ratio with Harris's tolerance


@inner
def unset(size: int) -> Nonbasics:
    """A workspace that `restore` fills."""
    blocks = (size + 63) // 64
    flat = aligned(256 * blocks)
    return Nonbasics(flat.reshape((64 * blocks, 4)), np.ones(blocks, np.uint8), flat)


@inner
def at_node(matrix: ScaledLP, start: FactoredBasis) -> Nonbasics:
    node = unset(len(start.value))
    for j in range(len(start.value)):
        side, reduced, lower, upper = start.side[j], start.reduced[j], start.lower[j], start.upper[j]
        working = side * (max(side * reduced, 0.0) + matrix.noise[j]) if (lower > -np.inf) | (upper < np.inf) else 0.0
        node.table[j, REDUCED], node.table[j, WORKING] = reduced, working
        node.table[j, SIDE], node.table[j, SPAN] = side, upper - lower
    return node


@inner
def new_row(size: int) -> Row:
    places = np.empty((2, size + 1), np.uint32)
    return Row(places[0], np.empty(size + 1), places[1], np.empty((3, size + 1)))


@no_alloc
def touch(nonbasics: Nonbasics, j: int) -> None:
    nonbasics.changed[unsigned(j) >> unsigned(6)] = 1


@no_alloc
def restore(nonbasics: Nonbasics, node: Nonbasics, perturbed: bool) -> None:
    for block in range(len(nonbasics.changed)):
        for part in range(4 if nonbasics.changed[block] else 0):
            copy_block(nonbasics.flat, 4 * block + part, node.flat, 4 * block + part, 1.0)
        nonbasics.changed[block] = not perturbed
    for j in range(0 if perturbed else len(node.table)):
        nonbasics.table[j, WORKING] = node.table[j, REDUCED]


@no_alloc
def update_costs(nonbasics: Nonbasics, row: Row, length: int, place: int, leaving: int, side: float) -> None:
    """Pivot on this place in the row. The variable that leaves can then move to this `side`."""
    dual, q, entry = nonbasics.table, row.variables[place], row.entries[place]
    true_step = dual[q, REDUCED] / entry
    working_step = dual[q, WORKING] / entry if dual[q, SIDE] * dual[q, WORKING] > 0.0 else 0.0
    for k in range(length):
        j, share = unsigned(row.variables[k]), row.entries[k]
        dual[j, REDUCED], dual[j, WORKING] = (
            dual[j, REDUCED] - true_step * share,
            dual[j, WORKING] - working_step * share,
        )
        touch(nonbasics, int64(j))
    dual[q, REDUCED] = dual[q, WORKING] = dual[q, SIDE] = 0.0
    dual[leaving, REDUCED], dual[leaving, WORKING] = true_step, working_step
    dual[leaving, SIDE] = side if dual[leaving, SPAN] > 0.0 else 0.0
    touch(nonbasics, leaving)


@no_alloc
def _able(start: FactoredBasis, nonbasics: Nonbasics, row: Row, length: int, sign: float, pinned: int) -> int:
    """List the variables that can move the row towards `sign`. Returns their number."""
    dual, count = nonbasics.table, unsigned(0)
    for k in range(length if start.has_free else 0):
        j = row.variables[k]
        if start.lower[j] == -np.inf and start.upper[j] == np.inf and j != pinned:
            dual[j, SIDE] = 1.0 if sign * row.entries[k] > 0.0 else -1.0
            touch(nonbasics, int64(j))
    for k in range(length):
        j = row.variables[k]
        slope = sign * dual[j, SIDE] * row.entries[k]
        row.able[count], row.ratios[0, count], row.ratios[1, count] = k, slope, dual[j, SIDE] * dual[j, WORKING]
        count += unsigned(slope > _PIVOT)
    for k in range(count):
        row.ratios[2, k] = ((row.ratios[1, k] if row.ratios[1, k] > 0.0 else 0.0) + _HARRIS) / row.ratios[0, k]
    return int64(count)


@no_alloc
def _harris(ratios: np.ndarray, count: int) -> int:
    """Among the variables whose reduced cost reaches zero first, the one with the largest pivot."""
    nearest = float_bits(np.inf)
    for k in range(count):
        nearest = min(nearest, float_bits(ratios[2, k]))
    most_ratio, best = bits_float(nearest) * (1.0 + 1e-15), 0
    for k in range(count):
        best = max(best, float_bits(ratios[0, k]) & ~PLACE | k if ratios[1, k] <= most_ratio * ratios[0, k] else 0)
    return best & PLACE


@no_alloc
def ratio_test(
    start: FactoredBasis, nonbasics: Nonbasics, row: Row, length: int, need: float, pinned: int
) -> tuple[int, int, int]:
    """The place in the row of the variable that enters (-1 if none can), and the range of `able` that has the variables
    which pass to their other bound before it does. `pinned` is the child's variable, which has a bound.
    """
    listed = count = _able(start, nonbasics, row, length, 1.0 if need > 0.0 else -1.0, pinned)
    left = abs(need)
    while count > 0:
        k = _harris(row.ratios, count)
        place = row.able[k]
        left -= row.ratios[0, k] * nonbasics.table[row.variables[place], SPAN]
        if not left > FEASIBILITY:
            return int64(place), count, listed
        count -= 1
        row.able[k], row.able[count] = row.able[count], place
        for line in range(3):
            row.ratios[line, k] = row.ratios[line, count]
    return -1, count, count
