"""What a candidate's row of the tableau says about its children. That costs a fraction of a pivot."""

import numpy as np

from expertgen.base.jit import no_alloc
from expertgen.lp.matrix import ScaledLP
from expertgen.scorer.inputs import INPUT, Scene, fraction_of, log_count, log_of
from expertgen.tree.node import AT_LOWER, AT_UPPER

_LEAST_ENTRY = 1e-7


@no_alloc
def write_row(
    matrix: ScaledLP, scene: Scene, j: int, scale: float, variables: np.ndarray, entries: np.ndarray, out: np.ndarray
) -> None:
    """The `entries` say how `j` follows these nonbasic variables."""
    n, unit, fraction = len(scene.reduced) - len(matrix.lhs), matrix.unit[j], fraction_of(matrix, scene.value, j)
    for side in range(2):
        sign, distance = 2.0 * side - 1.0, abs(side - fraction) / unit
        least, soft, capacity, near, squares, length = np.inf, 1e-9, 0.0, 0.0, 0.0, 0.0
        for place in range(len(variables)):
            q = np.int64(variables[place])
            span = scene.upper[q] - scene.lower[q] if q < n else matrix.rhs[q - n] - matrix.lhs[q - n]
            falls = scene.basis[q] == (AT_UPPER if q < n else AT_LOWER)
            speed = (-sign if falls else sign) * entries[place] / distance  # in whole ways to the child
            if span > 0.0 and abs(entries[place]) > _LEAST_ENTRY:
                squares, length = squares + min(abs(entries[place]) * unit * span, 10.0) ** 2, length + 1.0
                if speed > 0.0:
                    cost, reach = abs(scene.reduced[q]) / (speed * scale), min(speed * span, 1.0)
                    least, soft = min(least, cost), soft + 1.0 / (cost + 0.02) ** 2
                    capacity, near = capacity + reach / (1.0 + 4.0 * cost) ** 2, near + reach / (1.0 + 40.0 * cost) ** 2
        out[INPUT.penalty_down + side], out[INPUT.soft_penalty_down + side] = log_of(least), log_of(soft**-0.5)
        out[INPUT.capacity_down + side], out[INPUT.near_capacity_down + side] = log_of(capacity), log_of(near)
        out[INPUT.row_norm], out[INPUT.row_length] = log_of(np.sqrt(squares)), log_count(length)
