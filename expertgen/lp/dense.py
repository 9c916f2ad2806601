"""The dual simplex on an explicit tableau, in float64. It prices, tests ratios and perturbs as the sparse one does.

A pivot in row `r` and column `q`, with the element `p`, adds the term `u = T e_q + e_r`, `v = (Tᵀ e_r - e_q) / p`.
"""

import numpy as np

from expertgen.base.jit import bits_float, float_bits, int64, no_alloc, unsigned
from expertgen.base.vectors import LANES, doubles, load, most, singles, store, where
from expertgen.lp.basics import PLACE
from expertgen.lp.claims import DOUBT, INFEASIBLE, NEGLIGIBLE, OPTIMAL, STOPPED, TOTAL
from expertgen.lp.matrix import ScaledLP, allowed_miss
from expertgen.lp.tableau import (
    BASICS,
    HEIGHT,
    HOMES,
    LISTED,
    LOWER,
    MOST_TERMS,
    NOISE,
    NONBASICS,
    OWNED,
    REDUCED,
    SIDE,
    TERMS,
    UPPER,
    VALUE,
    WEIGHT,
    WIDTH,
    WORKING,
    Stack,
    Tableau,
    blocks_for,
    fold,
    has_space,
    list_terms,
    sketch_line,
    subtract_terms,
)
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC

_FEASIBILITY, _HARRIS = 1e-9, 1e-11
_PIVOT = 1e-7  # Larger than with fresh factors, since a tableau has the rounding of all pivots since it was built.


@no_alloc
def _find_row(tableau: Tableau, stack: Stack, r: int) -> int:
    """Put row `r` at the top of the stack, where the next term's `v` goes. Returns the work."""
    stride = blocks_for(tableau.shape[WIDTH])
    count = list_terms(tableau, stack, LANES * stride + r, int64(0))
    subtract_terms(stack, count, int64(tableau.ids[HOMES, r]), stack.top[0], stride)
    return (count + 10) * stride


@no_alloc
def node_row(tableau: Tableau, stack: Stack, j: int, entries: np.ndarray) -> int:
    """Write how a basic variable follows each column, and return their number. That is 0 if the stack is full."""
    for r in range(tableau.shape[HEIGHT] if has_space(tableau, stack) else 0):
        if tableau.ids[BASICS, r] == j:
            _find_row(tableau, stack, int64(r))
            for k in range(tableau.shape[WIDTH]):
                entries[k] = stack.blocks[unsigned(stack.top[0]), unsigned(k)]
            return tableau.shape[WIDTH]
    return 0


@no_alloc
def _move(tableau: Tableau, stack: Stack, k: int, distance: float) -> int:
    """Put column `k` where the next term's `u` goes, and let the basic variables follow its move. Returns the work."""
    blocks, rows, height, stride = stack.blocks, tableau.rows, tableau.shape[HEIGHT], blocks_for(tableau.shape[WIDTH])
    home, length = stack.top[0] + stride, blocks_for(height)
    store(blocks, home + max(length - 1, 0), 0, doubles(0.0))
    for i in range(height):
        blocks[unsigned(home), i] = blocks[unsigned(tableau.ids[HOMES, i]), unsigned(k)]
    count = list_terms(tableau, stack, k, stride)
    subtract_terms(stack, count, home, home, length)
    for block in range(length):
        part = load(blocks, home + block, 0)
        part = where(abs(part) > NOISE, part, 0.0)
        store(blocks, home + block, 0, part)
        store(rows, VALUE, LANES * block, load(rows, VALUE, LANES * block) + part * distance)
    return (count + 20) * length


@no_alloc
def descend(
    matrix: ScaledLP, parent: Tableau, bounds: np.ndarray, child: Tableau, stack: Stack, totals: np.ndarray
) -> float:
    """Begin a child that has these (2, n) bounds, with newly perturbed costs. Returns what their changes gain."""
    rows, columns, sketch, ids, shape = child
    n, height, width, gain = bounds.shape[1], parent.shape[HEIGHT], parent.shape[WIDTH], 0.0
    shape[HEIGHT], shape[WIDTH], shape[LISTED], shape[OWNED] = height, width, parent.shape[LISTED], stack.top[0]
    for i in range(0, height, LANES):
        for line in range(WEIGHT + 1):
            store(rows, line, i, load(parent.rows, line, i))
        for lane in range(LANES):
            store(sketch, lane, i, load(parent.sketch, lane, i))
    for k in range(0, width, LANES):
        for line in range(WORKING + 1):
            store(columns, line, k, load(parent.columns, line, k))
    for line, count in ((BASICS, height), (HOMES, height), (NONBASICS, width), (TERMS, shape[LISTED])):
        for i in range(count):
            ids[unsigned(line), i] = parent.ids[unsigned(line), i]
    for i in range(height):
        j = unsigned(ids[BASICS, i])
        if j < n:
            rows[LOWER, i], rows[UPPER, i] = bounds[0, j], bounds[1, j]
    for k in range(width):
        j = unsigned(ids[NONBASICS, k])
        if j < n and (bounds[0, j] != columns[LOWER, k] or bounds[1, j] != columns[UPPER, k]):
            target = bounds[int64(columns[SIDE, k] < 0.0), j]
            if target != columns[VALUE, k]:
                totals[TOTAL.products] += LANES * _move(child, stack, k, target - columns[VALUE, k])
                gain += (target - columns[VALUE, k]) * columns[REDUCED, k]
            columns[VALUE, k], columns[LOWER, k], columns[UPPER, k] = target, bounds[0, j], bounds[1, j]
            columns[SIDE, k] *= bounds[0, j] < bounds[1, j]
        side = columns[SIDE, k]
        columns[WORKING, k] = side * (max(side * columns[REDUCED, k], 0.0) + matrix.noise[j])
    return gain


