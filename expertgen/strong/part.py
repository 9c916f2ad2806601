"""The sparse kernel on a part of a large LP: the columns of least reduced cost, and the rows that those can fill.

The check still judges each answer on the whole LP. Where a child needs other columns, the part takes them in.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.stopping import check, watched
from expertgen.lp.basis import FactoredBasis, start_from
from expertgen.lp.claims import DOUBT, INFEASIBLE, NO_BASES, SKIPPED, Answer, Changes, new_answer
from expertgen.lp.matrix import ScaledLP
from expertgen.strong.queue import NO_OPTIMA, ChildQueue, first_side, is_due
from expertgen.strong.score import NO_SCORE, ScoreParameters
from expertgen.strong.shape import Shape, shape_of, submatrix
from expertgen.strong.sweep import sparse_sweep, take_in
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC

_GROWTHS, _SPARE = 3, 100
"""A child may enlarge the part this often, each time by the columns that it lacks and this many near misses."""


class _Part(NamedTuple):
    matrix: ScaledLP
    start: FactoredBasis
    columns: np.ndarray  # their numbers in the whole LP, ascending
    rows: np.ndarray
    answer: Answer


def is_small(matrix: ScaledLP, shape: Shape) -> bool:
    """Whether a part of this shape leaves out enough rows to be worth a try."""
    return len(shape.basic) <= 0.6 * len(matrix.lhs)


def _part_of(matrix: ScaledLP, start: FactoredBasis, shape: Shape) -> _Part:
    m = len(matrix.lhs)
    n = len(start.value) - m
    kept = np.concatenate([start.value[:n] != 0.0, start.position[n:] < 0])
    kept[shape.basic] = kept[shape.nonbasic] = True
    columns, rows = kept[:n].nonzero()[0], kept[n:].nonzero()[0]
    reduced = matrix._replace(
        rows=submatrix(matrix.rows, rows, columns, n),
        columns=submatrix(matrix.columns, columns, rows, m),
        cost=matrix.cost[kept],
        lhs=matrix.lhs[rows],
        rhs=matrix.rhs[rows],
        unit=np.ones(len(columns) + len(rows)),
        noise=matrix.noise[kept],
        integers=matrix.integers[:0],
        least_miss=matrix.least_miss[kept],
        miss_share=matrix.miss_share[kept],
        tolerant=False,  # The whole LP's check decides what the part's answers prove.
    )
    # A row is at its upper bound when its slack is at the lower one.
    at_upper = np.concatenate([start.side[:n] < 0.0, start.side[n:] > 0.0])
    basis = np.where(start.position >= 0, BASIC, np.where(at_upper, AT_UPPER, AT_LOWER)).astype(np.int8)
    begun = watched(start_from, reduced, start.lower[columns], start.upper[columns], basis[kept])
    return _Part(reduced, begun, columns, rows, new_answer(len(columns), len(rows)))


def _spread(before: np.ndarray, changes: Changes, numbers: np.ndarray, size: int) -> np.ndarray:
    """A vector of the part after these changes, as one of the whole LP."""
    whole, count = np.zeros(size), changes.count[0]
    whole[numbers] = before
    whole[numbers[changes.index[:count]]] = changes.value[:count]
    return whole


def _changes(after: np.ndarray, before: np.ndarray) -> Changes:
    index = np.flatnonzero(after != before)
    return Changes(index.astype(np.uint32), after[index], np.array([len(index)]))


def _complete_duals(
    matrix: ScaledLP, start: FactoredBasis, part: _Part, point: np.ndarray, duals: np.ndarray, costs: float
) -> np.ndarray:
    """A column that was left out may seem to pay, where a row that was left out forbids it. That row gets the dual.

    Returns those columns, and their rows.
    """
    (first, index, value), n = matrix.columns, len(matrix.columns.start) - 1
    owner = np.repeat(np.arange(n), np.diff(first))
    reduced = costs * matrix.cost[:n] - np.bincount(owner, value * duals[index], n)
    activity = np.bincount(index, value * point[owner], len(matrix.lhs))
    pays, spare = start.side[:n] * reduced < 0.0, np.ones(len(matrix.lhs), bool)
    pays[part.columns] = spare[part.rows] = False
    entries = (pays[owner] & spare[index]).nonzero()[0]
    rows, needed = index[entries], reduced[owner[entries]] / value[entries]
    tight = np.abs(activity[rows] - np.where(needed > 0.0, matrix.lhs[rows], matrix.rhs[rows])) < 1e-9
    duals[rows[tight]] = needed[tight]
    return np.array([owner[entries[tight]], rows[tight]])


def _lacking(
    matrix: ScaledLP, start: FactoredBasis, part: _Part, point: np.ndarray, reduced: np.ndarray, forbidden: np.ndarray
) -> np.ndarray:
    """The columns to take in after a failed check: those that pay, and those whose rows make another one pay."""
    (first, index, _), n = matrix.columns, len(matrix.columns.start) - 1
    costs, rows = reduced * start.side[:n], np.zeros(len(matrix.lhs), bool)
    pays = reduced * np.where(point > start.lower[:n], -1.0, 1.0) < -1e-9
    rows[index[np.repeat(pays & (start.lower[:n] < start.upper[:n]), np.diff(first))]] = True
    costs[part.columns] = costs[forbidden[0]] = costs[start.side[:n] == 0.0] = np.inf
    cheapest = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < 0.0) + _SPARE]
    return np.concatenate([cheapest, forbidden[0, rows[forbidden[1]]]])


def _alone(queue: ChildQueue, k: int, side: int, variable: int) -> ChildQueue:
    """One of the queue's children, with its variable under another number."""
    statuses = np.full((1, 2), SKIPPED, np.int8)
    statuses[0, side] = DOUBT
    return queue._replace(
        variables=np.array([variable]),
        order=np.zeros(1, np.int64),
        limits=queue.limits[k : k + 1],
        gains=np.zeros((1, 2)),
        safe_bounds=np.zeros((1, 2)),
        certify_from=np.inf,
        statuses=statuses,
        bounds=np.full((1, 2), np.inf),
        members=queue.members[:0],
        leaders=queue.leaders[:0],
        optima=NO_OPTIMA,
        integral=queue.integral[:0],
    )


