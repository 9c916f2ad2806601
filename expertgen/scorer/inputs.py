"""What the scorer sees of a node and of each candidate, without any solve.

All of it follows from what a `Node` has, and none of it depends on the model's units. Gains and costs are shares of the
scene's `scale`, mostly as logarithms.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.columns import numbered
from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.layers import fast_log
from expertgen.lp.matrix import ScaledLP
from expertgen.tree.node import BASIC

_OF_THE_NODE = "depth candidates free_integers cheap_integers very_cheap_integers gap_beyond_scale"
_OF_A_CANDIDATE = """lead place fractionality is_binary domain cost cost_sign relative_cost entries tight_rows
    shared_rows equations dual_weight shared_dual_weight share_of_rows least_gain most_gain row_norm row_length
    looked_ahead"""
_OF_A_CHILD = """distance pseudocost conflict propagation gain linear_gain remaining closes penalty soft_penalty
    capacity near_capacity more_candidates more_cheap_integers more_very_cheap_integers next_least_gain next_most_gain
    next_gains next_fractionality"""

INPUT = numbered(" ".join([_OF_THE_NODE, _OF_A_CANDIDATE, *(f"{name}_down {name}_up" for name in _OF_A_CHILD.split())]))
"""A child's input is at `INPUT.NAME_down + side`. One that a policy cannot give stays 0. Their number is a multiple
of `layers.ROWS`."""

WIDEST_GAP = 100.0  # in mean gains
_SPARE_BELOW, _SPARE_ABOVE, _LARGEST_TERM, _FREE, _CANDIDATES, _MASS = range(6)


class Scene(NamedTuple):
    """A solved LP, scaled as in `ScaledLP`."""

    lower: np.ndarray  # (n,) or longer, as the next two
    upper: np.ndarray
    value: np.ndarray
    reduced: np.ndarray  # (n + m,)
    basis: np.ndarray  # (n + m,) int8
    candidates: np.ndarray  # (k,)
    depth: int
    gap: float  # A child that gains this much is closed.


@no_alloc
def log_of(share: float) -> float:
    return float(fast_log(np.float32(min(max(share, 1e-3), 1e2))))


@no_alloc
def log_count(count: float) -> float:
    return float(fast_log(np.float32(1.0 + count)))


@no_alloc
def fraction_of(matrix: ScaledLP, value: np.ndarray, j: int) -> float:
    return value[j] * matrix.unit[j] - np.floor(value[j] * matrix.unit[j])


@no_alloc
def cheap_integers(matrix: ScaledLP, scene: Scene, scale: float) -> tuple[float, float, float]:
    """The log counts of the integer variables that are free, and softly of those whose step costs less than `scale`
    and than a quarter of it. These are what the subtree can still branch on."""
    free = cheap = very_cheap = 0.0
    for j in matrix.integers:
        if scene.lower[j] < scene.upper[j]:
            share = abs(scene.reduced[j]) / (matrix.unit[j] * scale)
            free, cheap, very_cheap = (
                free + 1.0,
                cheap + max(1.0 - share, 0.0),
                very_cheap + max(1.0 - 4.0 * share, 0.0),
            )
    return log_count(free), log_count(cheap), log_count(very_cheap)


@no_alloc
def _sum_up_row(matrix: ScaledLP, scene: Scene, i: int, row: np.ndarray) -> None:
    least = most = 0.0
    for p in range(matrix.rows.start[i], matrix.rows.start[i + 1]):
        a, j = matrix.rows.value[p], matrix.rows.index[p]
        low, high = a * scene.lower[j], a * scene.upper[j]
        least, most = least + min(low, high), most + max(low, high)
        row[_LARGEST_TERM], row[_FREE] = max(row[_LARGEST_TERM], abs(high - low)), row[_FREE] + (low != high)
    row[_SPARE_BELOW], row[_SPARE_ABOVE] = most - matrix.lhs[i], matrix.rhs[i] - least


@no_alloc
def _write_conflicts(matrix: ScaledLP, scene: Scene, j: int, rows: np.ndarray, out: np.ndarray) -> None:
    """The largest share of a row's range that each child uses up, and the variables in rows that then propagate."""
    columns, floor = matrix.columns, np.floor(scene.value[j] * matrix.unit[j])
    steps = scene.upper[j] - floor / matrix.unit[j], (floor + 1.0) / matrix.unit[j] - scene.lower[j]
    for side in range(2):
        conflict = touched = 0.0
        for p in range(columns.start[j], columns.start[j + 1]):
            row, a = rows[columns.index[p]], columns.value[p]
            if row[_FREE] == 0.0:
                _sum_up_row(matrix, scene, int64(columns.index[p]), row)
            spare, used = row[_SPARE_ABOVE if (a > 0.0) == (side == 1) else _SPARE_BELOW], abs(a) * steps[side]
            if spare < np.inf and used < np.inf:
                conflict = max(conflict, used / max(spare, 1e-9))
                touched += (row[_FREE] - 1.0) * (spare - used < row[_LARGEST_TERM] * (1.0 - 1e-6))
        out[INPUT.conflict_down + side], out[INPUT.propagation_down + side] = log_of(conflict), log_count(touched)


