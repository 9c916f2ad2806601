"""Mean gains per unit of change, in the LP's own units.

A table is `(n + 1, 2, 2)`: for each variable its `MEAN` and its `COUNT`, each down and up. The last line has those
of all variables together, which stand in where a variable has no observation.
"""

import numpy as np

from expertgen.base.jit import compiled, no_alloc

MEAN, COUNT = range(2)


def new_table(variables: int) -> np.ndarray:
    table = np.zeros((variables + 1, 2, 2))
    table[-1, MEAN] = 1.0
    return table


def table_of(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From these (n, 2) values."""
    table, total = new_table(len(means)), counts.sum(axis=0)
    table[:-1, MEAN], table[:-1, COUNT], table[-1, COUNT] = means, counts, total
    np.divide((means * counts).sum(axis=0), total, out=table[-1, MEAN], where=total > 0)
    return table


@no_alloc
def observe(table: np.ndarray, j: int, side: int, rate: float, is_least: bool) -> None:
    """A rate that `is_least` is that of a child which stopped at the gap, so it never lowers a mean."""
    for line in (j, len(table) - 1):
        mean, count = table[line, MEAN, side], table[line, COUNT, side] + 1.0
        observed = max(rate, mean) if is_least and count > 1.0 else rate
        table[line, MEAN, side], table[line, COUNT, side] = mean + (observed - mean) / count, count


@compiled
def observe_all(table: np.ndarray, variables: np.ndarray, gains: np.ndarray, distances: np.ndarray, gap: float) -> None:
    """Take in the (k, 2) gains, each up to the gap. One that is NaN, or infinite even so, says nothing about a rate."""
    for k in range(len(variables)):
        for side in range(2):
            gain = gap if gains[k, side] >= gap else gains[k, side]
            if gain < np.inf:
                observe(table, variables[k], side, max(gain, 0.0) / distances[k, side], gain == gap)


@no_alloc
def rate_of(table: np.ndarray, j: int, side: int) -> float:
    return table[j if table[j, COUNT, side] > 0.0 else len(table) - 1, MEAN, side]


@compiled
def unreliable(
    table: np.ndarray, variables: np.ndarray, scores: np.ndarray, reliability: float, most: int
) -> np.ndarray:
    """The ascending positions of the variables with too few observations on a side, up to the `most` best ones."""
    found, count = np.empty(len(variables), np.int64), 0
    for k, j in enumerate(variables):
        if min(table[j, COUNT, 0], table[j, COUNT, 1]) < reliability:
            found[count], count = k, count + 1
    while count > most:
        worst, count = 0, count - 1
        for place in range(count + 1):
            worst = place if scores[found[place]] <= scores[found[worst]] else worst
        for place in range(worst, count):
            found[place] = found[place + 1]
    return found[:count]


def rates_of(table: np.ndarray, variables: np.ndarray, otherwise: np.ndarray | None = None) -> np.ndarray:
    """(k, 2): `rate_of`, or with other values for the variables that have no observation."""
    lines = table.take(variables, axis=0)
    return np.where(lines[:, COUNT], lines[:, MEAN], table[-1, MEAN] if otherwise is None else otherwise)
