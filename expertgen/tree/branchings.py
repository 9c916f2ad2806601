"""A search's tree, as the list of its branchings."""

import base64

import numpy as np

BRANCHING = np.dtype([("node", np.int64), ("parent", np.int64), ("side", np.int64)])
"""A node that was branched, its parent (-1 at the root), and which child of that it is. Parents come first."""

_OUTLINED = 10_000  # branchings


def children(branchings: np.ndarray) -> np.ndarray:
    """(b, 2): the position of each branching's down and up child among the branchings; -1 for a leaf."""
    found, latest = np.full((len(branchings), 2), -1), dict[int, int]()
    for position, (node, parent, side) in enumerate(branchings.tolist()):
        if parent in latest:
            siblings = found[latest[parent]]
            siblings[side if siblings[side] < 0 else 1 - side] = position  # SCIP's rare other branchings have no sides.
        latest[node] = position
    return found


def subtree_sizes(branchings: np.ndarray) -> np.ndarray:
    """(b, 2): the nodes in the subtree of each branching's down and up child, that child included."""
    sizes = np.ones((len(branchings), 2), np.int64)
    for position, pair in reversed(list(enumerate(children(branchings).tolist()))):
        sizes[position] = [1 + sizes[child].sum() if child >= 0 else 1 for child in pair]
    return sizes


def outline(branchings: np.ndarray) -> str:
    """The shape of the tree's first branchings as text: a bit for each node in preorder, set where it was branched."""
    below, bits = children(branchings[:_OUTLINED]).tolist(), []
    waiting = [0 if below else -1]
    while waiting:
        bits.append((position := waiting.pop()) >= 0)
        waiting += below[position][::-1] if position >= 0 else []
    return base64.b64encode(np.packbits(bits).tobytes()).decode()


def children_in(text: str) -> np.ndarray:
    """`children` of the tree with this outline, whose branchings are then in preorder."""
    bits = np.unpackbits(np.frombuffer(base64.b64decode(text), np.uint8))
    found, count, waiting = np.full((int(bits.sum()), 2), -1), 0, list[tuple[int, int]]()
    for branched in bits.tolist():
        place = waiting.pop() if waiting else None
        if branched:
            if place is not None:
                found[place] = count
            waiting += [(count, 1), (count, 0)]
            count += 1
    return found
