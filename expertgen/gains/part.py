"""The sparse kernel on a part of a large LP: the columns of least reduced cost, and the rows that those can fill.

The check still judges each answer on the whole LP.
"""

from typing import NamedTuple

import numpy as np

from expertgen.gains.agenda import NO_OPTIMA, Agenda, child_at, first_side, is_due, record
from expertgen.gains.check import check_now
from expertgen.gains.claims import DOUBT, INFEASIBLE, NO_BASES, SKIPPED, Answer, new_answer
from expertgen.gains.contest import NO_CONTEST, Contest
from expertgen.gains.matrix import Matrix
from expertgen.gains.shape import Shape, submatrix
from expertgen.gains.start import Start, start_from
from expertgen.gains.sweep import sparse_sweep
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC


class _Part(NamedTuple):
    matrix: Matrix
    start: Start
    columns: np.ndarray  # their numbers in the whole LP, ascending
    rows: np.ndarray


def _part_of(matrix: Matrix, start: Start, shape: Shape) -> _Part:
    m = len(matrix.lhs)
    n = len(start.value) - m
    kept = np.concatenate([start.value[:n] != 0.0, start.position[n:] < 0])
    kept[shape.basic] = kept[shape.nonbasic] = True
    columns, rows = kept[:n].nonzero()[0], kept[n:].nonzero()[0]
    own = matrix._replace(
        rows=submatrix(matrix.rows, rows, columns, n),
        columns=submatrix(matrix.columns, columns, rows, m),
        cost=matrix.cost[kept],
        lhs=matrix.lhs[rows],
        rhs=matrix.rhs[rows],
        unit=np.ones(len(columns) + len(rows)),
        noise=matrix.noise[kept],
        integers=matrix.integers[:0],
    )
    # A row is at its upper bound when its slack is at the lower one.
    at_upper = np.concatenate([start.side[:n] < 0.0, start.side[n:] > 0.0])
    basis = np.where(start.position >= 0, BASIC, np.where(at_upper, AT_UPPER, AT_LOWER)).astype(np.int8)
    return _Part(own, start_from(own, start.lower[columns], start.upper[columns], basis[kept]), columns, rows)


def _complete_duals(matrix: Matrix, start: Start, part: _Part, answer: Answer, costs: float) -> None:
    """A column that was left out may seem to pay, where a row that was left out forbids it. That row gets the dual."""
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


def _alone(agenda: Agenda, k: int, side: int, variable: int) -> Agenda:
    """One of the agenda's children, with its variable under another number."""
    statuses = np.full((1, 2), SKIPPED, np.int8)
    statuses[0, side] = DOUBT
    return agenda._replace(
        variables=np.array([variable]),
        order=np.zeros(1, np.int64),
        limits=agenda.limits[k : k + 1],
        gains=np.zeros((1, 2)),
        statuses=statuses,
        bounds=np.zeros((1, 2)),
        leaders=agenda.leaders[:0],
        optima=NO_OPTIMA,
    )


def part_sweep(matrix: Matrix, start: Start, agenda: Agenda, contest: Contest, answer: Answer, shape: Shape) -> None:
    """Gives up once too many children have needed what was left out."""
    part = _part_of(matrix, start, shape)
    own, solved, failed = new_answer(len(part.columns), len(part.rows))._replace(totals=answer.totals), 0, 0
    for k in agenda.order.tolist() if part.start.factor.ok else ():
        first, j = first_side(agenda, k), agenda.variables[k]
        for side in (first, 1 - first):
            if start.position[j] < 0 or not is_due(agenda, contest, k, side):
                continue
            single = _alone(agenda, k, side, int(part.columns.searchsorted(j)))
            sparse_sweep(part.matrix, part.start, single, NO_CONTEST, own, NO_BASES)
            claim = int(single.statuses[0, side])
            answer.value[:], answer.duals[:] = 0.0, 0.0
            answer.value[part.columns], answer.duals[part.rows] = own.value[: len(part.columns)], own.duals
            if claim != DOUBT:
                _complete_duals(matrix, start, part, answer, float(claim != INFEASIBLE))
            status, gain = check_now(matrix, start, child_at(agenda, k, side), answer, claim)
            record(agenda, contest, k, side, status, gain, answer)
            solved, failed = solved + 1, failed + (status == DOUBT)
            if failed > 1 + solved // 3:
                return
