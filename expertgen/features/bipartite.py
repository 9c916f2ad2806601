"""The variable and constraint graph of Gasse et al., with the features of Ecole's `NodeBipartite`.

Each finite side of a row is one constraint `a x <= b` of unit length, left-hand side first.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import compiled
from expertgen.tree.node import CONTINUOUS, LP, Node

VARIABLE_FEATURES = (
    "objective",
    "is_type_binary",
    "is_type_integer",
    "is_type_implicit_integer",
    "is_type_continuous",
    "has_lower_bound",
    "has_upper_bound",
    "normed_reduced_cost",
    "solution_value",
    "solution_frac",
    "is_solution_at_lower_bound",
    "is_solution_at_upper_bound",
    "scaled_age",
    "incumbent_value",
    "average_incumbent_value",
    "is_basis_lower",
    "is_basis_basic",
    "is_basis_upper",
    "is_basis_zero",
)
ROW_FEATURES = ("bias", "objective_cosine_similarity", "is_tight", "dual_solution_value", "scaled_age")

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
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    lhs: np.ndarray,
    rhs: np.ndarray,
    cost: np.ndarray,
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
    rows, signs, norms, static = (
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count),
        np.empty((count, 2)),
    )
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
    out: np.ndarray = np.empty((len(VARIABLE_FEATURES), n), dtype)
    out[0] = lp.cost / norm
    out[1:5] = lp.types == codes
    out[5], out[6] = node.lower > -np.inf, node.upper < np.inf
    out[7] = _reduced_costs(lp.indptr, lp.indices, lp.data, lp.cost, node.duals) / norm
    out[8], out[9] = x, (x - np.floor(x + lp.integrality)) * (lp.types != CONTINUOUS)
    out[10], out[11] = np.abs(x - node.lower) <= 1e-9, np.abs(x - node.upper) <= 1e-9
    out[12] = node.ages[:n] / (node.lp_count + 5.0)
    out[13:15] = no_incumbent if node.incumbent is None else node.incumbent
    out[15:] = node.basis[:n] == codes
    return np.ascontiguousarray(out.T)


def row_features(node: Node, dtype: type = np.float32) -> np.ndarray:
    """(c, 5)."""
    graph = node.lp.derived(graph_of)
    out: np.ndarray = np.empty((len(graph.rows), len(ROW_FEATURES)), dtype)
    out[:, :2] = graph.static
    out[:, 2] = (node.tight[graph.rows] & np.where(graph.signs < 0, 1, 2)) > 0
    out[:, 3] = graph.signs * node.duals[graph.rows] / (graph.norms * graph.cost_norm)
    out[:, 4] = node.ages[len(node.solution) + graph.rows] / (node.lp_count + 5.0)
    return out
