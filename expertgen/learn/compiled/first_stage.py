"""Messages on the tableau graph, and the ranking of all candidates."""

import numpy as np

from expertgen.base.jit import compiled, inner, int64, no_alloc
from expertgen.base.layers import (
    HALF,
    ONE,
    ROWS,
    ZERO,
    add_layer,
    add_product,
    applied,
    fast_exp,
    fast_log,
    relu,
    zeros,
)
from expertgen.base.vectors import padded

_EMBEDDING, _ROUND, _HEADS = 4, 10, 6  # layers before the rounds, in each, and after them
A_MIN, A_MAX, CEILING, IS_USED = range(4)  # the entries of a `formula`


@no_alloc
def write_leads(out: np.ndarray, gains: np.ndarray, exponents: np.ndarray, formula: np.ndarray) -> None:
    """The logarithm of the expert's score for these (2, c) log gains, less the best."""
    best = -np.inf
    for c in range(len(out)):
        down, up = min(gains[0, c], formula[CEILING]), min(gains[1, c], formula[CEILING])
        symmetric = formula[A_MIN] * min(down, up) + formula[A_MAX] * max(down, up)
        out[c] = symmetric + exponents[0, c] * down + exponents[1, c] * up
        out[c] *= formula[IS_USED]
        best = max(best, out[c])
    for c in range(len(out)):
        out[c] -= best


@no_alloc
def _halve(out: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(x)):
        for j in range(x.shape[1]):
            out[i, j] = HALF * x[i, j]


@no_alloc
def _logs(x: np.ndarray, shift: np.float32, scale: np.float32) -> None:
    flat = x.flat
    for i in range(x.size):
        flat[i] = scale * fast_log(flat[i] + shift)


@inner
def _round(layers: np.ndarray, rows: np.ndarray, columns: np.ndarray, effect: np.ndarray, square: np.ndarray) -> None:
    (count, width), half = columns.shape, len(rows) // 2
    pushed = zeros(count, width)
    add_product(pushed, effect, relu(applied(rows, layers[0])), len(rows), int64(1), count)
    _logs(pushed, ONE, ONE)
    hidden = applied(columns, layers[1])
    add_layer(hidden, pushed, layers[2])
    add_layer(columns, relu(hidden), layers[3])

    said, heard = applied(columns, layers[4]), zeros(len(rows), width)
    flat, limit = said.flat, np.float32(12)
    for i in range(said.size):
        flat[i] = fast_exp(min(max(flat[i], -limit), limit))
    add_product(heard, square, said, count, count, int64(1))
    _logs(heard, np.float32(1e-6), HALF)
    hidden = applied(rows, layers[5])
    add_layer(hidden, heard, layers[6])
    for first, other in ((int64(0), half), (half, int64(0))):
        add_layer(hidden[first : first + half], rows[other : other + half], layers[7])
        add_layer(hidden[first : first + half], heard[other : other + half], layers[8])
    add_layer(rows, relu(hidden), layers[9])


@compiled
def first_stage(
    layers: np.ndarray,
    sharpness: float,
    basic: np.ndarray,
    nonbasic: np.ndarray,
    edges: np.ndarray,
    gains: np.ndarray,
    exponents: np.ndarray,
    formula: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (k,) logits, and the vectors of the rows and the columns. Adds its predictions to the (2, k) log `gains`."""
    k, half, count = gains.shape[1], padded(len(edges), ROWS), padded(len(nonbasic), ROWS)
    rows, columns = zeros(2 * half, basic.shape[2]), zeros(count, nonbasic.shape[1])
    effect, square = zeros(2 * half, count), zeros(2 * half, count)
    _halve(columns, nonbasic)
    for side in range(2):
        _halve(rows[side * half :], basic[side])
        for r in range(len(edges)):
            sign, i = np.float32(2 * side - 1), side * half + r
            for w in range(len(nonbasic)):
                moved = sign * edges[r, w] if sign * edges[r, w] > ZERO else ZERO
                effect[i, w], square[i, w] = moved, moved * moved
    rows = applied(relu(applied(rows, layers[0])), layers[1])
    columns = applied(relu(applied(columns, layers[2])), layers[3])
    for first in range(_EMBEDDING, len(layers) - _HEADS, _ROUND):
        _round(layers[first:], rows, columns, effect, square)

    heads, count = layers[len(layers) - _HEADS :], padded(k, ROWS)
    logits, leads, hidden = np.empty(k), zeros(count, int64(1)), zeros(count, rows.shape[1])
    for side in range(2):
        vectors = rows[side * half : side * half + count]
        predicted = applied(relu(applied(vectors, heads[0])), heads[1])
        for c in range(k):
            gains[side, c] += predicted[c, 0]
        add_layer(hidden, vectors, heads[2 + side])
    write_leads(logits, gains, exponents, formula)
    for c in range(k):
        leads[c, 0] = logits[c]
    add_layer(hidden, leads, heads[4])
    corrections = applied(relu(hidden), heads[5])
    for c in range(k):
        logits[c] = sharpness * logits[c] + corrections[c, 0]
    return logits, rows, columns
