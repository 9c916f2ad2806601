"""The finalists' children on the whole graph, as `Refinement` defines them, and the finalists' ranking."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, int64, no_alloc
from expertgen.base.layers import (
    BLOCK,
    ONE,
    ROWS,
    add_layer,
    add_product,
    applied,
    fast_exp,
    relu,
    zeros,
)
from expertgen.base.vectors import LANES, greater, lesser, load, padded, singles, store
from expertgen.features.columns import BASIC, NONBASIC
from expertgen.learn.compiled.first_stage import CEILING, write_leads

READINGS, SHARES = 6, 5
"""The numbers that join a child's vector for its gain, and a finalist's two vectors for its correction."""

LARGEST_WEIGHT = 2.0
"""Of a vertex in the filter, as a logarithm. With it the filter's inverse is safe in float32."""

_LOWER, _UPPER, _COST, _WEIGHT = range(4)


class _Graph(NamedTuple):
    """In the filter's units. A state has the columns and then the rows, each padded."""

    edges: np.ndarray  # (rows, columns)
    transposed: np.ndarray
    inverse: np.ndarray  # (columns, columns)
    vertices: np.ndarray  # (4, columns + rows): bounds, price and weight


@no_alloc
def _weight(output: float) -> np.float32:
    return fast_exp(np.float32(min(max(0.25 * output, -LARGEST_WEIGHT), LARGEST_WEIGHT)))


@no_alloc
def _invert(matrix: np.ndarray) -> None:
    """In place. It is positive definite, so no pivot needs choosing."""
    for p in range(len(matrix)):
        pivot, matrix[p, p] = ONE / matrix[p, p], ONE
        for j in range(0, len(matrix), LANES):
            store(matrix, p, j, load(matrix, p, j) * pivot)
        for i in range(len(matrix)):
            factor = matrix[i, p]
            if i != p and factor != 0.0:
                for j in range(0, len(matrix), LANES):
                    store(matrix, i, j, load(matrix, i, j) - load(matrix, p, j) * factor)
                matrix[i, p] = -factor * pivot