@no_alloc
def _price(rows: np.ndarray, height: int) -> int:
    """The row that leaves, or -1 if no bound is violated."""
    best = 0
    for i in range(height):
        below, above = rows[LOWER, i] - rows[VALUE, i], rows[VALUE, i] - rows[UPPER, i]
        violation = below if below > above else above
        merit = float_bits(violation * violation / rows[WEIGHT, i])
        best = max(best, merit & ~PLACE | i if violation > _FEASIBILITY else 0)
    return best & PLACE if best > 0 else -1


@no_alloc
def _ratio_test(tableau: Tableau, stack: Stack, need: float) -> tuple[int, int]:
    """The column that enters, or -1, and the number of listed ones that pass to their other bound before it."""
    columns, width, scratch = tableau.columns, LANES * blocks_for(tableau.shape[WIDTH]), stack.scratch
    sign, left, flips = 1.0 if need > 0.0 else -1.0, abs(need), 0
    for k in range(0, width, LANES):
        side = load(columns, SIDE, k)
        slope, cost = load(stack.blocks, stack.top[0], k) * side * sign, load(columns, WORKING, k) * side
        cost = where(slope > _PIVOT, where(cost > 0.0, cost, 0.0), np.inf)
        slope = where(slope > _PIVOT, slope, 0.0)
        store(scratch, 1, k, slope)
        store(scratch, 2, k, cost)
        store(scratch, 3, k, (cost + _HARRIS) / slope)
    while True:
        nearest, best = float_bits(np.inf), 0
        for k in range(width):
            nearest = min(nearest, float_bits(scratch[3, k]))
        most_ratio = bits_float(nearest) * (1.0 + 1e-15)
        if not most_ratio < np.inf:
            return -1, flips
        for k in range(width):
            is_near = scratch[2, k] <= most_ratio * scratch[1, k]
            best = max(best, float_bits(scratch[1, k]) & ~PLACE | k if is_near else 0)
        q = best & PLACE
        left -= scratch[1, q] * (columns[UPPER, q] - columns[LOWER, q])
        if not left > _FEASIBILITY:
            return q, flips
        stack.listed[0, flips], flips = q, flips + 1
        scratch[2, q] = scratch[3, q] = np.inf


@no_alloc
def _update_sketch(tableau: Tableau, stack: Stack, v: int, u: int) -> None:
    sketch_line(tableau, stack, v)
    for i in range(0, tableau.shape[HEIGHT], LANES):
        store(stack.singles, 1, 0, load(stack.blocks, u, i))
        part, squares = load(stack.singles, 1, 0), singles(1.0)
        if most(abs(part)) > 0.0:
            for lane in range(LANES):
                sums = load(tableau.sketch, lane, i) - part * stack.singles[0, lane]
                store(tableau.sketch, lane, i, sums)
                squares = squares + sums * sums
            store(tableau.rows, WEIGHT, i, squares)


