"""An LP's optimum, and the one way to make a node of it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from expertgen.tree.node import LP, Node


class Vertex(NamedTuple):
    """The fields of a node that depend on its bounds and basis alone."""

    lp: LP
    lower: np.ndarray
    upper: np.ndarray
    solution: np.ndarray
    duals: np.ndarray
    tight: np.ndarray
    candidates: np.ndarray
    basis: np.ndarray
    lp_value: float
    known: dict[Any, Any]  # what the solve has already worked out, for `Node.derived`

    def node(self, like: Node | None = None, **place: Any) -> Node:
        """The node at this optimum. Its other fields are in `place`, or else those of `like`."""
        solved = self._asdict()
        known = solved.pop("known")
        node = Node(**solved, **place) if like is None else replace(like, **solved, **place)
        for function, value in known.items():
            node.remember(function, value)
        return node
