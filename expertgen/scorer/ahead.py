"""What a teacher sees in the children of its best candidates. These solves are inputs only, so nothing checks them."""

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.pointers import keep, pointer_to, value_at
from expertgen.lp import simplex
from expertgen.lp.basis import FactoredBasis, fractional
from expertgen.lp.claims import NO_LIMIT, OPTIMAL, TOTAL, Answer, Child
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.nonbasics import REDUCED
from expertgen.lp.workspace import Workspace, new_workspace, restart
from expertgen.scorer.inputs import INPUT, Scene, cheap_integers, fraction_of, log_count, log_of

_LEAST = 1e-3  # of the gap that a child leaves


@no_alloc
def _child(matrix: ScaledLP, start: FactoredBasis, j: int, side: int) -> Child:
    bound = (np.floor(start.value[j] * matrix.unit[j]) + side) / matrix.unit[j]
    lower, upper = (bound, start.upper[j]) if side else (start.lower[j], bound)
    return Child(j, lower, upper, np.inf, NO_LIMIT, j >= 0, np.inf)


@inner
def _scene_of(
    matrix: ScaledLP, start: FactoredBasis, workspace: Workspace, answer: Answer, child: Child, gap: float
) -> Scene:
    """Of the child that was solved last, without its rows."""
    point, n = answer.point, len(matrix.cost) - len(matrix.lhs)
    lower, upper, value, reduced, solution = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        lower[j], upper[j], value[j] = start.lower[j], start.upper[j], start.value[j]
        reduced[j] = workspace.nonbasics.table[j, REDUCED]
    lower[child.variable], upper[child.variable] = child.lower, child.upper
    for k in range(point.count[0]):
        value[point.index[k]] = point.value[k]
    for j in range(n):
        solution[j] = value[j] * matrix.unit[j]
    return Scene(
        lower, upper, value, reduced, np.empty(0, np.int8), fractional(value_at(matrix), solution), int64(0), gap
    )


@no_alloc
def _write_child(matrix: ScaledLP, child: Scene, side: int, rates: np.ndarray, out: np.ndarray) -> None:
    _, cheap, very_cheap = cheap_integers(matrix, child, child.gap)
    out[INPUT.more_candidates_down + side] = log_count(float(len(child.candidates))) - out[INPUT.candidates]
    out[INPUT.more_cheap_integers_down + side] = cheap - out[INPUT.cheap_integers]
    out[INPUT.more_very_cheap_integers_down + side] = very_cheap - out[INPUT.very_cheap_integers]
    least = most = 0.0 if len(child.candidates) else 1.0
    total = squares = 0.0
    for j in child.candidates:
        fraction = fraction_of(matrix, child.value, j)
        down = min(max(rates[j, 0] * fraction / child.gap, _LEAST), 1.0)
        up = min(max(rates[j, 1] * (1.0 - fraction) / child.gap, _LEAST), 1.0)
        total, squares = total + np.sqrt(down * up), squares + fraction * (1.0 - fraction)
        if down * up > least * most * (1.0 + 1e-6):
            least, most = min(down, up), max(down, up)
    out[INPUT.next_least_gain_down + side], out[INPUT.next_most_gain_down + side] = log_of(least), log_of(most)
    out[INPUT.next_gains_down + side], out[INPUT.next_fractionality_down + side] = (
        log_of(total),
        log_count(4.0 * squares),
    )


@inner
def _rates(matrix: ScaledLP, scene: Scene, listed: np.ndarray, gains: np.ndarray, scale: float) -> np.ndarray:
    """(n, 2): the listed candidates' gains per unit, and their mean for every other variable."""
    rates, own = np.empty((len(matrix.cost) - len(matrix.lhs), 2)), np.empty(len(listed))
    for side in range(2):
        mean = 0.0
        for place, k in enumerate(listed):
            own[place] = min(gains[k, side], scale) / abs(side - fraction_of(matrix, scene.value, scene.candidates[k]))
            mean += own[place] / len(listed)
        for j in matrix.integers:
            rates[j, side] = mean
        for place, k in enumerate(listed):
            rates[scene.candidates[k], side] = own[place]
    return rates


@inner
def look_ahead(
    matrix: ScaledLP,
    start: FactoredBasis,
    scene: Scene,
    listed: np.ndarray,
    gains: np.ndarray,
    scale: float,
    looks: int,
    answer: Answer,
    out: np.ndarray,
    watch: np.ndarray,
) -> None:
    """Into the open children of the first `looks` listed candidates."""
    rates, totals = _rates(matrix, scene, listed, gains, scale), np.zeros(len(TOTAL), np.int64)
    arrays = new_workspace(matrix, start)
    workspace, no_basis = pointer_to(arrays), scene.basis[:0]
    for place, k in enumerate(listed[:looks]):
        out[place, INPUT.looked_ahead] = 1.0
        for side in range(2):
            if gains[k, side] >= scene.gap:
                continue
            child = _child(matrix, start, scene.candidates[k], side)
            restart(workspace, child.perturbed)
            gain = simplex.tighten(matrix, start, workspace, child.variable, child.lower, child.upper)
            if simplex.reoptimise(matrix, start, workspace, child, gain, answer, no_basis, totals, watch) == OPTIMAL:
                left = max(min(scene.gap - gains[k, side], scale), _LEAST * scale)
                _write_child(matrix, _scene_of(matrix, start, workspace, answer, child, left), side, rates, out[place])
    keep(arrays)
