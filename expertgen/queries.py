"""What a policy can ask about a node."""

import math
import time

import numpy as np
from numpy.typing import ArrayLike

from expertgen.base.defaults import DEFAULT_RULE
from expertgen.base.errors import require
from expertgen.experts.rules import RULES
from expertgen.experts.visit import visit_of
from expertgen.features.complete import NodeFeatures, node_features
from expertgen.features.tableau import TableauGraph, by_variable, tableau_graph
from expertgen.tree.node import Node


def _require_node(node: object, function: str) -> None:
    require(isinstance(node, Node), f"{function} takes a Node, such as sample.state, not a {type(node).__name__}")


def features_of(node: Node) -> NodeFeatures:
    """The features that a sample of this node would have, with the default rule's exponents. No LP is solved.

    Where leaves are not counted, the eight tree features that depend on them are NaN.
    """
    _require_node(node, "features_of")
    began, visit = time.perf_counter(), visit_of(node)
    exponents = RULES[DEFAULT_RULE].exponents(node) if node.leaves.counted else (math.nan, math.nan)
    features = node_features(visit.node, exponents)._replace(state=node)
    visit.feature_seconds += time.perf_counter() - began
    return features


def tableau_of(node: Node) -> TableauGraph:
    """The graph of the node's simplex tableau, which our own students read. It takes a factorisation, and no LP."""
    _require_node(node, "tableau_of")
    began, visit = time.perf_counter(), visit_of(node)
    graph = by_variable(tableau_graph(visit.node))
    visit.feature_seconds += time.perf_counter() - began
    return graph


def gains_of(node: Node, positions: ArrayLike | None = None) -> np.ndarray:
    """(k, 2): the exact down and up gains of all candidates, or of those at these positions in `node.candidates`."""
    _require_node(node, "gains_of")
    visit = visit_of(node)
    if positions is None:
        if visit.gains is None:
            visit.gains = visit.oracle.gains(visit.node)
        return visit.gains.copy()
    wanted, count = np.atleast_1d(positions), len(visit.node.candidates)
    if wanted.dtype == bool and wanted.shape == (count,):
        wanted = np.flatnonzero(wanted)
    if not wanted.size:
        return np.zeros((0, 2))
    valid = wanted.ndim == 1 and wanted.dtype.kind in "iu" and -count <= wanted.min() and wanted.max() < count
    require(valid, f"gains_of takes positions in node.candidates, whole numbers below {count}, and not variables")
    if visit.gains is not None:
        return visit.gains[wanted]
    distinct, where = np.unique(wanted.astype(np.int64) % count, return_inverse=True)
    return visit.oracle.gains(visit.node, distinct)[where]