def _try_child(
    matrix: ScaledLP,
    start: FactoredBasis,
    part: _Part,
    queue: ChildQueue,
    parameters: ScoreParameters,
    child: tuple[int, int],
    totals: np.ndarray,
) -> np.ndarray | None:
    """Record the child, or return the columns that the part lacks if that is why the check failed."""
    (k, side), m = child, len(matrix.lhs)
    single, n = _alone(queue, k, side, int(part.columns.searchsorted(queue.variables[k]))), len(start.value) - m
    if part.start.factor.ok:
        watched(sparse_sweep, part.matrix, part.start, single, NO_SCORE, part.answer, totals, NO_BASES)
    if (claim := int(single.statuses[0, side])) == DOUBT:
        return None
    share, columns = float(claim != INFEASIBLE), len(part.columns)
    point = _spread(part.start.value[:columns], part.answer.point, part.columns, n)
    duals = _spread(-share * part.start.reduced[columns:], part.answer.duals, part.rows, m)
    forbidden = _complete_duals(matrix, start, part, point, duals, share)
    answer = Answer(_changes(point, start.value[:n]), _changes(duals, -share * start.reduced[n:]))
    certificate = take_in(matrix, start, queue, parameters, k, side, answer, claim)
    if queue.statuses[k, side] != DOUBT:
        return None
    return _lacking(matrix, start, part, point, share * certificate.reduced[:n] + certificate.dd.value[:n], forbidden)


def part_sweep(
    matrix: ScaledLP,
    start: FactoredBasis,
    queue: ChildQueue,
    parameters: ScoreParameters,
    totals: np.ndarray,
    shape: Shape,
) -> None:
    """Gives up once too many children have failed, or the part has grown to most of the rows."""
    part, solved, failed = _part_of(matrix, start, shape), 0, 0
    for k in queue.order.tolist():
        first = first_side(queue, k)
        for side in (first, 1 - first):
            if start.position[queue.variables[k]] < 0 or not is_due(queue, parameters, k, side):
                continue
            check()
            lacking = _try_child(matrix, start, part, queue, parameters, (k, side), totals)
            for _ in range(_GROWTHS):
                if lacking is None:
                    break
                shape = shape_of(matrix, start, 0, np.concatenate([part.columns, lacking]))
                if not is_small(matrix, shape):
                    return
                part = _part_of(matrix, start, shape)
                lacking = _try_child(matrix, start, part, queue, parameters, (k, side), totals)
            solved, failed = solved + 1, failed + (queue.statuses[k, side] == DOUBT)
            if failed > 1 + solved // 3:
                return
