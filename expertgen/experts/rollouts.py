"""The sizes of the subtrees below a branching, by a search of the kernel's own with `eff-sb` and a fixed bound.

It fixes variables by their reduced costs, and has nothing else of a solver's. In return it can follow every candidate
of a node, at a few milliseconds a branching.
"""

import numpy as np

from expertgen.experts.descent import child_of, unit_gains
from expertgen.experts.policy import leaders
from expertgen.experts.score import Score
from expertgen.strong.oracle import Oracle, children_of
from expertgen.strong.score import scores
from expertgen.tree.cutoff import closing_gain
from expertgen.tree.node import Node

_PRODUCT = Score("efficacious", 0.5, 0.5)


class Rollouts:
    """All its searches together make at most `budget` branchings."""

    def __init__(self, budget: int) -> None:
        self._budget, self._oracle = budget, Oracle()

    def _open_children(self, node: Node, k: int, gains: np.ndarray) -> list[Node | None]:
        if gains[k].min() >= closing_gain(node):
            return [None, None]
        variable, known = int(node.candidates[k]), unit_gains(node, gains)
        children = children_of(node, variable)
        closed = [gain >= closing_gain(node) or children.integral[side] for side, gain in enumerate(children.gains)]
        return [None if closed[side] else child_of(node, variable, side, children, known, fix=True) for side in (0, 1)]

    def _size(self, top: Node | None) -> int:
        size, waiting = 0, [top]
        while waiting and self._budget >= 0:
            if (node := waiting.pop()) is not None and len(node.candidates):
                size, self._budget, parameters = size + 1, self._budget - 1, _PRODUCT.parameters(node)
                # Ties go to the candidate that is tried first, so the first that closes the node ends the contest.
                order = np.argsort(-(node.pseudocosts * node.distances).prod(axis=1), kind="stable")
                gains = self._oracle.contenders(node, parameters, ranks=np.argsort(order))
                waiting += self._open_children(node, order[leaders(scores(parameters, gains)[order], 1)[0]], gains)
        return size

    def sizes(self, node: Node, gains: np.ndarray, positions: np.ndarray) -> np.ndarray | None:
        """(s, 2): the branchings from each child of these candidates on; None once the budget is spent."""
        sizes = [[self._size(child) for child in self._open_children(node, k, gains)] for k in positions]
        return np.array(sizes) if self._budget >= 0 else None