@inner
def _weighted(
    basic: np.ndarray, nonbasic: np.ndarray, edges: np.ndarray, of_rows: np.ndarray, of_columns: np.ndarray
) -> _Graph:
    height, width = padded(len(edges), BLOCK), padded(len(nonbasic), BLOCK)
    graph = _Graph(zeros(height, width), zeros(width, height), zeros(width, width), zeros(int64(4), width + height))
    scaled, transposed, inverse, vertices = graph
    for w, features in enumerate(nonbasic):
        weight = _weight(of_columns[w, 0])
        vertices[_UPPER, w], vertices[_WEIGHT, w] = fast_exp(features[NONBASIC.reach]) * weight, ONE / weight
        vertices[_COST, w] = fast_exp(features[NONBASIC.price]) * (ONE - features[NONBASIC.is_free_of_charge]) / weight
    for r in range(len(edges)):
        weight = _weight(of_rows[r, 0] + of_rows[len(of_rows) // 2 + r, 0])
        vertices[_LOWER, width + r] = -fast_exp(basic[0, r, BASIC.room]) * weight
        vertices[_UPPER, width + r] = fast_exp(basic[1, r, BASIC.room]) * weight
        for w in range(len(nonbasic)):
            scaled[r, w] = edges[r, w] * weight * vertices[_WEIGHT, w]
    for w in range(width):
        inverse[w, w] = ONE
        for r in range(len(edges)):
            transposed[w, r] = scaled[r, w]
    add_product(inverse, transposed, scaled, len(edges), height, int64(1))
    _invert(inverse)
    return graph


@no_alloc
def _total(work: np.ndarray, sums: np.ndarray) -> float:
    store(work, 0, 0, sums)
    total = 0.0
    for lane in range(LANES):
        total += work[0, lane]
    return total


@no_alloc
def _dot(work: np.ndarray, first: np.ndarray, second: np.ndarray, c: int) -> float:
    sums = singles(0.0)
    for j in range(0, first.shape[1], LANES):
        sums = sums + load(first, c, j) * load(second, c, j)
    return _total(work, sums)


@no_alloc
def _place(out: np.ndarray, first: int, part: np.ndarray, source: int, count: int) -> None:
    """Copy `count` columns of `part`, from `source` on."""
    for c in range(len(out)):
        for j in range(0, count, LANES):
            store(out, c, first + j, load(part, c, source + j))


@inner
def _follow(graph: _Graph, x: np.ndarray, line: np.ndarray, move: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Move each child's columns `x` until its own row has gone its distance, and add where that takes the rows."""
    (height, width), work = graph.edges.shape, zeros(int64(1), LANES)
    for c, far in enumerate(distance):
        missing = far - _dot(work, x, line, c)
        for j in range(0, width, LANES):
            store(x, c, j, load(x, c, j) + load(move, c, j) * missing)
    rows, point = zeros(len(x), height), zeros(len(x), width + height)
    add_product(rows, x, graph.transposed, width, width, int64(1))
    _place(point, int64(0), x, int64(0), width)
    _place(point, width, rows, int64(0), height)
    return point


@inner
def _split(graph: _Graph, line: np.ndarray, distance: np.ndarray, pace: np.ndarray, schedule: np.ndarray) -> np.ndarray:
    """(children, 2, 3): in the last two steps, a child's Lagrangian, its cost within the bounds, and its residual."""
    (height, width), count, vertices, work = graph.edges.shape, len(line), graph.vertices, zeros(int64(1), LANES)
    move, readings = zeros(count, width), np.empty((count, 2, 3))
    add_product(move, line, graph.inverse, width, width, int64(1))
    for c in range(count):
        scale = 1.0 / (_dot(work, move, line, c) + 1e-9)
        for j in range(0, width, LANES):
            store(move, c, j, load(move, c, j) * scale)
    state, kept = _follow(graph, zeros(count, width), line, move, distance), zeros(count, width + height)
    of_columns, of_rows = zeros(count, width), zeros(count, height)
    for number, settings in enumerate(schedule):
        factor, relaxation = np.exp(settings[0]), settings[1]
        for c in range(count):
            for j in range(0, width + height, LANES):
                wanted = load(state, c, j) - load(vertices, _COST, j) * (pace[c] * factor)
                bounded = lesser(greater(wanted, load(vertices, _LOWER, j)), load(vertices, _UPPER, j))
                store(kept, c, j, bounded)
                store(
                    of_columns if j < width else of_rows, c, j - width * (j >= width), bounded * 2 - load(state, c, j)
                )
        add_product(of_columns, of_rows, graph.edges, height, height, int64(1))
        x = zeros(count, width)
        add_product(x, of_columns, graph.inverse, width, width, int64(1))
        point = _follow(graph, x, line, move, distance)
        for c in range(count):
            cost = pull = squares = singles(0.0)
            for j in range(0, width + height, LANES):
                bounded, before = load(kept, c, j), load(state, c, j)
                residual = load(point, c, j) - bounded
                cost, squares = cost + load(vertices, _COST, j) * bounded, squares + residual * residual
                pull = pull + (before - bounded) * residual
                store(state, c, j, before + residual * relaxation)
            if number + 2 >= len(schedule):
                out, within = readings[c, number + 2 - len(schedule)], _total(work, cost)
                out[0], out[1] = within + _total(work, pull) / (pace[c] * factor), within
                out[2] = np.sqrt(_total(work, squares) + 1e-12)
    return readings


@no_alloc
def _log(reading: float) -> float:
    return np.log(min(max(reading, 0.0), 1e3) + 1e-3)


@compiled
def second_stage(
    layers: np.ndarray,
    sharpness: float,
    schedule: np.ndarray,
    basic: np.ndarray,
    nonbasic: np.ndarray,
    edges: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    top: np.ndarray,
    gains: np.ndarray,
    exponents: np.ndarray,
    formula: np.ndarray,
) -> np.ndarray:
    """The logits of the candidates `top`. Replaces the first stage's (2, finalists) log `gains`."""
    graph = _weighted(basic, nonbasic, edges, applied(rows, layers[0]), applied(columns, layers[1]))
    half = padded(len(top), ROWS)
    vectors, line = zeros(2 * half, rows.shape[1]), zeros(2 * half, graph.edges.shape[1])
    log_distance, distance, pace = np.zeros(2 * half), np.zeros(2 * half), np.ones(2 * half)
    for side in range(2):
        for place, r in enumerate(top):
            c = side * half + place
            log_distance[c], distance[c] = basic[side, r, BASIC.distance], fast_exp(basic[side, r, BASIC.distance])
            for h in range(vectors.shape[1]):
                vectors[c, h] = rows[side * (len(rows) // 2) + r, h]
            for w in range(len(nonbasic)):
                line[c, w] = (2 * side - 1) * edges[r, w] * graph.vertices[_WEIGHT, w]
    for c, output in enumerate(applied(vectors, layers[2])):
        pace[c] = np.exp(min(max(0.25 * output[0] + log_distance[c] - 2, -9.0), 9.0))

    readings, inputs = _split(graph, line, distance, pace, schedule), zeros(2 * half, READINGS)
    for side in range(2):
        for place in range(len(top)):
            c = side * half + place
            earlier, last, out = readings[c, 0], readings[c, 1], inputs[c]
            estimate = 0.5 * (_log(last[0]) + _log(last[1]))
            out[0], out[1], out[2] = _log(earlier[0]) - estimate, _log(earlier[1]) - estimate, _log(last[0]) - estimate
            out[3], out[4] = 0.5 * (_log(earlier[2]) - log_distance[c]), 0.5 * (_log(last[2]) - log_distance[c])
            out[5], gains[side, place] = gains[side, place] - estimate, estimate
    hidden = applied(vectors, layers[3])
    add_layer(hidden, inputs, layers[4])
    predicted, logits = applied(relu(hidden), layers[5]), np.empty(len(top))
    hidden, inputs = zeros(half, rows.shape[1]), zeros(half, SHARES)
    for side in range(2):
        add_layer(hidden, vectors[side * half : side * half + half], layers[6 + side])
        for place in range(len(top)):
            gains[side, place] += predicted[side * half + place, 0]
            share = min(max(gains[side, place] - formula[CEILING], -4.0), 0.0)
            inputs[place, 1 + side], inputs[place, 3 + side] = share, np.exp(share)
    write_leads(logits, gains, exponents, formula)
    for place, lead in enumerate(logits):
        inputs[place, 0] = lead
    add_layer(hidden, inputs, layers[8])
    corrections = applied(relu(hidden), layers[9])
    for place in range(len(top)):
        logits[place] = sharpness * logits[place] + corrections[place, 0]
    return logits
