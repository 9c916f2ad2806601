"""The tableau network's forward pass for one node, compiled. A test holds it equal to `TableauNet.forward`.

Sums keep their order on every processor, so a student builds the same trees everywhere.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, step, whole
from expertgen.base.vectors import LANES, load, store

BLOCK = 2 * LANES
"""The width of a layer is padded to a multiple of this."""

EMBEDDING, ROUND, HEADS = 4, 10, 5
"""How many layers come before the rounds, in each, and after them."""

_ROWS = 4  # of a product that are summed together
_ZERO, _ONE, _HALF = np.float32(0), np.float32(1), np.float32(0.5)
_LOG_2 = np.float32(np.log(2))
_EXP = tuple(np.float32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1, 1))
_LOG = tuple(np.float32(2 / odd) for odd in (9, 7, 5, 3, 1))


class Weights(NamedTuple):
    """A layer with two inputs side by side is stored as two, of which the first has the bias."""

    layers: np.ndarray  # (layers, most inputs + 1, padded width) float32, in the order of use; the bias is last
    lead: np.ndarray  # (padded width,): the weights of a candidate's lead in the correction
    sharpness: float


@step
def _exp(x: np.float32) -> np.float32:
    """For arguments within ±80. Unlike the library's, it is vectorised in a loop."""
    twos = np.floor(x / _LOG_2 + _HALF)
    rest, total = x - twos * _LOG_2, _ZERO
    for coefficient in _EXP:
        total = total * rest + coefficient
    return total * np.int32((np.int32(twos) + 127) << 23).view(np.float32)


@step
def _log(x: np.float32) -> np.float32:
    """For normal positive arguments."""
    bits = np.float32(x).view(np.int32)
    twos = np.int32(bits - 0x3F3504F3) >> 23  # leaves a factor between √½ and √2
    factor = np.int32(bits - (twos << 23)).view(np.float32)
    ratio, total = (factor - _ONE) / (factor + _ONE), _ZERO
    for coefficient in _LOG:
        total = total * (ratio * ratio) + coefficient
    return total * ratio + np.float32(twos) * _LOG_2


@step
def _add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, terms: int, down: int, along: int) -> None:
    """`out += L @ right[:terms]`, where `L[i, t]` is the entry `i · down + t · along` of `left`."""
    flat, far = left.flat, np.uint64(down)
    for i in range(0, len(out), _ROWS):
        for j in range(0, out.shape[1], BLOCK):
            a0, a1, a2, a3 = load(out, i, j), load(out, i + 1, j), load(out, i + 2, j), load(out, i + 3, j)
            h = j + LANES
            b0, b1, b2, b3 = load(out, i, h), load(out, i + 1, h), load(out, i + 2, h), load(out, i + 3, h)
            for t in range(terms):
                low, high, at = load(right, t, j), load(right, t, h), np.uint64(i * down + t * along)
                x0, x1, x2, x3 = flat[at], flat[at + far], flat[at + far + far], flat[at + far + far + far]
                a0, a1, a2, a3 = a0 + low * x0, a1 + low * x1, a2 + low * x2, a3 + low * x3
                b0, b1, b2, b3 = b0 + high * x0, b1 + high * x1, b2 + high * x2, b3 + high * x3
            for row, (first, second) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
                store(out, i + row, j, first)
                store(out, i + row, h, second)


@inner
def _zeros(rows: int, columns: int) -> np.ndarray:
    return np.zeros((rows, columns), np.float32)


