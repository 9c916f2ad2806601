"""The core's peak: float32 multiply-adds a second, on vectors that never leave the registers."""

import time

import numpy as np

from expertgen.base.jit import compiled
from expertgen.base.vectors import LANES, most, singles

_CHAINS, _ROUNDS = 12, 20_000_000


@compiled
def _chains(rounds: int, factor: float, term: float) -> float:
    """Enough independent sums to hide the latency of two pipelines."""
    a, b, c, d, e, f = singles(1.0), singles(2.0), singles(3.0), singles(4.0), singles(5.0), singles(6.0)
    g, h, i, j, k, m = singles(7.0), singles(8.0), singles(9.0), singles(10.0), singles(11.0), singles(12.0)
    x, y = singles(factor), singles(term)
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y, f * x + y
        g, h, i, j, k, m = g * x + y, h * x + y, i * x + y, j * x + y, k * x + y, m * x + y
    return most(a + b + c + d + e + f + g + h + i + j + k + m)


def products_a_second() -> float:
    """The best of ten runs."""
    best = np.inf
    for _ in range(10):
        began = time.perf_counter()
        _chains(_ROUNDS, 0.999, 0.001)
        best = min(best, time.perf_counter() - began)
    return _ROUNDS * _CHAINS * LANES / best
