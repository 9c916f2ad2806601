"""The dense kernel: the node's tableau is built once, and no child copies or changes it.

After `t` pivots the tableau is `T - Σ uⱼ vⱼᵀ`, and its Gram matrix, which holds the exact steepest edge
weights, is `T Tᵀ - Σ (uⱼ yⱼᵀ + yⱼ uⱼᵀ)`. A row or column of either costs `t` contiguous vector updates.
docs/kernel.md has the algebra.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import float_bits, inner, step, whole
from expertgen.gains import simplex
from expertgen.gains.lu import run_on_rows, solve_transposed
from expertgen.gains.matrix import Matrix
from expertgen.gains.simplex import Answer, Basics, Child, Nonbasics, add, copy, fill
from expertgen.gains.start import Start

_BLOCK = 32
"""Rows and columns are padded to a multiple of this, so that vector loops have no remainder."""


class Tableau(NamedTuple):
    """A node's tableau of `M` rows and `N` columns, and room for one child's pivots."""

    rows: np.ndarray  # (M, N); columns are in order of reduced cost, without the fixed ones
    columns: np.ndarray  # (N, M): the transpose
    gram: np.ndarray  # (M, M)
    place: np.ndarray  # (m,): the row of each basis position, or -1 for a constraint that cannot bind
    u: np.ndarray  # (pivots, M)
    v: np.ndarray  # (pivots, N)
    y: np.ndarray  # (pivots, M) float32: weights only steer, so they need few digits
    node: tuple[Basics, Nonbasics]
    state: tuple[Basics, Nonbasics]
    weights: np.ndarray  # (3, pivots) scratch
    live: np.ndarray  # (pivots,) scratch
    reach: np.ndarray  # (1,): one more than the last column that any child has moved
    products: np.ndarray  # (M,): the pivot row's row of the current Gram matrix
    short_weights: np.ndarray  # (pivots,) float32 scratch


@inner
def ascending(keys: np.ndarray) -> np.ndarray:
    """The stable order of non-negative keys, to a few digits: a radix sort of their leading bits."""
    order, spare = np.arange(len(keys)), np.empty(len(keys), np.int64)
    for shift in (47, 55):
        ends = np.zeros(257, np.int64)
        for key in keys:
            ends[((float_bits(key) >> shift) & 255) + 1] += 1
        for digit in range(256):
            ends[digit + 1] += ends[digit]
        for k in order:
            digit = (float_bits(keys[k]) >> shift) & 255
            spare[ends[digit]] = k
            ends[digit] += 1
        order, spare = spare, order
    return order


@inner
def _aligned(rows: int, columns: int, dtype: type) -> np.ndarray:
    """An array whose rows start on cache lines, if their length is a multiple of `_BLOCK`."""
    flat: np.ndarray = np.empty(rows * columns + 16, dtype)
    skip = -whole(flat.ctypes.data) % 64 // flat.itemsize
    return flat[skip : skip + rows * columns].reshape(rows, columns)


@step
def activity_range(matrix: Matrix, start: Start, i: int) -> tuple[float, float]:
    """The least and the most that the variables' bounds allow row `i` to be."""
    least = most = 0.0
    for p in range(matrix.rows.start[i], matrix.rows.start[i + 1]):
        a, j = matrix.rows.value[p], matrix.rows.index[p]
        least += a * (start.lower[j] if a > 0.0 else start.upper[j])
        most += a * (start.upper[j] if a > 0.0 else start.lower[j])
    return least, most


@step
def can_bind(matrix: Matrix, start: Start, i: int) -> bool:
    least, most = activity_range(matrix, start, i)
    return not (least >= matrix.lhs[i] and most <= matrix.rhs[i])


@step
def _solve_block(start: Start, place: np.ndarray, block: np.ndarray) -> None:
    """Replace `block` by `-B⁻¹ block`."""
    run_on_rows(start.factor.forward, place, block)
    for i in range(len(place)):
        if place[i] >= 0:
            line, scale = block[place[i]], -start.factor.inverse[i]
            for j in range(len(line)):
                line[j] = line[j] * scale if abs(line[j]) > 1e-14 else 0.0


@step
def _transpose(source: np.ndarray, target: np.ndarray) -> None:
    for first in range(0, source.shape[0], 8):
        block = source[first : first + 8]
        for j in range(source.shape[1]):
            line = target[j, first:]
            for i in range(len(block)):
                line[i] = block[i, j]


