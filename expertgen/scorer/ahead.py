"""What a teacher sees in the children of its best candidates. These solves are inputs only, so nothing checks them."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, int64, no_alloc
from expertgen.base.pointers import keep, pointer_to, value_at
from expertgen.lp import simplex
from expertgen.lp.basis import FactoredBasis, fractional, start_from
from expertgen.lp.claims import NO_LIMIT, OPTIMAL, TOTAL, Answer, Child
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.nonbasics import REDUCED
from expertgen.lp.workspace import Workspace, new_workspace, restart
from expertgen.scorer.inputs import INPUT, Scene, cheap_integers, fraction_of, log_count, log_of

_LEAST = 1e-3  # of the gap that a child leaves


class _Solver(NamedTuple):
    """Solves children of one node."""

    start: FactoredBasis
    workspace: Workspace
    answer: Answer
    basis: np.ndarray  # gets the child's, unless it is empty
    totals: np.ndarray


@no_alloc
def _child(matrix: ScaledLP, start: FactoredBasis, j: int, side: int, enough: float) -> Child:
    bound = (np.floor(start.value[j] * matrix.unit[j]) + side) / matrix.unit[j]
    lower, upper = (bound, start.upper[j]) if side else (start.lower[j], bound)
    return Child(j, lower, upper, enough, NO_LIMIT, j >= 0, np.inf)


@no_alloc
def _gain(matrix: ScaledLP, solver: _Solver, child: Child, watch: np.ndarray) -> float:
    """Infinite for a child that is not solved to its optimum."""
    (start, workspace, answer, basis, totals), point = solver, solver.answer.point
    restart(workspace, child.perturbed)
    gain = simplex.tighten(matrix, start, workspace, child.variable, child.lower, child.upper)
    if simplex.reoptimise(matrix, start, workspace, child, gain, answer, basis, totals, watch) != OPTIMAL:
        return np.inf
    gain = 0.0
    for k in range(point.count[0]):
        gain += matrix.cost[point.index[k]] * (point.value[k] - start.value[point.index[k]])
    return gain


@inner
def _scene_of(matrix: ScaledLP, solver: _Solver, child: Child, gap: float) -> Scene:
    """Of the child that was solved last."""
    start, point, n = solver.start, solver.answer.point, len(matrix.cost) - len(matrix.lhs)
    lower, upper, value, reduced, solution = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        lower[j], upper[j], value[j] = start.lower[j], start.upper[j], start.value[j]
        reduced[j] = solver.workspace.nonbasics.table[j, REDUCED]
    lower[child.variable], upper[child.variable] = child.lower, child.upper
    for k in range(point.count[0]):
        value[point.index[k]] = point.value[k]
    for j in range(n):
        solution[j] = value[j] * matrix.unit[j]
    return Scene(lower, upper, value, reduced, solver.basis, fractional(value_at(matrix), solution), int64(0), gap)


@no_alloc
def _better(best: tuple[float, float], down: float, up: float, gap: float) -> tuple[float, float]:
    """The smaller and the larger share of the gap, of whichever branching has the larger product."""
    down, up = min(max(down / gap, _LEAST), 1.0), min(max(up / gap, _LEAST), 1.0)
    return (min(down, up), max(down, up)) if down * up > best[0] * best[1] * (1.0 + 1e-6) else best


@inner
def _probed(
    matrix: ScaledLP, child: Scene, guesses: np.ndarray, probes: int, answer: Answer, watch: np.ndarray
) -> tuple[float, float]:
    """The best of the branchings in a child that have the best guesses."""
    lower, upper, best = np.empty(len(child.lower)), np.empty(len(child.lower)), (0.0, 0.0)
    for j in range(len(lower)):
        lower[j], upper[j] = child.lower[j] * matrix.unit[j], child.upper[j] * matrix.unit[j]
    factored = start_from(value_at(matrix), lower, upper, child.basis, watch)
    if not factored.factor.ok:
        return best
    start, totals = pointer_to(factored), np.zeros(len(TOTAL), np.int64)
    arrays = new_workspace(matrix, start)
    solver = _Solver(start, pointer_to(arrays), answer, child.basis[:0], totals)
    for _ in range(min(probes, len(guesses))):
        k = 0
        for other in range(len(guesses)):
            k = other if guesses[other] > guesses[k] * (1.0 + 1e-6) else k
        down = _gain(matrix, solver, _child(matrix, start, child.candidates[k], int64(0), child.gap), watch)
        up = _gain(matrix, solver, _child(matrix, start, child.candidates[k], int64(1), child.gap), watch)
        guesses[k], best = 0.0, _better(best, down, up, child.gap)
        if best[0] == 1.0:
            break
    keep((factored, arrays))
    return best


@inner
def _write_child(
    matrix: ScaledLP,
    child: Scene,
    side: int,
    rates: np.ndarray,
    probes: int,
    answer: Answer,
    out: np.ndarray,
    watch: np.ndarray,
) -> None:
    _, cheap, very_cheap = cheap_integers(matrix, child, child.gap)
    out[INPUT.more_candidates_down + side] = log_count(float(len(child.candidates))) - out[INPUT.candidates]
    out[INPUT.more_cheap_integers_down + side] = cheap - out[INPUT.cheap_integers]
    out[INPUT.more_very_cheap_integers_down + side] = very_cheap - out[INPUT.very_cheap_integers]
    guesses, best = np.empty(len(child.candidates)), (0.0, 0.0) if len(child.candidates) else (1.0, 1.0)
    for k, j in enumerate(child.candidates):
        fraction = fraction_of(matrix, child.value, j)
        least, most = _better((0.0, 0.0), rates[j, 0] * fraction, rates[j, 1] * (1.0 - fraction), child.gap)
        guesses[k], best = least * most, _better(best, least, most, 1.0)
    out[INPUT.next_least_guess_down + side], out[INPUT.next_most_guess_down + side] = log_of(best[0]), log_of(best[1])
    if probes and len(guesses):
        least, most = _probed(matrix, child, guesses, probes, answer, watch)
        out[INPUT.next_least_gain_down + side], out[INPUT.next_most_gain_down + side] = log_of(least), log_of(most)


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
    effort: tuple[int, int],
    answer: Answer,
    out: np.ndarray,
    watch: np.ndarray,
) -> None:
    """`effort` has the number of candidates, and that of the branchings to try in each open child."""
    (looks, probes), rates = effort, _rates(matrix, scene, listed, gains, scale)
    arrays, basis = new_workspace(matrix, start), np.empty(len(scene.basis), np.int8)
    solver = _Solver(start, pointer_to(arrays), answer, basis, np.zeros(len(TOTAL), np.int64))
    for place, k in enumerate(listed[:looks]):
        out[place, INPUT.looked_ahead] = 1.0
        for side in range(2):
            child = _child(matrix, start, scene.candidates[k], side, np.inf)
            if gains[k, side] < scene.gap and _gain(matrix, solver, child, watch) < np.inf:
                left = max(min(scene.gap - gains[k, side], scale), _LEAST * scale)
                below = _scene_of(matrix, solver, child, left)
                _write_child(matrix, below, side, rates, probes, answer, out[place], watch)
    keep(arrays)
