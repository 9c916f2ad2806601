"""The dense kernel: a dual simplex in float32 that finds a child's basis, and never changes the node's tableau.

After `t` pivots the tableau is `T - Σ uⱼ vⱼᵀ`, and its Gram matrix, which holds the exact steepest edge
weights, is `T Tᵀ - Σ (uⱼ yⱼᵀ + yⱼ uⱼᵀ)`. A row or column of either is a sum of `t` vectors. They are stored
block by block, so that the sum stays in registers while its terms stream past. docs/kernel.md has the algebra.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from expertgen.base.jit import int64, no_alloc
from expertgen.base.vectors import (
    LANES,
    gather_pairs,
    greater,
    lane_numbers,
    least,
    lesser,
    load,
    most,
    singles,
    store,
    store_pairs,
    where,
)
from expertgen.lp.claims import DOUBT, INFEASIBLE, LIMITED, OPTIMAL, STOPPED, TOTAL, Child
from expertgen.strong.arena import ARENA
from expertgen.strong.tableau import (
    ABOVE,
    BELOW,
    COLUMN_BLOCK,
    COST,
    ROW_BLOCK,
    SIDE,
    SPAN,
    WEIGHT,
    Combinations,
    Tableau,
)

ROW, RATIO = 3, 4
"""More of a column's state: its entry in the pivot row, and its ratio."""

_NOISE = 1e-6  # An entry below this is float32's rounding.
_PIVOT, _PIVOT_LATER = 1e-5, 3e-4  # the least pivot, as a share of its row's length; rounding grows with each
_CAREFUL_PIVOT = 1e-3  # for a child that has met one that was too small
_HARRIS = 1e-7
_DRIFT = 1e-5  # the error of a basic variable, as a share of the largest violation so far
_TERM = 2 * ROW_BLOCK  # A block of `u` and one of `y`; as long as a block of `v`.
_OF_V, _OF_U, _OF_Y, _LIVE_U = range(4)


class Pivots(NamedTuple):
    """A child's state, and its pivots so far."""

    owner: np.ndarray  # (M + N,): the local number of the variable in each row and column
    rows: np.ndarray  # (3, M) float32
    columns: np.ndarray  # (5, N) float32
    uy: np.ndarray  # (K / 32, capacity · 64) float32
    v: np.ndarray  # (N / 64, capacity · 64) float32
    first: np.ndarray  # (2, K) float32 scratch: a column of the node's tableau, and one of its Gram matrix
    pairs: np.ndarray  # (1, 2 K) float32 scratch: `u` and `y` in turn
    weights: np.ndarray  # (4, capacity) float32 scratch
    live: np.ndarray  # (capacity,) scratch: where the terms with those weights start
    flips: np.ndarray  # (N,) scratch
    spans: np.ndarray  # (M + N,): the variables' ranges, by local number
    totals: np.ndarray  # by `TOTAL`


class Progress(NamedTuple):
    """How far a solve is."""

    claim: int
    row: int  # that proves infeasibility
    pivots: int
    gain: float
    last_column: int  # one more than the last column that it has moved


