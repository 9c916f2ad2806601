"""The exact point and duals of a basis that the dense kernel found.

It differs from the node's in `s` variables: the rows `L` have left and the columns `E` have entered. So both
follow, in float64, from the `s × s` block `T[L, E]` of the node's tableau.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import int64, no_alloc
from expertgen.base.vectors import LANES, load, padded, singles, store
from expertgen.strong.arena import ARENA
from expertgen.strong.dense import Pivots
from expertgen.strong.tableau import ABOVE, BELOW, SIDE, WEIGHT, Tableau

_LEFT, _ENTERED, _MOVED = range(3)
_PRIMAL, _DUAL, _MOVES, _SUM = range(4)


class Exchange(NamedTuple):
    """The arrays for the exchange of one child."""

    members: np.ndarray  # (3, ·): `L`, `E`, and all columns that have moved
    block: np.ndarray  # the LU factors of `T[L, E]`
    vectors: np.ndarray  # (4, ·) scratch
    node: np.ndarray  # (3, n + m): the child's lower and upper bounds, and the node's values
    value: np.ndarray  # (n + m,): the child's point, without the slacks
    duals: np.ndarray  # (m,): its duals, or its ray


def workspace_for(tableau: Tableau, capacity: int, node: np.ndarray, m: int) -> Exchange:
    size = min(capacity, tableau.row_state.shape[1], tableau.exact.shape[1])
    longest = max(tableau.exact.shape) + LANES
    block = ARENA.matrix(size * padded(size, LANES) // LANES, LANES, np.float64)
    return Exchange(
        np.empty((3, longest), np.int64),
        block,
        ARENA.matrix(4, longest, np.float64),
        node,
        np.empty(node.shape[1]),
        np.empty(m),
    )


@no_alloc
def _add_line(vectors: np.ndarray, weight: float, source: np.ndarray, k: int) -> None:
    if abs(weight) > 1e-15:
        for j in range(0, source.shape[1], LANES):
            store(vectors, _SUM, j, load(vectors, _SUM, j) + load(source, k, j) * weight)


@no_alloc
def _entry(tableau: Tableau, i: int, k: int) -> float:
    total = 0.0
    for p in range(tableau.terms.start[i], tableau.terms.start[i + 1]):
        total += tableau.terms.value[p] * tableau.exact[tableau.terms.index[p], k]
    return total


@no_alloc
def _add_slacks(tableau: Tableau, vectors: np.ndarray, weight: float, i: int) -> None:
    """Add row `i` of the tight slacks' columns to the sum."""
    for p in range(tableau.terms.start[i], tableau.terms.start[i + 1]):
        _add_line(vectors, weight * tableau.terms.value[p], tableau.of_slacks, int64(tableau.terms.index[p]))


@no_alloc
def _solve_both(tableau: Tableau, workspace: Exchange, s: int) -> None:
    """Solve `T[L, E] x = primal` and `T[L, E]ᵀ λ = dual` in place. `L` ends up in the order of the pivots."""
    members, block, vectors = workspace.members, workspace.block, workspace.vectors
    stride = padded(s, LANES)
    terms, exact = tableau.terms, tableau.exact
    for i in range(s):
        for k in range(0, stride, LANES):
            store(block, 0, i * stride + k, singles(0.0))
        for p in range(terms.start[members[_LEFT, i]], terms.start[members[_LEFT, i] + 1]):
            row, factor = terms.index[p], terms.value[p]
            for k in range(s):
                block[0, np.uint64(i * stride + k)] += factor * exact[row, np.uint64(members[_ENTERED, k])]
    for k in range(s):
        best = k
        for i in range(k + 1, s):
            best = i if abs(block[0, i * stride + k]) > abs(block[0, best * stride + k]) else best
        for j in range(0, stride, LANES):
            upper = load(block, 0, k * stride + j)
            store(block, 0, k * stride + j, load(block, 0, best * stride + j))
            store(block, 0, best * stride + j, upper)
        members[_LEFT, k], members[_LEFT, best] = members[_LEFT, best], members[_LEFT, k]
        vectors[_PRIMAL, k], vectors[_PRIMAL, best] = vectors[_PRIMAL, best], vectors[_PRIMAL, k]
        inverse, first = 1.0 / block[0, k * stride + k], k // LANES * LANES
        for j in range(first, stride):  # the pivot row, without the multipliers that share its first vector
            vectors[_SUM, j] = block[0, k * stride + j] if j > k else 0.0
        for i in range(k + 1, s):
            multiplier = block[0, i * stride + k] * inverse
            if abs(multiplier) > 1e-15:
                for j in range(first, stride, LANES):
                    store(
                        block, 0, i * stride + j, load(block, 0, i * stride + j) - load(vectors, _SUM, j) * multiplier
                    )
                vectors[_PRIMAL, i] -= multiplier * vectors[_PRIMAL, k]
            block[0, i * stride + k] = multiplier
        vectors[_DUAL, k] *= inverse
        for j in range(first, stride, LANES):
            store(vectors, _DUAL, j, load(vectors, _DUAL, j) - load(vectors, _SUM, j) * vectors[_DUAL, k])
    for k in range(s - 1, -1, -1):
        x = vectors[_PRIMAL, k] = vectors[_PRIMAL, k] / block[0, k * stride + k]
        dual = vectors[_DUAL, k]
        for i in range(k):
            vectors[_PRIMAL, i] -= block[0, i * stride + k] * x
            vectors[_DUAL, i] -= block[0, k * stride + i] * dual