@step
def _add_layer(out: np.ndarray, x: np.ndarray, layer: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(0, out.shape[1], LANES):
            store(out, i, j, load(out, i, j) + load(layer, len(layer) - 1, j))
    _add_product(out, x, layer, x.shape[1], x.shape[1], whole(1))


@inner
def _layer(x: np.ndarray, layer: np.ndarray) -> np.ndarray:
    out = _zeros(len(x), layer.shape[1])
    _add_layer(out, x, layer)
    return out


@inner
def _relu(x: np.ndarray) -> np.ndarray:
    """In place. NaN stays."""
    flat = x.flat
    for i in range(x.size):
        flat[i] = _ZERO if flat[i] < _ZERO else flat[i]
    return x


@step
def _halve(out: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(x)):
        for j in range(x.shape[1]):
            out[i, j] = _HALF * x[i, j]


@step
def _logs(x: np.ndarray, shift: np.float32, scale: np.float32) -> None:
    flat = x.flat
    for i in range(x.size):
        flat[i] = scale * _log(flat[i] + shift) + _ZERO * flat[i]  # The last term hands on a NaN.


@inner
def _round(layers: np.ndarray, rows: np.ndarray, columns: np.ndarray, effect: np.ndarray, square: np.ndarray) -> None:
    (count, width), half = columns.shape, len(rows) // 2
    pushed = _zeros(count, width)
    _add_product(pushed, effect, _relu(_layer(rows, layers[0])), len(rows), whole(1), count)
    _logs(pushed, _ONE, _ONE)
    hidden = _layer(columns, layers[1])
    _add_layer(hidden, pushed, layers[2])
    _add_layer(columns, _relu(hidden), layers[3])

    said, heard = _layer(columns, layers[4]), _zeros(len(rows), width)
    flat, limit = said.flat, np.float32(12)
    for i in range(said.size):
        flat[i] = _exp(min(max(flat[i], -limit), limit)) + _ZERO * flat[i]
    _add_product(heard, square, said, count, count, whole(1))
    _logs(heard, np.float32(1e-6), _HALF)
    hidden = _layer(rows, layers[5])
    _add_layer(hidden, heard, layers[6])
    for own, other in ((whole(0), half), (half, whole(0))):
        _add_layer(hidden[own : own + half], rows[other : other + half], layers[7])
        _add_layer(hidden[own : own + half], heard[other : other + half], layers[8])
    _add_layer(rows, _relu(hidden), layers[9])


@step
def _padded(count: int) -> int:
    return (count + _ROWS - 1) // _ROWS * _ROWS


@compiled
def forward(
    weights: Weights,
    basic: np.ndarray,
    nonbasic: np.ndarray,
    edges: np.ndarray,
    estimates: np.ndarray,
    exponents: np.ndarray,
    formula: np.ndarray,
) -> np.ndarray:
    """(k,) logits. The arrays are an example's, and `estimates` (2, k) is what the predicted log gains add to."""
    layers, k, half, count = weights.layers, estimates.shape[1], _padded(len(edges)), _padded(len(nonbasic))
    rows, columns = _zeros(2 * half, basic.shape[2]), _zeros(count, nonbasic.shape[1])
    effect, square = _zeros(2 * half, count), _zeros(2 * half, count)
    _halve(columns, nonbasic)
    for side in range(2):
        _halve(rows[side * half :], basic[side])
        for r in range(len(edges)):
            sign, i = np.float32(2 * side - 1), side * half + r
            for w in range(len(nonbasic)):
                moved = sign * edges[r, w] if sign * edges[r, w] > _ZERO else _ZERO
                effect[i, w], square[i, w] = moved, moved * moved
    rows = _layer(_relu(_layer(rows, layers[0])), layers[1])
    columns = _layer(_relu(_layer(columns, layers[2])), layers[3])
    for first in range(EMBEDDING, len(layers) - HEADS, ROUND):
        _round(layers[first:], rows, columns, effect, square)

    heads, down, up = layers[len(layers) - HEADS :], rows[: _padded(k)], rows[half : half + _padded(k)]
    downs, ups = _layer(_relu(_layer(down, heads[0])), heads[1]), _layer(_relu(_layer(up, heads[0])), heads[1])
    logits, best = np.empty(k), -np.inf
    for c in range(k):
        g0, g1 = min(downs[c, 0] + estimates[0, c], formula[2]), min(ups[c, 0] + estimates[1, c], formula[2])
        logits[c] = formula[0] * min(g0, g1) + formula[1] * max(g0, g1)
        logits[c] += exponents[0, c] * g0 + exponents[1, c] * g1 + _ZERO * (downs[c, 0] + ups[c, 0])
        best = max(best, logits[c])
    hidden = _layer(down, heads[2])
    _add_layer(hidden, up, heads[3])
    for c in range(k):
        for h in range(hidden.shape[1]):
            hidden[c, h] += (logits[c] - best) * weights.lead[h]
    corrections = _layer(_relu(hidden), heads[4])
    for c in range(k):
        logits[c] = weights.sharpness * (logits[c] - best) + corrections[c, 0]
    return logits