@no_alloc
def _exchange(tableau: Tableau, stack: Stack, r: int, q: int, bound: float, distance: float) -> None:
    """Column `q` has moved by this distance, which took row `r`'s variable to this bound."""
    (rows, columns, _, ids, shape), blocks, v = tableau, stack.blocks, stack.top[0]
    u, inverse, true_step = v + blocks_for(shape[WIDTH]), 1.0 / blocks[v, q], columns[REDUCED, q]
    working_step = columns[WORKING, q] if columns[SIDE, q] * columns[WORKING, q] > 0.0 else 0.0
    blocks[u, r], blocks[v, q] = blocks[v, q] + 1.0, blocks[v, q] - 1.0
    for k in range(0, shape[WIDTH], LANES):
        part = load(blocks, v, k)
        part = where(abs(part) > NOISE, part * inverse, 0.0)
        store(blocks, v, k, part)
        store(columns, REDUCED, k, load(columns, REDUCED, k) - part * true_step)
        store(columns, WORKING, k, load(columns, WORKING, k) - part * working_step)
    _update_sketch(tableau, stack, v, u)
    ids[TERMS, shape[LISTED]], stack.top[0] = v, u + blocks_for(shape[HEIGHT])
    shape[LISTED] += 1
    side = 0.0 if rows[LOWER, r] == rows[UPPER, r] else 1.0 if bound == rows[LOWER, r] else -1.0
    rows[VALUE, r], columns[VALUE, q], columns[SIDE, q] = columns[VALUE, q] + distance, bound, side
    for line in (LOWER, UPPER):
        rows[line, r], columns[line, q] = columns[line, q], rows[line, r]
    ids[BASICS, r], ids[NONBASICS, q] = ids[NONBASICS, q], ids[BASICS, r]
    columns[REDUCED, q], columns[WORKING, q] = true_step * inverse, working_step * inverse


@no_alloc
def iterate(
    matrix: ScaledLP, tableau: Tableau, stack: Stack, gain: float, enough: float, totals: np.ndarray
) -> tuple[int, float, int]:
    """Pivot until the gain is `enough`. Returns the claim, the gain, and the row that shows infeasibility, if any."""
    rows, columns, _, ids, shape = tableau
    for _ in range(200 + 4 * shape[HEIGHT]):
        r = _price(rows, shape[HEIGHT])
        if r < 0 or gain > enough:
            return OPTIMAL if r < 0 else STOPPED, gain, r
        work = fold(tableau, stack) if shape[LISTED] == MOST_TERMS and has_space(tableau, stack) else 0
        if not has_space(tableau, stack):
            break
        violated = LOWER if rows[VALUE, r] < rows[LOWER, r] else UPPER
        bound, work = rows[violated, r], work + _find_row(tableau, stack, r)
        q, flips = _ratio_test(tableau, stack, bound - rows[VALUE, r])
        if q < 0:
            tolerance = allowed_miss(matrix, int64(ids[BASICS, r]), bound) if matrix.tolerant else 0.0
            if abs(bound - rows[VALUE, r]) > max(tolerance, NEGLIGIBLE):
                return INFEASIBLE, gain, r
            rows[violated, r] = rows[VALUE, r]
            continue
        for c in range(flips):
            k = stack.listed[0, c]
            target = columns[UPPER if columns[SIDE, k] > 0.0 else LOWER, k]
            work += _move(tableau, stack, k, target - columns[VALUE, k])
            gain += (target - columns[VALUE, k]) * columns[REDUCED, k]
            columns[VALUE, k], columns[SIDE, k] = target, -columns[SIDE, k]
        distance = (bound - rows[VALUE, r]) / stack.blocks[stack.top[0], q]
        work += _move(tableau, stack, q, distance) + 8 * blocks_for(shape[HEIGHT]) + 100
        gain += distance * columns[REDUCED, q]
        _exchange(tableau, stack, r, q, bound, distance)
        totals[TOTAL.pivots] += 1
        totals[TOTAL.products] += LANES * work
    return DOUBT, gain, -1


@no_alloc
def write_duals(tableau: Tableau, stack: Stack, ray: int, reduced: np.ndarray, n: int) -> None:
    """Fill in the slacks' part of the (n + m,) reduced costs. A `ray` is the row at which `iterate` has just ended."""
    rows, columns, _, ids, shape = tableau
    for j in range(n, len(reduced)):
        reduced[j] = 0.0
    sign = 1.0 if ray >= 0 and rows[VALUE, ray] < rows[LOWER, ray] else -1.0
    for k in range(shape[WIDTH]):
        entry = columns[REDUCED, k] if ray < 0 else -sign * stack.blocks[stack.top[0], k]
        reduced[unsigned(ids[NONBASICS, k])] = entry
    if ray >= 0:
        reduced[ids[BASICS, ray]] = sign


@no_alloc
def write_vertex(tableau: Tableau, value: np.ndarray, basis: np.ndarray) -> None:
    """Bring the parent's (n,) values and (n + m,) basis up to date."""
    rows, columns, _, ids, shape = tableau
    for i in range(shape[HEIGHT]):
        j = unsigned(ids[BASICS, i])
        basis[j] = BASIC
        if j < len(value):
            value[j] = rows[VALUE, i]
    for k in range(shape[WIDTH]):
        j = unsigned(ids[NONBASICS, k])
        basis[j] = AT_UPPER if (columns[SIDE, k] if j < len(value) else -columns[SIDE, k]) < 0.0 else AT_LOWER
        if j < len(value):
            value[j] = columns[VALUE, k]
