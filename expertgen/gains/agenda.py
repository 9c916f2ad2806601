"""Which of a node's children a kernel solves next, and what is known of them so far."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled, step
from expertgen.gains.bits import lowest, mark, nonzeros
from expertgen.gains.check import Ledger
from expertgen.gains.claims import DOUBT, INFEASIBLE, OPTIMAL, SKIPPED, Child, Verdict
from expertgen.gains.contest import Contest, score
from expertgen.gains.matrix import Matrix

_NOTHING = 1e-4  # A gain below this share of the slop is zero.
NO_LIMIT = 1 << 40
NO_OPTIMA = np.zeros((0, 0, 0, 0))


class Agenda(NamedTuple):
    """The children of `k` variables. Those with the status `DOUBT` are still to be solved."""

    variables: np.ndarray  # (k,) ascending
    order: np.ndarray  # positions in `variables`, likely winners first
    limits: np.ndarray  # (k, 2, 2): each child's scaled lower and upper bound
    gains: np.ndarray  # (k, 2), in the LP's units; NaN where not known
    floors: np.ndarray  # (k, 2): the least gains of the relaxed children; NaN where not known
    statuses: np.ndarray  # (k, 2) int8
    bounds: np.ndarray  # (k, 2): no gain is above this
    members: np.ndarray  # a bit for each of the `variables`
    places: np.ndarray  # (n + m,): for those, their positions
    leaders: np.ndarray  # The best scores so far, as many as matter in the contest; none if all gains do.
    leader: np.ndarray  # (1,): the rank of the best
    ranks: np.ndarray  # (k,): the lower one wins a tie
    optima: np.ndarray  # (k, 2, 2, n + m): each child's scaled solution and reduced costs; empty if not wanted
    integral: np.ndarray  # (n + 1,): the best integral solution among the children, and its gain; empty if not wanted
    pivots: int  # at most this many a child
    enough: float  # A child may stop at this scaled gain.
    wary: float  # A child with this scaled gain gets a floor.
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
    """An agenda's first fields from `limits` to `places`. NumPy would outweigh a small LP's pivots."""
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


@step
def _cannot_win(agenda: Agenda, contest: Contest, k: int) -> bool:
    best_case, leaders = score(contest, k, agenda.bounds[k, 0], agenda.bounds[k, 1]), agenda.leaders
    loses_tie = len(leaders) == 1 and agenda.ranks[k] > agenda.leader[0] and best_case <= leaders[0]
    return best_case < leaders[-1] * (1.0 - 1e-7) or loses_tie


@step
def first_side(agenda: Agenda, k: int) -> int:
    """The looser bound's gain says more about the score."""
    return 0 if agenda.bounds[k, 0] >= agenda.bounds[k, 1] else 1


@step
def _enter(agenda: Agenda, contest: Contest, k: int, side: int, gain: float) -> None:
    gains, leaders = agenda.gains, agenda.leaders
    gains[k, side] = agenda.bounds[k, side] = gain
    if len(leaders) and not np.isnan(gains[k, 1 - side]):
        result = score(contest, k, gains[k, 0], gains[k, 1])
        if result > leaders[0] or (result == leaders[0] and agenda.ranks[k] < agenda.leader[0]):
            agenda.leader[0] = agenda.ranks[k]
        for rank in range(len(leaders)):
            if result > leaders[rank]:
                result, leaders[rank] = leaders[rank], result


@step
def is_due(agenda: Agenda, contest: Contest, k: int, side: int) -> bool:
    """Whether this child needs solving. It does not if it holds another's solution that gains nothing."""
    if agenda.statuses[k, side] == DOUBT and len(agenda.leaders) and _cannot_win(agenda, contest, k):
        agenda.statuses[k, side] = SKIPPED
    if agenda.statuses[k, side] == DOUBT and agenda.bounds[k, side] <= agenda.slop * (1.0 + _NOTHING):
        agenda.statuses[k, side] = OPTIMAL
        _enter(agenda, contest, k, side, 0.0)
    return agenda.statuses[k, side] == DOUBT


@step
def child_at(agenda: Agenda, k: int, side: int) -> Child:
    lower, upper = agenda.limits[k, side, 0], agenda.limits[k, side, 1]
    return Child(agenda.variables[k], lower, upper, agenda.enough, agenda.pivots, True, agenda.wary)


@step
def _bound_others(agenda: Agenda, gain: float, ledger: Ledger) -> None:
    """A solution bounds the gain of every other branch that it satisfies, which takes a move of that variable."""
    for w in range(len(agenda.members)):
        word = agenda.members[w] & nonzeros(ledger.moves, w)
        while word:
            j = 64 * w + lowest(word)
            word &= word - 1
            k, value = agenda.places[j], ledger.value[j] + ledger.moves.value[j]
            if value <= agenda.limits[k, 0, 1] + 1e-12:
                agenda.bounds[k, 0] = min(agenda.bounds[k, 0], gain)
            elif value >= agenda.limits[k, 1, 0] - 1e-12:
                agenda.bounds[k, 1] = min(agenda.bounds[k, 1], gain)


@step
def _are_integral(matrix: Matrix, ledger: Ledger, variables: np.ndarray) -> bool:
    for j in variables:
        value = (ledger.value[j] + ledger.moves.value[j]) * matrix.unit[j]
        if abs(value - np.rint(value)) > matrix.integrality:
            return False
    return True


@step
def _keep_if_integral(matrix: Matrix, agenda: Agenda, gain: float, ledger: Ledger) -> None:
    if _are_integral(matrix, ledger, agenda.variables) and _are_integral(matrix, ledger, matrix.integers):
        agenda.integral[-1] = gain
        for j in range(len(agenda.integral) - 1):
            agenda.integral[j] = (ledger.value[j] + ledger.moves.value[j]) * matrix.unit[j]


@step
def record(
    matrix: Matrix, agenda: Agenda, contest: Contest, k: int, side: int, verdict: Verdict, ledger: Ledger
) -> None:
    """Take in a checked child."""
    status, gain, _, floor = verdict
    agenda.statuses[k, side] = status
    if status == DOUBT:
        return
    gain = np.inf if status == INFEASIBLE else max(gain, 0.0) * agenda.cost_unit
    agenda.floors[k, side] = floor * agenda.cost_unit
    for j in range(agenda.optima.shape[3] if status == OPTIMAL else 0):
        agenda.optima[k, side, 0, j] = ledger.value[j] + ledger.moves.value[j]
        agenda.optima[k, side, 1, j] = ledger.reduced[j] + ledger.turns.value[j]
    if status == OPTIMAL and len(agenda.integral) and gain < agenda.integral[-1]:
        _keep_if_integral(matrix, agenda, gain, ledger)
    if status == OPTIMAL and (len(agenda.leaders) or agenda.pivots == NO_LIMIT):
        _bound_others(agenda, gain * (1.0 + 1e-8) + agenda.slop, ledger)
    _enter(agenda, contest, k, side, gain)
