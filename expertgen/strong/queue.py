"""Which of a node's children a kernel solves next, and what is known of them so far."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, inner, no_alloc
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.bits import lowest, mark, nonzeros
from expertgen.lp.certificate import Certificate
from expertgen.lp.claims import DOUBT, INFEASIBLE, NO_LIMIT, OPTIMAL, SKIPPED, Child, Verdict
from expertgen.lp.matrix import ScaledLP
from expertgen.strong.score import ScoreParameters, score

_NOTHING = 1e-4  # A gain below this share of the slop is zero.
NO_OPTIMA = np.zeros((0, 0, 0, 0))


class ChildQueue(NamedTuple):
    """The children of `k` variables. Those with the status `DOUBT` are still to be solved."""

    variables: np.ndarray  # (k,) ascending
    order: np.ndarray  # positions in `variables`, likely winners first
    limits: np.ndarray  # (k, 2, 2): each child's scaled lower and upper bound
    gains: np.ndarray  # (k, 2), in the LP's units; NaN where not known
    safe_bounds: np.ndarray  # (k, 2): the least gains of the relaxed children; NaN where not known
    statuses: np.ndarray  # (k, 2) int8
    bounds: np.ndarray  # (k, 2): no gain is above this
    members: np.ndarray  # a bit for each of the `variables`
    places: np.ndarray  # (n + m,): for those, their positions
    leaders: np.ndarray  # The best scores so far, as many as matter; none if all gains do.
    leader: np.ndarray  # (1,): the rank of the best
    ranks: np.ndarray  # (k,): the lower one wins a tie
    optima: np.ndarray  # (k, 2, 2, n + m): each child's scaled solution and reduced costs; empty if not wanted
    integral: np.ndarray  # (n + 1,): the best integral solution among the children, and its gain; empty if not wanted
    pivots: int  # at most this many a child
    enough: float  # A child may stop at this scaled gain.
    certify_from: float  # A child with this scaled gain gets a safe bound.
    cost_unit: float
    slop: float  # the rounding of the node's value


@compiled
def open_children(
    lower: np.ndarray,
    upper: np.ndarray,
    value: np.ndarray,
    unit: np.ndarray,
    integrality: float,
    variables: np.ndarray,
    order: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A queue's first fields from `limits` to `places`. NumPy would outweigh a small LP's pivots."""
    count = len(variables)
    limits, gains, bounds = np.empty((count, 2, 2)), np.empty((count, 2)), np.empty((count, 2))
    statuses = np.empty((count, 2), np.int8)
    members, places = np.zeros((len(value) + 63) // 64, np.int64), np.empty(len(value), np.int32)
    for k in range(count):
        j = variables[k]
        places[j] = k
        mark(members, j)
        limits[k, 0, 0], limits[k, 0, 1] = lower[j], (np.ceil(value[j] * unit[j] - integrality) - 1.0) / unit[j]
        limits[k, 1, 0], limits[k, 1, 1] = (np.floor(value[j] * unit[j] + integrality) + 1.0) / unit[j], upper[j]
        for side in range(2):
            gains[k, side], statuses[k, side], bounds[k, side] = np.nan, SKIPPED, np.inf
    for k in order:
        for side in range(2):
            empty = limits[k, side, 0] > limits[k, side, 1]
            gains[k, side], statuses[k, side] = np.inf if empty else np.nan, INFEASIBLE if empty else DOUBT
    return limits, gains, gains.copy(), statuses, bounds, members, places


@inner
def new_queue(
    matrix: ScaledLP,
    start: FactoredBasis,
    variables: np.ndarray,
    order: np.ndarray,
    ranks: np.ndarray,
    pivots: int,
    keep: int,
    threshold: float,
    certify_from: float,
    optima: bool,
    integral: bool,
) -> ChildQueue:
    """The arguments are those of a `Request`. A child may stop at a gain of `threshold`."""
    count, size, unit = len(variables), len(start.value), matrix.cost_unit
    limits, gains, safe_bounds, statuses, bounds, members, places = open_children(
        start.lower, start.upper, start.value, matrix.unit, matrix.integrality, variables, order
    )
    kept_optima = np.zeros((count, 2, 2, size if optima else 0))
    best_integral = np.full(size - len(matrix.lhs) + 1 if integral else 0, np.inf)
    return ChildQueue(
        variables=variables,
        order=order,
        limits=limits,
        gains=gains,
        safe_bounds=safe_bounds,
        statuses=statuses,
        bounds=bounds,
        members=members,
        places=places,
        leaders=np.full(keep, -1.0),
        leader=np.full(1, count),
        ranks=ranks,
        optima=kept_optima,
        integral=best_integral,
        pivots=pivots,
        enough=threshold * (1.0 + 1e-9) / unit,
        certify_from=certify_from / unit,
        cost_unit=unit,
        slop=1e-8 * max(1.0, abs(start.objective * unit)),
    )


@no_alloc
def _cannot_win(queue: ChildQueue, parameters: ScoreParameters, k: int) -> bool:
    best_case, leaders = score(parameters, k, queue.bounds[k, 0], queue.bounds[k, 1]), queue.leaders
    loses_tie = len(leaders) == 1 and queue.ranks[k] > queue.leader[0] and best_case <= leaders[0]
    return best_case < leaders[-1] * (1.0 - 1e-7) or loses_tie


@no_alloc
def first_side(queue: ChildQueue, k: int) -> int:
    """The looser bound's gain says more about the score."""
    return 0 if queue.bounds[k, 0] >= queue.bounds[k, 1] else 1


@no_alloc
def _enter(queue: ChildQueue, parameters: ScoreParameters, k: int, side: int, gain: float) -> None:
    gains, leaders = queue.gains, queue.leaders
    gains[k, side] = queue.bounds[k, side] = gain
    if len(leaders) and not np.isnan(gains[k, 1 - side]):
        result = score(parameters, k, gains[k, 0], gains[k, 1])
        if result > leaders[0] or (result == leaders[0] and queue.ranks[k] < queue.leader[0]):
            queue.leader[0] = queue.ranks[k]
        for rank in range(len(leaders)):
            if result > leaders[rank]:
                result, leaders[rank] = leaders[rank], result


@no_alloc
def is_due(queue: ChildQueue, parameters: ScoreParameters, k: int, side: int) -> bool:
    """Whether this child needs solving. It does not if it holds another's solution that gains nothing."""
    if queue.statuses[k, side] == DOUBT and len(queue.leaders) and _cannot_win(queue, parameters, k):
        queue.statuses[k, side] = SKIPPED
    if queue.statuses[k, side] == DOUBT and queue.bounds[k, side] <= queue.slop * (1.0 + _NOTHING):
        queue.statuses[k, side] = OPTIMAL
        _enter(queue, parameters, k, side, 0.0)
    return queue.statuses[k, side] == DOUBT


@no_alloc
def child_at(queue: ChildQueue, k: int, side: int) -> Child:
    lower, upper = queue.limits[k, side, 0], queue.limits[k, side, 1]
    return Child(queue.variables[k], lower, upper, queue.enough, queue.pivots, True, queue.certify_from)


@no_alloc
def _bound_others(queue: ChildQueue, gain: float, certificate: Certificate) -> None:
    """A solution bounds the gain of every other branch that it satisfies, which takes a move of that variable."""
    for w in range(len(queue.members)):
        word = queue.members[w] & nonzeros(certificate.dx, w)
        while word:
            j = 64 * w + lowest(word)
            word &= word - 1
            k, value = queue.places[j], certificate.value[j] + certificate.dx.value[j]
            if value <= queue.limits[k, 0, 1] + 1e-12:
                queue.bounds[k, 0] = min(queue.bounds[k, 0], gain)
            elif value >= queue.limits[k, 1, 0] - 1e-12:
                queue.bounds[k, 1] = min(queue.bounds[k, 1], gain)


@no_alloc
def _are_integral(matrix: ScaledLP, certificate: Certificate, variables: np.ndarray) -> bool:
    for j in variables:
        value = (certificate.value[j] + certificate.dx.value[j]) * matrix.unit[j]
        if abs(value - np.rint(value)) > matrix.integrality:
            return False
    return True


@no_alloc
def _keep_if_integral(matrix: ScaledLP, queue: ChildQueue, gain: float, certificate: Certificate) -> None:
    if _are_integral(matrix, certificate, queue.variables) and _are_integral(matrix, certificate, matrix.integers):
        queue.integral[-1] = gain
        for j in range(len(queue.integral) - 1):
            queue.integral[j] = (certificate.value[j] + certificate.dx.value[j]) * matrix.unit[j]


@no_alloc
def record(
    matrix: ScaledLP,
    queue: ChildQueue,
    parameters: ScoreParameters,
    k: int,
    side: int,
    verdict: Verdict,
    certificate: Certificate,
) -> None:
    """Take in a checked child."""
    status, gain, _, safe_bound = verdict
    queue.statuses[k, side] = status
    if status == DOUBT:
        return
    gain = np.inf if status == INFEASIBLE else max(gain, 0.0) * queue.cost_unit
    queue.safe_bounds[k, side] = safe_bound * queue.cost_unit
    for j in range(queue.optima.shape[3] if status == OPTIMAL else 0):
        queue.optima[k, side, 0, j] = certificate.value[j] + certificate.dx.value[j]
        queue.optima[k, side, 1, j] = certificate.reduced[j] + certificate.dd.value[j]
    if status == OPTIMAL and len(queue.integral) and gain < queue.integral[-1]:
        _keep_if_integral(matrix, queue, gain, certificate)
    if status == OPTIMAL and (len(queue.leaders) or queue.pivots == NO_LIMIT):
        _bound_others(queue, gain * (1.0 + 1e-8) + queue.slop, certificate)
    _enter(queue, parameters, k, side, gain)
