"""The sparse kernel on a part of a large LP: the columns of least reduced cost, and the rows that those can fill.

The check still judges each answer on the whole LP. Where a child needs other columns, the part takes them in.
"""

from typing import NamedTuple

import numpy as np

from expertgen.gains.agenda import NO_OPTIMA, Agenda, child_at, first_side, is_due, record
from expertgen.gains.check import check_now
from expertgen.gains.claims import DOUBT, INFEASIBLE, NO_BASES, SKIPPED, Answer, Verdict, new_answer
from expertgen.gains.contest import NO_CONTEST, Contest
from expertgen.gains.matrix import Matrix
from expertgen.gains.shape import Shape, shape_of, submatrix
from expertgen.gains.start import Start, start_from
from expertgen.gains.sweep import sparse_sweep
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC

_GROWTHS, _SPARE = 3, 100
"""A child may enlarge the part this often, each time by the columns that it lacks and this many near misses."""


class _Part(NamedTuple):
    matrix: Matrix
    start: Start
    columns: np.ndarray  # their numbers in the whole LP, ascending
    rows: np.ndarray
    answer: Answer


def is_small(matrix: Matrix, shape: Shape) -> bool:
    """Whether a part of this shape leaves out enough rows to be worth a try."""
    return len(shape.basic) <= 0.6 * len(matrix.lhs)


def _part_of(matrix: Matrix, start: Start, shape: Shape, totals: np.ndarray) -> _Part:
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
    answer = new_answer(len(columns), len(rows))._replace(totals=totals)
    return _Part(
        reduced, start_from(reduced, start.lower[columns], start.upper[columns], basis[kept]), columns, rows, answer
    )


def _complete_duals(matrix: Matrix, start: Start, part: _Part, answer: Answer, costs: float) -> np.ndarray:
    """A column that was left out may seem to pay, where a row that was left out forbids it. That row gets the dual.

    Returns those columns, and their rows.
    """
    (first, index, value), n = matrix.columns, len(matrix.columns.start) - 1
    owner = np.repeat(np.arange(n), np.diff(first))
    reduced = costs * matrix.cost[:n] - np.bincount(owner, value * answer.duals[index], n)
    activity = np.bincount(index, value * answer.value[owner], len(matrix.lhs))
    pays, spare = start.side[:n] * reduced < 0.0, np.ones(len(matrix.lhs), bool)
    pays[part.columns] = spare[part.rows] = False
    entries = (pays[owner] & spare[index]).nonzero()[0]
    rows, duals = index[entries], reduced[owner[entries]] / value[entries]
    tight = np.abs(activity[rows] - np.where(duals > 0.0, matrix.lhs[rows], matrix.rhs[rows])) < 1e-9
    answer.duals[rows[tight]] = duals[tight]
    return np.array([owner[entries[tight]], rows[tight]])


def _lacking(matrix: Matrix, start: Start, part: _Part, answer: Answer, forbidden: np.ndarray) -> np.ndarray:
    """The columns to take in after a failed check: those that pay, and those whose rows make another one pay."""
    (first, index, _), n = matrix.columns, len(matrix.columns.start) - 1
    costs, rows = answer.work[:n] * start.side[:n], np.zeros(len(matrix.lhs), bool)
    pays = answer.work[:n] * np.where(answer.value[:n] > start.lower[:n], -1.0, 1.0) < -1e-9
    rows[index[np.repeat(pays & (start.lower[:n] < start.upper[:n]), np.diff(first))]] = True
    costs[part.columns] = costs[forbidden[0]] = costs[start.side[:n] == 0.0] = np.inf
    cheapest = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < 0.0) + _SPARE]
    return np.concatenate([cheapest, forbidden[0, rows[forbidden[1]]]])


def _alone(agenda: Agenda, k: int, side: int, variable: int) -> Agenda:
    """One of the agenda's children, with its variable under another number."""
    statuses = np.full((1, 2), SKIPPED, np.int8)
    statuses[0, side] = DOUBT
    return agenda._replace(
        variables=np.array([variable]),
        order=np.zeros(1, np.int64),
        limits=agenda.limits[k : k + 1],
        gains=np.zeros((1, 2)),
        floors=np.zeros((1, 2)),
        wary=np.inf,
        statuses=statuses,
        bounds=np.zeros((1, 2)),
        leaders=agenda.leaders[:0],
        optima=NO_OPTIMA,
    )


def _try_child(
    matrix: Matrix, start: Start, part: _Part, agenda: Agenda, k: int, side: int, answer: Answer
) -> tuple[Verdict, np.ndarray | None]:
    """The check's verdict, and the columns that the part lacks if that is why the check failed."""
    single, partial = _alone(agenda, k, side, int(part.columns.searchsorted(agenda.variables[k]))), part.answer
    if part.start.factor.ok:
        sparse_sweep(part.matrix, part.start, single, NO_CONTEST, partial, NO_BASES)
    if (claim := int(single.statuses[0, side])) == DOUBT:
        return Verdict(DOUBT, np.nan, np.nan), None
    answer.value[:], answer.duals[:] = 0.0, 0.0
    answer.value[part.columns], answer.duals[part.rows] = partial.value[: len(part.columns)], partial.duals
    forbidden = _complete_duals(matrix, start, part, answer, float(claim != INFEASIBLE))
    verdict = check_now(matrix, start, child_at(agenda, k, side), answer, claim)
    return verdict, _lacking(matrix, start, part, answer, forbidden) if verdict.status == DOUBT else None


def part_sweep(matrix: Matrix, start: Start, agenda: Agenda, contest: Contest, answer: Answer, shape: Shape) -> None:
    """Gives up once too many children have failed, or the part has grown to most of the rows."""
    part, solved, failed = _part_of(matrix, start, shape, answer.totals), 0, 0
    for k in agenda.order.tolist():
        first = first_side(agenda, k)
        for side in (first, 1 - first):
            if start.position[agenda.variables[k]] < 0 or not is_due(agenda, contest, k, side):
                continue
            verdict, lacking = _try_child(matrix, start, part, agenda, k, side, answer)
            for _ in range(_GROWTHS):
                if lacking is None:
                    break
                shape = shape_of(matrix, start, 0, np.concatenate([part.columns, lacking]))
                if not is_small(matrix, shape):
                    return
                part = _part_of(matrix, start, shape, answer.totals)
                verdict, lacking = _try_child(matrix, start, part, agenda, k, side, answer)
            record(agenda, contest, k, side, verdict, answer)
            solved, failed = solved + 1, failed + (verdict.status == DOUBT)
            if failed > 1 + solved // 3:
                return
