"""A node's dense tableau `T = -B⁻¹N` and its Gram matrix `T Tᵀ`, built once for all children.

It has `N` columns and `M` rows, of which the first `K` are stored. The square form stores all, and a pivot puts the
entering variable into the row of the leaving one. The tall form stores a row for each of the LP's own variables, basic
or not, and each slack's row is a sparse combination of those. A child pivots on float32 copies. Its answer comes from
the float64 entries.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled
from expertgen.base.vectors import LANES, greater, load, most, padded, store
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.bits import TINY
from expertgen.lp.lu import Factor
from expertgen.lp.matrix import ScaledLP, Sparse
from expertgen.lp.strips import STRIP, clear_strip, columns_into, put_strip, solve_strip, write_strip
from expertgen.strong.arena import ARENA
from expertgen.strong.shape import Shape, submatrix

ROW_BLOCK, COLUMN_BLOCK = 32, 64
"""Stored rows and columns are padded to multiples of these."""

BELOW, ABOVE, WEIGHT = range(3)
"""A row's state: its variable's distances to its bounds, negative where violated, and its steepest edge weight."""

SIDE, COST, SPAN = range(3)
"""A column's state: its `side`, the size of its perturbed reduced cost, and its variable's range."""

_PERTURBATION = 2.0  # times that of the sparse kernel, to stand above float32's rounding


class Combinations(NamedTuple):
    """The rows that are not stored, in groups of 16. A slot has one term of each row of its group."""

    ends: np.ndarray  # (groups + 1,): the groups' ranges of slots
    rows: np.ndarray  # (slots · 16,) uint32
    factors: np.ndarray  # (slots, 16) float32


class Tableau(NamedTuple):
    """A variable's local number is its row `0 .. M-1` if it is basic at the node, else `M` plus its column."""

    variables: np.ndarray  # (M + N,): by local number; -1 for none. The LP's own basic variables come first.
    owner: np.ndarray  # (M + N,): the local number of the variable in each row and column
    homes: np.ndarray  # (M + N,): by local number, a variable's row in the tall form; empty in the square form
    terms: Sparse  # each row as a combination of stored ones
    combinations: Combinations
    tight: np.ndarray  # (S,): the nonbasic slacks
    exact: np.ndarray  # (K, N)
    of_slacks: np.ndarray  # (K, S padded): the columns of those slacks, the fixed ones too
    of_structurals: np.ndarray  # (N, S padded): the first rows, transposed
    rows: np.ndarray  # (K, N) float32
    columns: np.ndarray  # (N, K) float32
    gram: np.ndarray  # (K, K) float32
    row_state: np.ndarray  # (3, M) float32
    column_state: np.ndarray  # (3, N) float32


@compiled
def _fill(matrix: ScaledLP, factor: Factor, place: np.ndarray, block: np.ndarray, tableau: Tableau) -> None:
    variables, _, homes, terms, _, tight, exact, of_slacks, of_structurals, rows, columns, gram, state, _ = tableau
    (height, width), all_rows = exact.shape, state.shape[1]
    columns_into(matrix, factor, place, block, variables[all_rows:], exact)
    for k in range(len(homes) - all_rows):
        if 0 <= homes[all_rows + k] < height:
            exact[homes[all_rows + k], k] = 1.0
    columns_into(matrix, factor, place, block, tight, of_slacks)
    for first in range(0, height, STRIP):
        for i in range(first, first + STRIP):
            for k in range(0, width, LANES):
                store(rows, i, k, load(exact, i, k))
        # T Tᵀ = -B⁻¹ (N Tᵀ), so it takes sparse operations only.
        clear_strip(block)
        for k in range(width):
            for i in range(STRIP):
                block[height, i] = exact[first + i, k]
            low, high = load(block, height, 0), load(block, height, LANES)
            store(columns, k, first, low)
            store(columns, k, first + LANES, high)
            if first < of_structurals.shape[1]:
                store(of_structurals, k, first, low)
                store(of_structurals, k, first + LANES, high)
            j = variables[all_rows + k]
            if j >= 0 and most(greater(abs(low), abs(high))) > TINY:
                put_strip(matrix, factor, place, block, j, low, high)
        solve_strip(factor, place, block)
        write_strip(block, gram, first)
    for k in range(len(homes) - all_rows):
        if 0 <= homes[all_rows + k] < height:
            for i in range(0, height, LANES):
                store(gram, homes[all_rows + k], i, load(columns, k, i))
    for i in range(all_rows):
        square = 0.0
        for p in range(terms.start[i], terms.start[i + 1]):
            for q in range(terms.start[i], terms.start[i + 1]):
                square += terms.value[p] * terms.value[q] * gram[terms.index[p], terms.index[q]]
        state[WEIGHT, i] += abs(square)


_NO_COMBINATIONS = Combinations(np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros((0, LANES), np.float32))


def _square_rows(shape: Shape) -> tuple[np.ndarray, Sparse, Combinations]:
    """The variable of each row, and the rows' terms."""
    height = padded(len(shape.basic), ROW_BLOCK)
    variables, numbers = np.full(height, -1), np.arange(height + 1, dtype=np.uint32)
    variables[: len(shape.basic)] = shape.basic
    return variables, Sparse(numbers, numbers, np.ones(height)), _NO_COMBINATIONS