@inner
def build(matrix: Matrix, start: Start, capacity: int) -> Tableau:
    """The node's tableau, with room for `capacity` pivots; an empty one if that is 0."""
    m = len(matrix.lhs)
    n = len(start.value) - m
    place, movable = np.full(m, -1, np.int64), np.empty(n + m, np.int64)
    room = np.empty(n + m)
    height = width = whole(0)
    for i in range(m if capacity > 0 else 0):
        if start.factor.head[i] < n or can_bind(matrix, start, i):
            place[i] = height
            height += 1
    for j in range(n + m if capacity > 0 else 0):
        if start.side[j] != 0.0:
            movable[width], room[width] = j, abs(start.reduced[j])
            width += 1
    used_rows, used = height, width
    height, width = -(-height // _BLOCK) * _BLOCK, -(-width // _BLOCK) * _BLOCK
    node = simplex.new_state(height, width)
    order = ascending(room[:used])
    for i in range(m):
        if place[i] >= 0:
            node[0].variable[place[i]] = start.factor.head[i]
    for k in range(used):
        node[1].variable[k] = movable[order[k]]
    simplex.load(matrix, start, node, used_rows, used)

    # T = -B⁻¹ N, and T Tᵀ = -B⁻¹ (N Tᵀ): both are sparse operations on dense rows.
    rows, columns = _aligned(height, width, np.float64), _aligned(width, height, np.float64)
    gram = _aligned(height, height, np.float64)
    for i in range(height):
        fill(rows[i], 0.0)
        fill(gram[i], 0.0)
    for k in range(used):
        j = node[1].variable[k]
        if j >= n:
            rows[place[j - n], k] = 1.0
            continue
        for p in range(matrix.columns.start[j], matrix.columns.start[j + 1]):
            if place[matrix.columns.index[p]] >= 0:
                rows[place[matrix.columns.index[p]], k] = matrix.columns.value[p]
    if capacity > 0:
        _solve_block(start, place, rows)
        _transpose(rows, columns)
        for k in range(used):
            j = node[1].variable[k]
            if j >= n:
                add(gram[place[j - n]], 1.0, columns[k])
                continue
            for p in range(matrix.columns.start[j], matrix.columns.start[j + 1]):
                if place[matrix.columns.index[p]] >= 0:
                    add(gram[place[matrix.columns.index[p]]], matrix.columns.value[p], columns[k])
        _solve_block(start, place, gram)
    for i in range(height):
        node[0].weight[i] = 1.0 + abs(gram[i, i])
    u, v = _aligned(capacity, height, np.float64), _aligned(capacity, width, np.float64)
    y = _aligned(capacity, height, np.float32)
    state, weights = simplex.new_state(height, width), np.empty((3, capacity))
    live, reach = np.empty(capacity, np.uint32), np.zeros(1, np.int64)
    return Tableau(
        rows,
        columns,
        gram,
        place,
        u,
        v,
        y,
        node,
        state,
        weights,
        live,
        reach,
        _aligned(whole(1), height, np.float64)[0],
        np.empty(capacity, np.float32),
    )


@step
def _subtract(out: np.ndarray, vectors: np.ndarray, weights: np.ndarray, live: np.ndarray, t: int) -> None:
    """Subtract the first `t` of `vectors`, weighted, from `out`: four at a time, and none of weight 0."""
    count = 0
    for k in range(t):
        live[count] = k
        count += abs(weights[k]) > 1e-14
    for k in range(0, count - 3, 4):
        a, b, c, d = vectors[live[k]], vectors[live[k + 1]], vectors[live[k + 2]], vectors[live[k + 3]]
        wa, wb, wc, wd = weights[live[k]], weights[live[k + 1]], weights[live[k + 2]], weights[live[k + 3]]
        for i in range(len(out)):
            out[i] = out[i] - wa * a[i] - wb * b[i] - wc * c[i] - wd * d[i]
    for k in range(count - count % 4, count):
        a, wa = vectors[live[k]], weights[live[k]]
        for i in range(len(out)):
            out[i] -= wa * a[i]


@step
def _column_and_gram(tableau: Tableau, t: int, r: int, q: int) -> None:
    """Put column `q` of the current tableau in `u[t]`, and row `r` of its Gram matrix in `products`."""
    u, y, live = tableau.u, tableau.y, tableau.live
    on_u, for_column, for_gram = tableau.weights[0], tableau.weights[1], tableau.weights[2]
    column, gram = u[t], tableau.products
    copy(column, tableau.columns[q])
    short = tableau.short_weights
    copy(short[:t], on_u)
    fill(y[t], 0.0)
    _subtract(y[t], y, short, live, t)
    first, second = tableau.gram[r], y[t]
    for i in range(len(gram)):
        gram[i] = first[i] + second[i]
    count = 0
    for k in range(t):
        live[count], for_column[count], for_gram[count] = k, tableau.v[k, q], y[k, r]
        count += abs(for_column[count]) + abs(for_gram[count]) > 1e-14
    for k in range(0, count - 3, 4):
        a, b, c, d = u[live[k]], u[live[k + 1]], u[live[k + 2]], u[live[k + 3]]
        wa, wb, wc, wd = for_column[k], for_column[k + 1], for_column[k + 2], for_column[k + 3]
        ga, gb, gc, gd = for_gram[k], for_gram[k + 1], for_gram[k + 2], for_gram[k + 3]
        for i in range(len(column)):
            ai, bi, ci, di = a[i], b[i], c[i], d[i]
            column[i] = column[i] - wa * ai - wb * bi - wc * ci - wd * di
            gram[i] = gram[i] - ga * ai - gb * bi - gc * ci - gd * di
    for k in range(count - count % 4, count):
        add(column, -for_column[k], u[live[k]])
        add(gram, -for_gram[k], u[live[k]])


@step
def _apply_flips(start: Start, child: Child, tableau: Tableau, t: int, count: int) -> float:
    basics, nonbasics = tableau.state
    weights = tableau.weights[1, :t]
    fill(weights, 0.0)
    gain = 0.0
    for k in nonbasics.flips[:count]:
        move = simplex.flip(start, child, nonbasics, k)
        gain += move * nonbasics.reduced[k]
        add(basics.value, move, tableau.columns[k])
        for s in range(t):
            weights[s] += move * tableau.v[s, k]
        tableau.reach[0] = max(tableau.reach[0], k + 1)
    _subtract(basics.value, tableau.u, weights, tableau.live, t)
    return gain


@step
def _record(tableau: Tableau, t: int, r: int, q: int, width: int) -> None:
    """Turn the pivot's row, column and Gram row into the terms `v`, `u` and `y`; update the weights."""
    u, v, y, change = tableau.u[t], tableau.v[t, :width], tableau.y[t], tableau.state[0].change
    products, inverse = tableau.products, 1.0 / v[q]
    half_square = 0.5 * (abs(products[r]) - 2.0 * v[q] + 1.0) * inverse * inverse
    v[q] -= 1.0
    for k in range(len(v)):
        v[k] *= inverse
    products[r] += 1.0
    u[r] += 1.0
    for i in range(len(u)):
        y[i] = term = (products[i] - u[i]) * inverse - half_square * u[i]
        change[i] -= 2.0 * u[i] * term


@step
def _report(start: Start, tableau: Tableau, answer: Answer, costs: np.ndarray, r: int, sign: float) -> None:
    """Write the current point, and the duals of these reduced costs (`r < 0`) or the ray of row `r`.

    The duals follow from the reduced costs of the node's basic variables alone.
    """
    basics, nonbasics = tableau.state
    value, duals, _, _ = answer
    copy(value, start.value)
    fill(duals, 0.0)
    for i in range(len(basics.variable)):
        if basics.variable[i] != simplex.PADDING:
            value[basics.variable[i]] = basics.value[i]
    for k in range(len(costs)):
        j = nonbasics.variable[k]
        if j == simplex.PADDING:
            break
        value[j] = nonbasics.value[k]
        if start.position[j] >= 0:
            duals[start.position[j]] = sign * costs[k]
    if r >= 0 and start.position[basics.variable[r]] >= 0:
        duals[start.position[basics.variable[r]]] = -sign
    solve_transposed(start.factor, duals)
    if r < 0:
        add(duals, -1.0, start.reduced[len(value) - len(duals) :])


@step
def solve_child(start: Start, tableau: Tableau, child: Child, width: int, answer: Answer) -> int:
    """Solve a child over the first `width` columns, and return the claim that `answer` should prove."""
    basics, nonbasics = tableau.state
    simplex.restore(tableau.node, tableau.state, width, tableau.place[start.position[child.variable]], child)
    t, gain, claim = whole(0), 0.0, simplex.OPTIMAL
    while True:
        r = simplex.price(basics)
        if r < 0:
            break
        if gain > child.enough or t >= child.pivots:
            claim = simplex.STOPPED if gain > child.enough else simplex.LIMITED
            break
        if t == len(tableau.u):
            return simplex.DOUBT
        row, on_u = tableau.v[t, :width], tableau.weights[0]
        for k in range(t):
            on_u[k] = tableau.u[k, r]
        copy(row, tableau.rows[r])
        _subtract(row, tableau.v, on_u, tableau.live, t)
        need = simplex.shortfall(basics, r)
        q, flips = simplex.ratio_test(start, child, nonbasics, row, need)
        if q < 0:
            if abs(need) > simplex.NEGLIGIBLE:
                _report(start, tableau, answer, row, r, 1.0 if need > 0.0 else -1.0)
                return simplex.INFEASIBLE
            simplex.tolerate(basics, r)
            continue
        if flips > 0:
            gain += _apply_flips(start, child, tableau, t, flips)
        _column_and_gram(tableau, t, r, q)
        if not simplex.agree(row[q], tableau.u[t, r]):
            return simplex.DOUBT
        gain += simplex.pivot(start, child, tableau.state, row, tableau.u[t], r, q, need, q)
        _record(tableau, t, r, q, width)
        tableau.reach[0] = max(tableau.reach[0], q + 1)
        answer.pivots[0] += 1
        t += 1
    _report(start, tableau, answer, nonbasics.reduced[:width], whole(-1), -1.0)
    return claim
