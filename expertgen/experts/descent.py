"""A node's children as nodes, for rules that look further than one branching."""

import numpy as np

from expertgen.bnb.pruning import affordable_steps
from expertgen.strong.oracle import Children, vertex_at
from expertgen.tree.node import CONTINUOUS, Node


def unit_gains(node: Node, gains: np.ndarray | None = None) -> np.ndarray:
    """(n, 2): what each variable is expected to gain for a unit of change, by `gains` where those are known."""
    known = np.ones((len(node.lower), 2)) * node.pseudocosts.mean(axis=0)
    known[node.candidates] = node.pseudocosts
    if gains is not None:
        capped = np.minimum(gains, node.gap)
        known[node.candidates] = np.where(np.isfinite(capped), capped / node.distances, node.pseudocosts)
    return known


def child_of(node: Node, variable: int, side: int, children: Children, known: np.ndarray, fix: bool = False) -> Node:
    """With `fix`, integer variables stay where a step would cost more than the gap, as they do in SCIP."""
    lower, upper, value = node.lower.copy(), node.upper.copy(), node.lp_value + children.gains[side]
    lower[variable], upper[variable] = node.child_bounds(variable, side)
    if fix:
        costs, gap = children.reduced_costs[side] * (node.lp.types != CONTINUOUS), node.primal_bound - value
        is_fixed = affordable_steps(gap, np.abs(costs)) <= 0.0
        lower, upper = np.where(is_fixed & (costs < 0), upper, lower), np.where(is_fixed & (costs > 0), lower, upper)
    vertex = vertex_at(node.lp, lower, upper, children.bases[side], value)
    return vertex.node(node, pseudocosts=known[vertex.candidates], depth=node.depth + 1)
