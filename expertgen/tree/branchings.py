"""A search's tree, as the list of its branchings."""

import numpy as np

BRANCHING = np.dtype([("node", np.int64), ("parent", np.int64), ("side", np.int64)])
"""A node that was branched, its parent (-1 at the root), and which child of that it is. Parents come first."""


def children(branchings: np.ndarray) -> np.ndarray:
    """(b, 2): the position of each branching's down and up child among the branchings; -1 for a leaf."""
    found, latest = np.full((len(branchings), 2), -1), dict[int, int]()
    for position, (node, parent, side) in enumerate(branchings.tolist()):
        if parent in latest:
            own = found[latest[parent]]
            own[side if own[side] < 0 else 1 - side] = position  # SCIP's rare other branchings have no sides.
        latest[node] = position
    return found


def subtree_sizes(branchings: np.ndarray) -> np.ndarray:
    """(b, 2): the nodes in the subtree of each branching's down and up child, that child included."""
    sizes = np.ones((len(branchings), 2), np.int64)
    for position, pair in reversed(list(enumerate(children(branchings).tolist()))):
        sizes[position] = [1 + sizes[child].sum() if child >= 0 else 1 for child in pair]
    return sizes
