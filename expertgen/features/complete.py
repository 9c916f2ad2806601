"""All the features that a sample has, for any node."""

from typing import NamedTuple

import numpy as np

from expertgen.features import bipartite
from expertgen.features.candidates import candidate_features, tree_features
from expertgen.tree.node import Node


class NodeFeatures(NamedTuple):
    """A sample's features, and the node, which a policy can be called with."""

    state: Node
    variable_features: np.ndarray
    row_features: np.ndarray
    edge_indices: np.ndarray
    edge_values: np.ndarray
    candidates: np.ndarray
    candidate_features: np.ndarray
    tree_features: np.ndarray


def node_features(node: Node, exponents: tuple[float, float]) -> NodeFeatures:
    graph = node.lp.derived(bipartite.graph_of)
    vertices = bipartite.variable_features(node), bipartite.row_features(node)
    edges = graph.edge_indices.copy(), graph.edge_values.astype(np.float32)
    others = node.candidates.copy(), candidate_features(node), tree_features(node, exponents)
    return NodeFeatures(node, *vertices, *edges, *others)
