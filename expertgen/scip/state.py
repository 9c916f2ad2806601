"""The arrays of SCIP's current LP, each set read in one compiled call. A call apiece would outweigh a small LP."""

from functools import cache
from typing import NamedTuple

import numpy as np

from expertgen.base.columns import numbered
from expertgen.base.foreign import call_int, call_real, call_word, words_at
from expertgen.base.jit import compiled, no_alloc
from expertgen.scip.api import address
from expertgen.tree.node import AT_LOWER, AT_UPPER

_SCIP = numbered(
    """getVars getNVars getLPRows getNLPRows getLPCols getNLPCols infinity varGetIndex varGetObj varGetType
    varGetLbLocal varGetUbLocal varGetLPSol colGetLPPos colGetVarProbindex colGetBasisStatus colGetAge rowGetNNonz
    rowGetCols rowGetVals rowGetConstant rowGetLhs rowGetRhs rowGetDualsol rowGetBasisStatus rowGetAge getRowLPActivity
    getVarPseudocost"""
)


class Arrays(NamedTuple):
    """The first fields of an `LP`. Entries are in SCIP's own order."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    lhs: np.ndarray
    rhs: np.ndarray
    cost: np.ndarray
    types: np.ndarray


class Optimum(NamedTuple):
    """As in a `Node`."""

    lower: np.ndarray
    upper: np.ndarray
    solution: np.ndarray
    duals: np.ndarray
    basis: np.ndarray
    tight: np.ndarray
    ages: np.ndarray
    pseudocosts: np.ndarray


@cache
def _getters() -> np.ndarray:
    return np.array([address(f"SCIP{name}") for name in _SCIP._fields])


@no_alloc
def _bound(function: int, handle: int, infinity: float) -> float:
    value = call_real(function, (handle,))
    return value * np.inf if abs(value) >= infinity else value


@compiled
def _arrays(get: np.ndarray, scip: int) -> tuple[Arrays, np.ndarray]:
    variables, n = words_at(call_word(get[_SCIP.getVars], (scip,))), call_int(get[_SCIP.getNVars], (scip,))
    rows, m = words_at(call_word(get[_SCIP.getLPRows], (scip,))), call_int(get[_SCIP.getNLPRows], (scip,))
    infinity, capacity, count = call_real(get[_SCIP.infinity], (scip,)), 0, 0
    for i in range(m):
        capacity += call_int(get[_SCIP.rowGetNNonz], (rows[i],))
    indptr, indices, bits = np.zeros(m + 1, np.int64), np.empty(capacity, np.int32), np.empty(capacity, np.int64)
    lhs, rhs, cost, types, numbers = np.empty(m), np.empty(m), np.empty(n), np.empty(n, np.int8), np.empty(n, np.int32)
    for i in range(m):
        row = (rows[i],)
        columns, values = (
            words_at(call_word(get[_SCIP.rowGetCols], row)),
            words_at(call_word(get[_SCIP.rowGetVals], row)),
        )
        for p in range(call_int(get[_SCIP.rowGetNNonz], row)):
            indices[count], bits[count] = call_int(get[_SCIP.colGetVarProbindex], (columns[p],)), values[p]
            count += call_int(get[_SCIP.colGetLPPos], (columns[p],)) >= 0
        indptr[i + 1], constant = count, call_real(get[_SCIP.rowGetConstant], row)
        lhs[i] = _bound(get[_SCIP.rowGetLhs], rows[i], infinity) - constant
        rhs[i] = _bound(get[_SCIP.rowGetRhs], rows[i], infinity) - constant
    for j in range(n):
        cost[j] = call_real(get[_SCIP.varGetObj], (variables[j],))
        types[j] = call_int(get[_SCIP.varGetType], (variables[j],))
        numbers[j] = call_int(get[_SCIP.varGetIndex], (variables[j],))
    return Arrays(indptr, indices[:count], bits[:count].view(np.float64), lhs, rhs, cost, types), numbers


@compiled
def _optimum(get: np.ndarray, scip: int, cost: np.ndarray, candidates: np.ndarray) -> Optimum:
    variables, n = words_at(call_word(get[_SCIP.getVars], (scip,))), len(cost)
    rows, m = words_at(call_word(get[_SCIP.getLPRows], (scip,))), call_int(get[_SCIP.getNLPRows], (scip,))
    columns, infinity = words_at(call_word(get[_SCIP.getLPCols], (scip,))), call_real(get[_SCIP.infinity], (scip,))
    lower, upper, solution, duals = np.empty(n), np.empty(n), np.empty(n), np.empty(m)
    basis, tight, ages = np.empty(n + m, np.int8), np.empty(m, np.int8), np.zeros(n + m, np.int32)
    for j in range(n):
        lower[j] = _bound(get[_SCIP.varGetLbLocal], variables[j], infinity)
        upper[j] = _bound(get[_SCIP.varGetUbLocal], variables[j], infinity)
        solution[j] = call_real(get[_SCIP.varGetLPSol], (variables[j],))
        basis[j] = AT_UPPER if cost[j] < 0 else AT_LOWER  # A variable without a column is where its cost prefers.
    for c in range(call_int(get[_SCIP.getNLPCols], (scip,))):
        j = call_int(get[_SCIP.colGetVarProbindex], (columns[c],))
        basis[j] = call_int(get[_SCIP.colGetBasisStatus], (columns[c],))
        ages[j] = call_int(get[_SCIP.colGetAge], (columns[c],))
    for i in range(m):
        row = (rows[i],)
        basis[n + i], ages[n + i] = call_int(get[_SCIP.rowGetBasisStatus], row), call_int(get[_SCIP.rowGetAge], row)
        duals[i], activity = (
            call_real(get[_SCIP.rowGetDualsol], row),
            call_real(get[_SCIP.getRowLPActivity], (scip, rows[i])),
        )
        at_lhs = abs(activity - call_real(get[_SCIP.rowGetLhs], row)) <= 1e-9
        tight[i] = at_lhs + 2 * (abs(activity - call_real(get[_SCIP.rowGetRhs], row)) <= 1e-9)
    pseudocosts = np.empty((len(candidates), 2))
    for k, j in enumerate(candidates):
        for side in range(2):
            pseudocosts[k, side] = call_real(get[_SCIP.getVarPseudocost], (scip, variables[j], side))
    return Optimum(lower, upper, solution, duals, basis, tight, ages, pseudocosts)


def arrays_of(scip: int) -> tuple[Arrays, np.ndarray]:
    """The LP, and the numbers that SCIP gave its variables for good."""
    return _arrays(_getters(), scip)


def optimum_of(scip: int, cost: np.ndarray, candidates: np.ndarray) -> Optimum:
    return _optimum(_getters(), scip, cost, candidates)