@no_alloc
def _write_column(matrix: ScaledLP, scene: Scene, j: int, scale: float, rows: np.ndarray, out: np.ndarray) -> None:
    columns, n, unit = matrix.columns, len(scene.reduced) - len(matrix.lhs), matrix.unit[j]
    fraction = fraction_of(matrix, scene.value, j)
    fractionality = min(fraction, 1.0 - fraction)
    tight = shared = equations = weight = shared_weight = share = 0.0
    for p in range(columns.start[j], columns.start[j + 1]):
        i, size = int64(columns.index[p]), abs(columns.value[p]) / unit
        if scene.basis[n + i] != BASIC:
            dual = abs(scene.reduced[n + i]) * size
            tight, weight, equations = tight + 1.0, weight + dual, equations + (matrix.lhs[i] == matrix.rhs[i])
            if rows[i, _CANDIDATES] > 1.0:
                shared, shared_weight = shared + 1.0, shared_weight + dual
                share += size * fractionality / max(rows[i, _MASS], 1e-300)
    out[INPUT.fractionality], out[INPUT.is_binary] = fractionality, (scene.upper[j] - scene.lower[j]) * unit < 1.5
    out[INPUT.cost], out[INPUT.cost_sign] = log_of(abs(matrix.cost[j]) / (unit * scale)), np.sign(matrix.cost[j])
    out[INPUT.entries] = log_count(float(columns.start[j + 1] - columns.start[j]))
    out[INPUT.tight_rows], out[INPUT.shared_rows] = log_count(tight), log_count(shared)
    out[INPUT.equations], out[INPUT.share_of_rows] = equations / max(tight, 1.0), log_count(share)
    out[INPUT.dual_weight], out[INPUT.shared_dual_weight] = log_of(weight / scale), log_of(shared_weight / scale)
    out[INPUT.distance_down], out[INPUT.distance_up] = log_of(fraction), log_of(1.0 - fraction)


@no_alloc
def scale_of(gap: float, gains: np.ndarray, listed: np.ndarray) -> float:
    """The gap, unless that is so wide that it says nothing. `gains` is (k, 2), and scaled as the gap is."""
    total, count = 0.0, 0
    for k in listed:
        for side in range(2):
            gain = min(gains[k, side], gap)
            total, count = (total + max(gain, 0.0), count + 1) if gain < np.inf else (total, count)
    return max(min(gap, WIDEST_GAP * total / max(count, 1)), 1e-6 * min(gap, 1.0), 1e-12)


@no_alloc
def write_gains(gains: np.ndarray, gap: float, scale: float, out: np.ndarray) -> None:
    """From the policy's own (2,) gains, which may be estimates."""
    for side in range(2):
        share = min(max(gains[side], 0.0) / scale, 1.0)
        out[INPUT.gain_down + side], out[INPUT.linear_gain_down + side] = log_of(share), share
        out[INPUT.remaining_down + side] = fast_log(np.float32(1.05 - share))
        out[INPUT.closes_down + side] = gains[side] >= gap
    out[INPUT.least_gain] = min(out[INPUT.gain_down], out[INPUT.gain_up])
    out[INPUT.most_gain] = max(out[INPUT.gain_down], out[INPUT.gain_up])


@inner
def write_candidates(
    matrix: ScaledLP, scene: Scene, listed: np.ndarray, rates: np.ndarray, scale: float, out: np.ndarray
) -> None:
    """A row of `out` for each of the `listed` positions. `rates` has the (k, 2) pseudocosts."""
    rows, columns, costs = np.zeros((len(matrix.lhs), 6)), matrix.columns, 1e-300
    for j in scene.candidates:
        fraction = fraction_of(matrix, scene.value, j)
        costs += abs(matrix.cost[j]) / matrix.unit[j] / len(scene.candidates)
        for p in range(columns.start[j], columns.start[j + 1]):
            rows[columns.index[p], _CANDIDATES] += 1.0
            rows[columns.index[p], _MASS] += abs(columns.value[p]) / matrix.unit[j] * min(fraction, 1.0 - fraction)
    free, cheap, very_cheap = cheap_integers(matrix, scene, scale)
    for place, k in enumerate(listed):
        j, own = scene.candidates[k], out[place]
        own[INPUT.free_integers], own[INPUT.cheap_integers], own[INPUT.very_cheap_integers] = free, cheap, very_cheap
        own[INPUT.candidates], own[INPUT.gap_beyond_scale] = log_count(float(len(rates))), log_of(scene.gap / scale)
        own[INPUT.depth], own[INPUT.place] = log_count(float(scene.depth)), log_count(float(place))
        own[INPUT.domain] = log_of((scene.upper[j] - scene.lower[j]) * matrix.unit[j])
        own[INPUT.relative_cost] = log_of(abs(matrix.cost[j]) / matrix.unit[j] / costs)
        _write_column(matrix, scene, j, scale, rows, own)
        _write_conflicts(matrix, scene, j, rows, own)
        for side in range(2):
            gain = rates[k, side] * abs(side - fraction_of(matrix, scene.value, j)) / matrix.cost_unit
            own[INPUT.pseudocost_down + side] = log_of(gain / scale)