@no_alloc
def finish(tableau: Tableau, state: Pivots, workspace: Exchange, width: int, ray: int, reduced: np.ndarray) -> None:
    """Write the basis's point, and its duals or the ray of the row `ray`, unless that is -1."""
    variables, (members, _, vectors, node, value, duals) = tableau.variables, workspace
    height = state.rows.shape[1]
    n = len(value) - len(duals)
    for j in range(len(value)):
        value[j] = node[2, j]
    s = moved = entered = int64(0)
    for k in range(width):
        local = state.owner[height + k]
        j = variables[local]
        if local < height or state.columns[SIDE, k] != tableau.column_state[SIDE, local - height]:
            value[j] = node[1, j] if state.columns[SIDE, k] < 0.0 else node[0, j]
            if local < height:
                members[_LEFT, s], vectors[_PRIMAL, s] = local, value[j] - node[2, j]
                s += 1
            else:
                members[_MOVED, moved], vectors[_MOVES, moved] = local - height, value[j] - node[2, j]
                moved += 1
    # A ray is the duals for the objective of moving the violated variable back.
    culprit = state.owner[ray] if ray >= 0 else -1
    sign = -1.0 if ray >= 0 and state.rows[BELOW, ray] < state.rows[ABOVE, ray] else 1.0
    for i in range(height):
        if state.owner[i] >= height and state.rows[WEIGHT, i] < np.inf:
            k = members[_ENTERED, min(entered, s)] = state.owner[i] - height
            of_culprit = _entry(tableau, culprit, k) if 0 <= culprit < height else 1.0 * (i == ray)
            vectors[_DUAL, min(entered, s)] = reduced[variables[height + k]] if ray < 0 else sign * of_culprit
            entered += 1
    if entered != s:  # A weight has overflowed.
        value[0] = np.nan
        return
    for i in range(s):
        for f in range(moved):
            vectors[_PRIMAL, i] -= _entry(tableau, members[_LEFT, i], members[_MOVED, f]) * vectors[_MOVES, f]
    _solve_both(tableau, workspace, s)

    for i in range(tableau.of_structurals.shape[1]):
        vectors[_SUM, i] = 0.0
    for f in range(moved):
        _add_line(vectors, vectors[_MOVES, f], tableau.of_structurals, members[_MOVED, f])
    for e in range(s):
        _add_line(vectors, vectors[_PRIMAL, e], tableau.of_structurals, members[_ENTERED, e])
        value[variables[height + members[_ENTERED, e]]] += vectors[_PRIMAL, e]
    for i in range(len(tableau.tight)):
        value[variables[i]] = node[2, variables[i]] + (vectors[_SUM, i] if abs(vectors[_SUM, i]) > 1e-14 else 0.0)
    for k in range(width):  # The variables that left are exactly at their bounds.
        if state.owner[height + k] < height:
            j = variables[state.owner[height + k]]
            value[j] = node[1, j] if state.columns[SIDE, k] < 0.0 else node[0, j]

    for i in range(tableau.of_slacks.shape[1]):
        vectors[_SUM, i] = 0.0
    for i in range(len(duals)):
        duals[i] = 0.0
    for e in range(s):
        _add_slacks(tableau, vectors, vectors[_DUAL, e], members[_LEFT, e])
        if variables[members[_LEFT, e]] >= n:
            duals[variables[members[_LEFT, e]] - n] = -vectors[_DUAL, e]
    if 0 <= culprit < height:
        _add_slacks(tableau, vectors, -sign, culprit)
    for i in range(len(tableau.tight)):
        j = tableau.tight[i]
        duals[j - n] = (vectors[_SUM, i] if abs(vectors[_SUM, i]) > 1e-14 else 0.0) - (reduced[j] if ray < 0 else 0.0)
    for e in range(s):
        if variables[height + members[_ENTERED, e]] >= n:
            duals[variables[height + members[_ENTERED, e]] - n] = 0.0
    if ray >= 0 and variables[culprit] >= n:
        duals[variables[culprit] - n] = sign
