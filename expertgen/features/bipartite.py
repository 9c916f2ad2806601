"""The variable and constraint graph of Gasse et al., with the features of Ecole's `NodeBipartite`.

Each finite side of a row is one constraint `a x <= b` of unit length, left-hand side first.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled
from expertgen.features.columns import ROW, VARIABLE
from expertgen.tree.node import CONTINUOUS, LP, Node

EDGES = ("normalised", "raw")
"""Since version 0.8 Ecole divides an edge by its row's length."""


class Graph(NamedTuple):
    """The part of the graph that depends on the LP alone; `c` is the number of constraints."""

    rows: np.ndarray  # (c,): the LP's row
    signs: np.ndarray  # (c,): -1 for a left-hand side, 1 for a right-hand side
    norms: np.ndarray  # (c,)
    static: np.ndarray  # (c, 2): bias and cosine
    edge_indices: np.ndarray  # (2, edges): constraint, variable
    edge_values: np.ndarray  # (edges,)
    cost_norm: float

    def raw_edge_values(self) -> np.ndarray:
        return self.edge_values * self.norms[self.edge_indices[0]]


@compiled
def _graph(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, lhs: np.ndarray, rhs: np.ndarray, cost: np.ndarray
) -> Graph:
    count = edges = 0
    for i in range(len(lhs)):
        sides = int(lhs[i] > -np.inf) + int(rhs[i] < np.inf)
        count += sides
        edges += sides * (indptr[i + 1] - indptr[i])
    square = 0.0
    for value in cost:
        square += value * value
    cost_norm = np.sqrt(square)
    rows, signs, norms, static = (np.empty(count, np.int64), np.empty(count), np.empty(count), np.empty((count, 2)))
    ends, values = np.empty((2, edges), np.int64), np.empty(edges)
    count = edges = 0
    for i in range(len(lhs)):
        columns, entries = indices[indptr[i] : indptr[i + 1]], data[indptr[i] : indptr[i + 1]]
        square = product = 0.0
        for p in range(len(entries)):
            square += entries[p] * entries[p]
            product += entries[p] * cost[columns[p]]
        norm = np.sqrt(square) if square > 0.0 else 1.0
        cosine = product / (norm * cost_norm) if np.sqrt(square) * cost_norm > 1e-9 else 0.0
        for sign, side in ((-1.0, lhs[i]), (1.0, rhs[i])):
            if abs(side) < np.inf:
                rows[count], signs[count], norms[count] = i, sign, norm
                static[count, 0], static[count, 1] = sign * side / norm, sign * cosine
                constraints, variables, scaled = ends[0, edges:], ends[1, edges:], values[edges:]
                for p in range(len(entries)):
                    constraints[p], variables[p], scaled[p] = count, columns[p], entries[p] * (sign / norm)
                count += 1
                edges += len(entries)
    return Graph(rows, signs, norms, static, ends, values, cost_norm if cost_norm > 0.0 else 1.0)


def graph_of(lp: LP) -> Graph:
    return _graph(lp.indptr, lp.indices, lp.data, lp.lhs, lp.rhs, lp.cost)


@compiled
def _reduced_costs(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, cost: np.ndarray, duals: np.ndarray
) -> np.ndarray:
    reduced = cost.copy()
    for i in range(len(duals)):
        if duals[i] != 0.0:
            for p in range(indptr[i], indptr[i + 1]):
                reduced[indices[p]] -= duals[i] * data[p]
    return reduced


def variable_features(node: Node, no_incumbent: float = 0.0, dtype: type = np.float32) -> np.ndarray:
    """(n, 19). Without a solution the two incumbent features are `no_incumbent`, where Ecole has NaN."""
    lp, x, n = node.lp, node.solution, len(node.solution)
    norm, codes = lp.derived(graph_of).cost_norm, np.arange(4)[:, None]
    out: np.ndarray = np.empty((len(VARIABLE), n), dtype)
    out[VARIABLE.objective] = lp.cost / norm
    out[VARIABLE.is_type_binary : VARIABLE.is_type_continuous + 1] = lp.types == codes
    out[VARIABLE.has_lower_bound], out[VARIABLE.has_upper_bound] = node.lower > -np.inf, node.upper < np.inf
    out[VARIABLE.normed_reduced_cost] = _reduced_costs(lp.indptr, lp.indices, lp.data, lp.cost, node.duals) / norm
    out[VARIABLE.solution_value] = x
    out[VARIABLE.solution_frac] = (x - np.floor(x + lp.integrality)) * (lp.types != CONTINUOUS)
    out[VARIABLE.is_solution_at_lower_bound] = np.abs(x - node.lower) <= 1e-9
    out[VARIABLE.is_solution_at_upper_bound] = np.abs(x - node.upper) <= 1e-9
    out[VARIABLE.scaled_age] = node.ages[:n] / (node.lp_count + 5.0)
    incumbents = (no_incumbent, no_incumbent) if node.incumbent is None else node.incumbent
    out[VARIABLE.incumbent_value], out[VARIABLE.average_incumbent_value] = incumbents
    out[VARIABLE.is_basis_lower : VARIABLE.is_basis_zero + 1] = node.basis[:n] == codes
    return np.ascontiguousarray(out.T)


def row_features(node: Node, dtype: type = np.float32) -> np.ndarray:
    """(c, 5)."""
    graph = node.lp.derived(graph_of)
    out: np.ndarray = np.empty((len(graph.rows), len(ROW)), dtype)
    out[:, ROW.bias], out[:, ROW.objective_cosine_similarity] = graph.static.T
    out[:, ROW.is_tight] = (node.tight[graph.rows] & np.where(graph.signs < 0, 1, 2)) > 0
    out[:, ROW.dual_solution_value] = graph.signs * node.duals[graph.rows] / (graph.norms * graph.cost_norm)
    out[:, ROW.scaled_age] = node.ages[len(node.solution) + graph.rows] / (node.lp_count + 5.0)
    return out