def workspace_for(tableau: Tableau, capacity: int, spans: np.ndarray, totals: np.ndarray) -> Pivots:
    (height, width), all_rows = tableau.exact.shape, tableau.row_state.shape[1]
    single = partial(ARENA.matrix, dtype=np.float32)
    return Pivots(
        owner=tableau.owner.copy(),
        rows=single(3, all_rows),
        columns=single(5, width),
        uy=single(height // ROW_BLOCK, capacity * _TERM),
        v=single(width // COLUMN_BLOCK, capacity * _TERM),
        first=single(2, height),
        pairs=single(1, 2 * height),
        weights=single(4, capacity),
        live=np.empty(capacity, np.int64),
        flips=np.empty(width, np.int64),
        spans=spans,
        totals=totals,
    )


@no_alloc
def restore(tableau: Tableau, state: Pivots, width: int) -> None:
    """Return to the node's state, over the first `width` columns."""
    for i in range(state.rows.shape[1] + width):
        state.owner[i] = tableau.owner[i]
    for line in range(3):
        for i in range(0, state.rows.shape[1], LANES):
            store(state.rows, line, i, load(tableau.row_state, line, i))
        for k in range(0, width, LANES):
            store(state.columns, line, k, load(tableau.column_state, line, k))


@no_alloc
def _merit(below: np.ndarray, above: np.ndarray, weight: np.ndarray, tolerance: float) -> np.ndarray:
    slack = lesser(below, above)
    return where(slack < -tolerance, slack * slack / greater(weight, 1.0), 0.0)


@no_alloc
def _price(rows: np.ndarray, tolerance: float) -> int:
    """The row that leaves: the largest violation per unit of edge length, or -1 if none is violated."""
    best, place = singles(0.0), singles(0.0)
    for i in range(0, rows.shape[1], LANES):
        merit = _merit(load(rows, BELOW, i), load(rows, ABOVE, i), load(rows, WEIGHT, i), tolerance)
        place, best = where(merit > best, singles(i), place), greater(merit, best)
    top = most(best)
    return int(least(where(best < top, singles(1e9), place + lane_numbers()))) if top > 0.0 else -1


@no_alloc
def _pivot_row(tableau: Tableau, state: Pivots, t: int, r: int, width: int, sign: float, least_pivot: float) -> None:
    """Row `r` of the current tableau, and each column's ratio for a move of its variable towards `sign`.

    It also gathers what `_update_rows` needs of that row: its `u` and `y` so far, and its Gram column at the node.
    """
    v, weights, live, columns, terms = state.v, state.weights, state.live, state.columns, tableau.terms
    for k in range(t):
        weights[_OF_U, k] = weights[_OF_Y, k] = 0.0
    for p in range(terms.start[r], terms.start[r + 1]):
        i, factor, keep = int64(terms.index[p]), np.float32(terms.value[p]), p > terms.start[r]
        for k in range(0, width, LANES):
            store(
                columns, ROW, k, load(tableau.rows, i, k) * factor + (load(columns, ROW, k) if keep else singles(0.0))
            )
        for k in range(0, len(tableau.gram), LANES):
            store(
                state.first,
                1,
                k,
                load(tableau.gram, i, k) * factor + (load(state.first, 1, k) if keep else singles(0.0)),
            )
        for k in range(t):
            at = np.uint64(k * _TERM + i % ROW_BLOCK)
            weights[_OF_U, k] += factor * state.uy[i // ROW_BLOCK, at]
            weights[_OF_Y, k] += factor * state.uy[i // ROW_BLOCK, at + np.uint64(ROW_BLOCK)]
    count = 0
    for k in range(t):
        weights[_LIVE_U, count], live[count] = weights[_OF_U, k], k * _TERM
        count += weights[_OF_U, k] != 0.0
    state.totals[TOTAL.products] += count * width
    smallest = least_pivot * np.sqrt(max(state.rows[WEIGHT, r], 1.0))
    for block in range(width // COLUMN_BLOCK):
        k = block * COLUMN_BLOCK
        a, b = load(columns, ROW, k), load(columns, ROW, k + LANES)
        c, d = load(columns, ROW, k + 2 * LANES), load(columns, ROW, k + 3 * LANES)
        for term in range(count):
            at, weight = live[term], weights[_LIVE_U, term]
            a, b = a - load(v, block, at) * weight, b - load(v, block, at + LANES) * weight
            c, d = c - load(v, block, at + 2 * LANES) * weight, d - load(v, block, at + 3 * LANES) * weight
        for entries in (a, b, c, d):
            slope = entries * load(columns, SIDE, k) * sign
            store(columns, ROW, k, where(abs(entries) > _NOISE, entries, 0.0))
            store(columns, RATIO, k, where(slope > smallest, (load(columns, COST, k) + _HARRIS) / slope, np.inf))
            k += LANES


@no_alloc
def _entering(columns: np.ndarray, width: int) -> int:
    """The column of the least ratio, or -1. Among tiny costs, Harris's tolerance makes that a large pivot."""
    best, place = singles(np.inf), singles(0.0)
    for k in range(0, width, LANES):
        ratio = load(columns, RATIO, k)
        place, best = where(ratio < best, singles(k), place), lesser(ratio, best)
    top = least(best)
    return int(least(where(best > top, singles(1e9), place + lane_numbers()))) if top < np.inf else -1


@no_alloc
def _move(rows: np.ndarray, i: int, u: np.ndarray, y: np.ndarray, move: float) -> None:
    store(rows, BELOW, i, load(rows, BELOW, i) + u * move)
    store(rows, ABOVE, i, load(rows, ABOVE, i) - u * move)
    store(rows, WEIGHT, i, load(rows, WEIGHT, i) - u * y * 2.0)


@no_alloc
def _move_combinations(combinations: Combinations, pairs: np.ndarray, rows: np.ndarray, move: float) -> None:
    ends, places, factors = combinations
    for group in range(len(ends) - 1):
        u, y = singles(0.0), singles(0.0)
        for slot in range(ends[group], ends[group + 1]):
            of_u, of_y = gather_pairs(pairs, places, slot * LANES)
            u, y = u + of_u * load(factors, slot, 0), y + of_y * load(factors, slot, 0)
        _move(rows, pairs.shape[1] // 2 + group * LANES, u, y, move)


@no_alloc
def _apply_flips(tableau: Tableau, state: Pivots, t: int, flips: int) -> None:
    """Move the basic variables with the columns that have passed to their other bound."""
    uy, weights, live, columns, count = state.uy, state.weights, state.live, state.columns, 0
    for k in range(t):
        weight = 0.0
        for f in range(flips):
            q = state.flips[f]
            weight -= columns[SIDE, q] * columns[SPAN, q] * state.v[q // COLUMN_BLOCK, k * _TERM + q % COLUMN_BLOCK]
        weights[_OF_V, count], live[count] = weight, k * _TERM
        count += weight != 0.0
    for block in range(len(uy)):
        i, a, b = block * ROW_BLOCK, singles(0.0), singles(0.0)
        for f in range(flips):
            q = state.flips[f]
            move = columns[SIDE, q] * columns[SPAN, q]
            a, b = a - load(tableau.columns, q, i) * move, b - load(tableau.columns, q, i + LANES) * move
        for term in range(count):
            at, share = live[term], weights[_OF_V, term]
            a, b = a - load(uy, block, at) * share, b - load(uy, block, at + LANES) * share
        for change in (a, b):
            store_pairs(state.pairs, 0, 2 * i, change, singles(0.0))
            _move(state.rows, i, change, singles(0.0), 1.0)
            i += LANES
    _move_combinations(tableau.combinations, state.pairs, state.rows, 1.0)


@no_alloc
def _update_rows(tableau: Tableau, state: Pivots, t: int, r: int, q: int, move: float) -> bool:
    """Move the basic variables with column `q`, record `u` and `y`, and update the weights.

    False if the column disagrees with the pivot row on their common entry.
    """
    uy, weights, live, rows, first, count = state.uy, state.weights, state.live, state.rows, state.first, 0
    for i in range(0, first.shape[1], LANES):
        store(first, 0, i, load(tableau.columns, q, i))
    for k in range(t):
        of_v = state.v[q // COLUMN_BLOCK, np.uint64(k * _TERM + q % COLUMN_BLOCK)]
        of_u, of_y = weights[_OF_U, k], weights[_OF_Y, k]
        weights[_OF_V, count], weights[_OF_U, count], weights[_OF_Y, count], live[count] = of_v, of_u, of_y, k * _TERM
        count += abs(of_v) + abs(of_u) + abs(of_y) != 0.0
    state.totals[TOTAL.products] += 3 * count * first.shape[1]
    pivot, weight = state.columns[ROW, q], rows[WEIGHT, r]
    inverse = 1.0 / pivot
    half_square = 0.5 * (weight - 2.0 * pivot) * inverse * inverse
    for block in range(len(uy)):
        i, at = block * ROW_BLOCK, t * _TERM
        a, b = load(first, 0, i), load(first, 0, i + LANES)
        c, d, e, f = load(first, 1, i), load(first, 1, i + LANES), singles(0.0), singles(0.0)
        for term in range(count):
            u_low, u_high = load(uy, block, live[term]), load(uy, block, live[term] + LANES)
            a, b = a - u_low * weights[_OF_V, term], b - u_high * weights[_OF_V, term]
            c, d = c - u_low * weights[_OF_Y, term], d - u_high * weights[_OF_Y, term]
            e = e - load(uy, block, live[term] + ROW_BLOCK) * weights[_OF_U, term]
            f = f - load(uy, block, live[term] + ROW_BLOCK + LANES) * weights[_OF_U, term]
        for column, products in ((a, c + e), (b, d + f)):
            u = where(abs(column) > _NOISE, column, 0.0)
            y = (products - u) * inverse - u * half_square
            store(uy, block, at, u)
            store(uy, block, at + ROW_BLOCK, where(abs(y) > _NOISE, y, 0.0))
            store_pairs(state.pairs, 0, 2 * i, u, y)
            _move(rows, i, u, y, move)
            i, at = i + LANES, at + LANES
    _move_combinations(tableau.combinations, state.pairs, rows, move)
    again = 0.0
    for p in range(tableau.terms.start[r], tableau.terms.start[r + 1]):
        again += tableau.terms.value[p] * state.pairs[0, 2 * tableau.terms.index[p]]
    if not len(tableau.homes):  # The row passes to the entering variable.
        home, at = r // ROW_BLOCK, t * _TERM + r % ROW_BLOCK
        uy[home, at], uy[home, at + ROW_BLOCK] = (
            pivot + 1.0,
            (weight - 1.0 - pivot) * inverse - half_square * (pivot + 1.0),
        )
    return abs(again - pivot) <= 1e-2 * abs(pivot)


@no_alloc
def _update_columns(state: Pivots, t: int, q: int, width: int, turn: float) -> None:
    """Lower each cost by `turn` times its entry in the pivot row, and record `v`."""
    columns = state.columns
    inverse = 1.0 / columns[ROW, q]
    for k in range(0, width, LANES):
        entries = load(columns, ROW, k)
        store(columns, COST, k, greater(load(columns, COST, k) - entries * load(columns, SIDE, k) * turn, 0.0))
        store(state.v, k // COLUMN_BLOCK, t * _TERM + k % COLUMN_BLOCK, entries * inverse)
    state.v[q // COLUMN_BLOCK, t * _TERM + q % COLUMN_BLOCK] = 1.0 - inverse


@no_alloc
def iterate(tableau: Tableau, state: Pivots, child: Child, width: int, careful: bool, since: Progress) -> Progress:
    """Pivot over the first `width` columns until the child seems settled."""
    rows, columns, height = state.rows, state.columns, state.rows.shape[1]
    t, gain, last_column, tolerance = since.pivots, since.gain, since.last_column, 1e-9
    while True:
        r = _price(rows, tolerance)
        if r < 0:
            return Progress(OPTIMAL, -1, t, gain, last_column)
        if gain > child.enough * 1.001 + 1e-4 or t >= child.pivots:
            return Progress(LIMITED if t >= child.pivots else STOPPED, -1, t, gain, last_column)
        if t == len(state.live):
            return Progress(DOUBT, -1, t, gain, last_column)
        sign = 1.0 if rows[BELOW, r] < rows[ABOVE, r] else -1.0
        need, flips = -np.float64(min(rows[BELOW, r], rows[ABOVE, r])), int64(0)
        tolerance = max(tolerance, _DRIFT * need)
        least_pivot = _CAREFUL_PIVOT if careful else min(_PIVOT * (1.0 + t / 2.0), _PIVOT_LATER)
        _pivot_row(tableau, state, t, r, width, sign, least_pivot)
        while True:
            q = _entering(columns, width)
            if q < 0 or not need - abs(columns[ROW, q]) * columns[SPAN, q] > tolerance:
                break
            need -= abs(columns[ROW, q]) * columns[SPAN, q]
            gain += columns[COST, q] * columns[SPAN, q]
            columns[SIDE, q], columns[COST, q], columns[RATIO, q] = -columns[SIDE, q], -columns[COST, q], np.inf
            state.flips[flips], flips, last_column = q, flips + 1, max(last_column, q + 1)
        if q < 0:
            for f in range(flips):
                q = state.flips[f]
                columns[SIDE, q], columns[COST, q] = -columns[SIDE, q], -columns[COST, q]
            return Progress(INFEASIBLE, r, t, gain, last_column)
        if flips > 0:
            _apply_flips(tableau, state, t, flips)
        side, slope, span = columns[SIDE, q], abs(columns[ROW, q]), columns[SPAN, q]
        distance, dual_step, weight = need / slope, columns[COST, q] / slope, rows[WEIGHT, r] / (slope * slope)
        if not _update_rows(tableau, state, t, r, q, side * distance):
            return Progress(DOUBT, -1, t, gain, last_column)
        _update_columns(state, t, q, width, sign * dual_step)

        entering = state.owner[height + q]
        i = tableau.homes[entering] if len(tableau.homes) else r
        state.owner[height + q], state.owner[i] = state.owner[r], entering
        rows[WEIGHT, r], rows[WEIGHT, i] = np.inf, weight  # A nonbasic variable's row is never priced.
        rows[BELOW if side > 0.0 else ABOVE, i], rows[ABOVE if side > 0.0 else BELOW, i] = distance, span - distance
        span = state.spans[state.owner[height + q]]
        columns[SIDE, q], columns[COST, q], columns[SPAN, q] = sign if span > 0.0 else 0.0, dual_step, span
        t, gain, last_column = t + 1, gain + dual_step * need, max(last_column, q + 1)
