"""What one step of each child would cost, and which bounds it would break."""

import numpy as np

from expertgen.base.jit import inner, no_alloc
from expertgen.base.vectors import LANES, greater, load, most, padded, store, where
from expertgen.features.columns import BASIC
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.bits import add, fill
from expertgen.lp.matrix import ScaledLP
from expertgen.strong.shape import activity_range

LEAST, MOST = 1e-3, 1e3  # of a gain in the node's unit, and of any other feature on a logarithmic scale

_FLIPS = 8


@no_alloc
def clipped_log(value: float) -> float:
    return np.log(min(max(value, LEAST), MOST))


@no_alloc
def _long_step(
    edges: np.ndarray, r: int, sign: float, far: float, prices: np.ndarray, rates: np.ndarray, moved: np.ndarray
) -> float:
    """The cost of moving row `r` by `far` through its cheapest columns, with no regard for the other rows.

    `rates` (1, W padded) has their effects for a price, and is used up. `moved` receives how far each row goes.
    """
    fill(moved, 0.0)
    cost = 0.0
    for _ in range(_FLIPS):
        largest = load(rates, 0, 0)
        for w in range(LANES, rates.shape[1], LANES):
            largest = greater(largest, load(rates, 0, w))
        rate, best = most(largest), 0
        if not rate > 1e-12:
            return np.inf
        while rates[0, best] < rate:
            best += 1
        length = min(far / (sign * edges[best, r]), prices[1, best])
        add(moved, length, edges[best])
        cost, far, rates[0, best] = cost + length * prices[0, best], far - length * sign * edges[best, r], 0.0
        if far < 1e-9:
            break
    return cost


@no_alloc
def _violation(moved: np.ndarray, rooms: np.ndarray, best: np.ndarray) -> tuple[float, float]:
    """The squares of the bounds' violations, and what the worst would cost to mend. `moved` is used up."""
    squares = mending = load(moved, 0, 0) * 0.0
    for i in range(0, moved.shape[1], LANES):
        below, above = load(moved, 0, i) * -1.0 - load(rooms, 0, i), load(moved, 0, i) - load(rooms, 1, i)
        excess = greater(below, above)
        cost = excess / where(below > above, load(best, 1, i), load(best, 0, i))
        squares = squares + where(excess > 1e-7, excess * excess, 0.0)
        mending = greater(mending, where(excess > 1e-7, cost, 0.0))
    store(moved, 0, 0, squares)
    square = 0.0
    for lane in range(LANES):
        square += moved[0, lane]
    return square, most(mending)


@inner
def long_steps(
    edges: np.ndarray, distance: np.ndarray, rooms: np.ndarray, best: np.ndarray, prices: np.ndarray, out: np.ndarray
) -> None:
    """Five features of each child. `edges` is (W, R padded); `prices` (2, W) has prices and reaches."""
    moved, rates = np.empty((1, edges.shape[1])), np.zeros((1, padded(len(edges) + 1, LANES)))
    signed = np.empty(len(edges))
    for r in range(distance.shape[1]):
        for w in range(len(edges)):
            signed[w] = edges[w, r] / (prices[0, w] + 1e-6)
        for side in range(2):
            sign = 2.0 * side - 1.0
            for w in range(len(edges)):
                rates[0, w] = sign * signed[w]
            cost = _long_step(edges, r, sign, distance[side, r], prices, rates, moved[0])
            square, mending = _violation(moved, rooms, best)
            features = out[side, r]
            features[BASIC.long_step], features[BASIC.long_step_is_feasible] = clipped_log(cost), square == 0.0
            features[BASIC.long_step_violation] = clipped_log(np.sqrt(square))
            features[BASIC.second_step], features[BASIC.two_steps] = clipped_log(mending), clipped_log(cost + mending)


@inner
def conflicts(matrix: ScaledLP, start: FactoredBasis, candidates: np.ndarray, out: np.ndarray) -> None:
    """How much of a row's range a branching uses up, and how far it would violate rows if nothing else moved."""
    m = len(matrix.lhs)
    n = len(start.value) - m
    spare = np.full((2, m), np.nan)  # how far the bounds let a row's activity stay above lhs, and below rhs
    for r, j in enumerate(candidates):
        unit = matrix.unit[j]
        down = np.floor(start.value[j] * unit) / unit
        for side in range(2):
            target, conflict, excess = down + side / unit, 0.0, 0.0
            for p in range(matrix.columns.start[j], matrix.columns.start[j + 1]):
                i, a = matrix.columns.index[p], matrix.columns.value[p]
                if np.isnan(spare[0, i]):
                    least, most = activity_range(matrix.rows, start.lower, start.upper, i)
                    spare[0, i], spare[1, i] = most - matrix.lhs[i], matrix.rhs[i] - least
                rises = (a > 0.0) == (side == 1)
                used = abs(a * (target - (start.lower[j] if side else start.upper[j])))
                if spare[np.int64(rises), i] < np.inf:
                    conflict = max(conflict, used / max(spare[np.int64(rises), i], 1e-9))
                slack = matrix.rhs[i] + start.value[n + i] if rises else -start.value[n + i] - matrix.lhs[i]
                excess += max(abs(target - start.value[j]) - slack / abs(a), 0.0) * unit
            features = out[side, r]
            features[BASIC.row_conflict], features[BASIC.row_excess] = 2.0 * min(conflict, 1.0), np.log1p(excess)
            features[BASIC.is_infeasible] = 2.0 * (conflict > 1.0 + 1e-7)