def _tall_rows(matrix: ScaledLP, shape: Shape, n: int) -> tuple[np.ndarray, Sparse, Combinations]:
    everything = np.concatenate(shape)
    stored, slacks = everything[everything < n], everything[everything >= n]
    height, groups = padded(len(stored), ROW_BLOCK), -(-len(slacks) // LANES)
    lengths = np.diff(submatrix(matrix.rows, slacks - n, stored, n).start).astype(np.int64)
    order = np.argsort(-lengths, kind="stable")
    slacks, lengths = slacks[order], lengths[order]
    start, index, value = submatrix(matrix.rows, slacks - n, stored, n)
    variables = np.full(height + groups * LANES, -1)
    variables[: len(stored)], variables[height : height + len(slacks)] = stored, slacks

    ends, row = np.concatenate([[0], np.cumsum(lengths[::LANES])]), np.repeat(np.arange(len(slacks)), lengths)
    places = (ends[row // LANES] + np.arange(len(row)) - start[row]) * LANES + row % LANES
    combinations = Combinations(ends, np.zeros(ends[-1] * LANES, np.uint32), ARENA.matrix(ends[-1], LANES, np.float32))
    combinations.factors[:] = 0.0
    combinations.rows[places], combinations.factors.reshape(-1)[places] = index, -value
    stored_rows = np.arange(height, dtype=np.uint32)
    starts = np.concatenate([stored_rows, np.pad(start, (0, groups * LANES - len(slacks)), "edge") + np.uint32(height)])
    return (
        variables,
        Sparse(starts, np.concatenate([stored_rows, index]), np.concatenate([np.ones(height), -value])),
        combinations,
    )


def _seat_nonbasic(tableau: Tableau, start: FactoredBasis, nonbasic: np.ndarray) -> None:
    """In the tall form, give each nonbasic variable's row to its column, and keep that row from being priced."""
    all_rows = tableau.row_state.shape[1]
    of_rows, local = tableau.variables[:all_rows], np.empty(len(start.value), np.int64)
    idle = ((of_rows >= 0) & (start.position[of_rows] < 0)).nonzero()[0]
    local[nonbasic] = all_rows + np.arange(len(nonbasic))
    tableau.owner[idle] = local[of_rows[idle]]
    tableau.variables[idle], tableau.homes[tableau.owner[idle]], tableau.row_state[WEIGHT, idle] = -1, idle, np.inf


def _blank(matrix: ScaledLP, start: FactoredBasis, shape: Shape, tall: bool) -> Tableau:
    """A tableau with its variables in place, and no entries yet."""
    n, width = len(start.value) - len(matrix.lhs), padded(len(shape.nonbasic), COLUMN_BLOCK)
    of_rows, terms, combinations = _tall_rows(matrix, shape, n) if tall else _square_rows(shape)
    all_rows = len(of_rows)
    height = all_rows - (len(combinations.ends) - 1) * LANES
    variables, owner = np.full(all_rows + width, -1), np.arange(all_rows + width)
    variables[:all_rows], variables[all_rows : all_rows + len(shape.nonbasic)] = of_rows, shape.nonbasic
    homes = np.where(owner < all_rows, owner, -1) if tall else _NO_COMBINATIONS.ends[:0]
    tight = (start.position[n:] < 0).nonzero()[0] + n
    structurals = padded(len(tight), STRIP)  # A basis has one for each nonbasic slack.
    exact = [ARENA.matrix(*size, np.float64) for size in ((height, width), (height, structurals), (width, structurals))]
    sizes = (height, width), (width, height), (height, height), (3, all_rows), (3, width)
    single = [ARENA.matrix(*size, np.float32) for size in sizes]
    tableau = Tableau(variables, owner, homes, terms, combinations, tight, *exact, *single)
    tableau.row_state[:], tableau.column_state[:] = 1.0, 0.0
    if tall:
        _seat_nonbasic(tableau, start, shape.nonbasic)
    return tableau


def build(matrix: ScaledLP, start: FactoredBasis, shape: Shape, tall: bool) -> Tableau:
    tableau, nonbasic = _blank(matrix, start, shape, tall), shape.nonbasic
    variables, rows, height = tableau.variables, tableau.row_state, len(tableau.exact)
    basic_rows = (variables[: rows.shape[1]] >= 0).nonzero()[0]
    basic, stored = variables[basic_rows], basic_rows[basic_rows < height]
    value, side = start.value[basic], start.side[nonbasic]
    rows[BELOW, basic_rows], rows[ABOVE, basic_rows] = value - start.lower[basic], start.upper[basic] - value
    cost = np.maximum(side * start.reduced[nonbasic], 0.0) + _PERTURBATION * matrix.noise[nonbasic]
    tableau.column_state[:, : len(nonbasic)] = side, cost, start.upper[nonbasic] - start.lower[nonbasic]

    place = np.full(len(matrix.lhs), height)
    place[start.position[variables[stored]]] = stored
    _fill(matrix, start.factor, place, ARENA.matrix(height + 1, STRIP, np.float64), tableau)
    return tableau
