"""A frame's bounds, and what the rows imply about its integer variables."""

import numpy as np

from expertgen.base.jit import compiled, int64, no_alloc, unsigned
from expertgen.bnb.state import Frames, Goal
from expertgen.lp.matrix import ScaledLP, allowed_miss
from expertgen.strong.shape import activity_range

MARGIN, WIDEST = range(2)
_ROUNDS = 8  # Rows over general integers can tighten each other one step at a time for very long.
_DRIFT = 1e-12  # An activity that is updated along a dive is off by less than this share of its terms.


@compiled
def row_limits(matrix: ScaledLP, bounds: np.ndarray, is_integer: np.ndarray) -> np.ndarray:
    """(2, m): for each row a `MARGIN`, and the `WIDEST` range that one integer variable spans in it.

    The margin is all that SCIP's tolerances and our rounding can add to the row's slack. So propagation keeps every
    solution of the relaxed LP.
    """
    rows, n, limits = matrix.rows, len(is_integer), np.zeros((2, len(matrix.lhs)))
    for i in range(len(matrix.lhs)):
        limits[MARGIN, i] = allowed_miss(matrix, n + i, _largest_finite(matrix.lhs[i], matrix.rhs[i]))
        for p in range(rows.start[i], rows.start[i + 1]):
            j, entry = int64(rows.index[p]), abs(rows.value[p])
            size = _largest_finite(bounds[0, j], bounds[1, j])
            limits[MARGIN, i] += entry * (allowed_miss(matrix, j, size) + _DRIFT * size)
            if is_integer[j] and entry > 0.0:
                limits[WIDEST, i] = max(limits[WIDEST, i], entry * (bounds[1, j] - bounds[0, j]))
    return limits


@no_alloc
def _largest_finite(lower: float, upper: float) -> float:
    return max(abs(lower) if lower > -np.inf else 0.0, abs(upper) if upper < np.inf else 0.0)


@no_alloc
def find_activities(matrix: ScaledLP, frames: Frames, frame: int) -> None:
    lower, upper, activity = frames.bounds[frame, 0], frames.bounds[frame, 1], frames.activity[frame]
    for i in range(len(matrix.lhs)):
        activity[0, i], activity[1, i] = activity_range(matrix.rows, lower, upper, i)
        frames.stale[frame, i] = True


@no_alloc
def change_bound(matrix: ScaledLP, frames: Frames, frame: int, j: int, side: int, bound: float) -> None:
    """Tighten the lower (0) or upper (1) bound. An activity that is infinite stays so."""
    columns, activity, stale = matrix.columns, frames.activity[frame], frames.stale[frame]
    change, frames.bounds[frame, side, j] = bound - frames.bounds[frame, side, j], bound
    for p in range(unsigned(columns.start[j]), unsigned(columns.start[j + 1] if abs(change) < np.inf else 0)):
        i, entry = columns.index[p], columns.value[p]
        activity[unsigned((entry > 0.0) == (side == 1)), i] += entry * change
        stale[i] = True


@no_alloc
def _propagate_row(matrix: ScaledLP, goal: Goal, frames: Frames, frame: int, i: int, slack: float, at: int) -> bool:
    """Hold each integer variable to this slack, from its share of the least (0) or most (1) activity."""
    rows, bounds, has_changed = matrix.rows, frames.bounds[frame], False
    for p in range(unsigned(rows.start[i]), unsigned(rows.start[i + 1])):
        j, entry = rows.index[p], rows.value[p]
        if abs(entry) * (bounds[1, j] - bounds[0, j]) > slack and goal.is_integer[j]:
            move, side = (
                np.floor(slack * matrix.unit[j] / abs(entry)) / matrix.unit[j],
                int64((entry > 0.0) == (at == 0)),
            )
            change_bound(matrix, frames, frame, int64(j), side, bounds[0, j] + move if side else bounds[1, j] - move)
            has_changed = True
    return has_changed


@no_alloc
def propagate(matrix: ScaledLP, goal: Goal, frames: Frames, frame: int) -> bool:
    """False if some row cannot hold."""
    activity, stale, limits = frames.activity[frame], frames.stale[frame], goal.row_limits
    for _ in range(_ROUNDS):
        has_changed = False
        for i in range(len(stale)):
            if stale[i]:
                stale[i] = False
                for at in range(2):
                    slack = activity[1, i] - matrix.lhs[i] if at else matrix.rhs[i] - activity[0, i]
                    slack += limits[MARGIN, i]
                    if slack < 0.0:
                        return False
                    if slack < limits[WIDEST, i]:
                        has_changed |= _propagate_row(matrix, goal, frames, frame, i, slack, at)
        if not has_changed:
            break
    return True
