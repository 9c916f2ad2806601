"""Products and activations in float32. Sums keep their order, so a student's trees do not depend on a BLAS.

A matrix of layers' inputs or outputs has its rows padded to a multiple of 4, and an output's columns to one of 32.
"""

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.vectors import HAS_WIDE_REGISTERS, LANES, load, store

BLOCK = 2 * LANES
ROWS = 4
ZERO, ONE, HALF = np.float32(0), np.float32(1), np.float32(0.5)
_LOG_2 = np.float32(np.log(2))
_EXP = tuple(np.float32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1, 1))
_LOG = tuple(np.float32(2 / odd) for odd in (9, 7, 5, 3, 1))


@no_alloc
def fast_exp(x: np.float32) -> np.float32:
    """For arguments within ±80. Unlike the library's, it is vectorised in a loop."""
    twos = np.floor(x / _LOG_2 + HALF)
    rest, total = x - twos * _LOG_2, ZERO
    for coefficient in _EXP:
        total = total * rest + coefficient
    return total * np.int32((np.int32(twos) + 127) << 23).view(np.float32)


@no_alloc
def fast_log(x: np.float32) -> np.float32:
    """For normal positive arguments."""
    bits = np.float32(x).view(np.int32)
    twos = np.int32(bits - 0x3F3504F3) >> 23  # leaves a factor between √½ and √2
    factor = np.int32(bits - (twos << 23)).view(np.float32)
    ratio, total = (factor - ONE) / (factor + ONE), ZERO
    for coefficient in _LOG:
        total = total * (ratio * ratio) + coefficient
    return total * ratio + np.float32(twos) * _LOG_2


@no_alloc
def add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, terms: int, down: int, along: int) -> None:
    """`out += L @ right[:terms]`, where `L[i, t]` is the entry `i · down + t · along` of `left`."""
    flat, far = left.flat, np.uint64(down)
    for i in range(0, len(out), ROWS):
        for j in range(0, out.shape[1], BLOCK if HAS_WIDE_REGISTERS else LANES):
            a0, a1, a2, a3 = load(out, i, j), load(out, i + 1, j), load(out, i + 2, j), load(out, i + 3, j)
            h = j + LANES if HAS_WIDE_REGISTERS else j  # Otherwise the `b` are not stored, and so not computed.
            b0, b1, b2, b3 = load(out, i, h), load(out, i + 1, h), load(out, i + 2, h), load(out, i + 3, h)
            for t in range(terms):
                low, high, at = load(right, t, j), load(right, t, h), np.uint64(i * down + t * along)
                x0, x1, x2, x3 = flat[at], flat[at + far], flat[at + far + far], flat[at + far + far + far]
                a0, a1, a2, a3 = a0 + low * x0, a1 + low * x1, a2 + low * x2, a3 + low * x3
                b0, b1, b2, b3 = b0 + high * x0, b1 + high * x1, b2 + high * x2, b3 + high * x3
            for row, (first, second) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
                store(out, i + row, j, first)
                if HAS_WIDE_REGISTERS:
                    store(out, i + row, h, second)


@inner
def zeros(rows: int, columns: int) -> np.ndarray:
    return np.zeros((rows, columns), np.float32)


@no_alloc
def add_layer(out: np.ndarray, x: np.ndarray, layer: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(0, out.shape[1], LANES):
            store(out, i, j, load(out, i, j) + load(layer, len(layer) - 1, j))
    add_product(out, x, layer, x.shape[1], x.shape[1], int64(1))


@inner
def applied(x: np.ndarray, layer: np.ndarray) -> np.ndarray:
    out = zeros(len(x), layer.shape[1])
    add_layer(out, x, layer)
    return out


@inner
def relu(x: np.ndarray) -> np.ndarray:
    """In place."""
    flat = x.flat
    for i in range(x.size):
        flat[i] = ZERO if flat[i] < ZERO else flat[i]
    return x
