"""What decides between candidates with the same score."""

from collections.abc import Callable

import numpy as np

from expertgen.base.errors import require_choice
from expertgen.base.jit import compiled
from expertgen.experts.policy import tied_best
from expertgen.gains.matrix import Matrix, scaled
from expertgen.gains.shape import activity_range
from expertgen.tree.node import EPSILON, Node

_SPREAD = 0.5
"""The logarithms of tied scores are spread over this much, so that a student's soft targets tell them apart."""


@compiled
def _count(
    matrix: Matrix, lower: np.ndarray, upper: np.ndarray, variables: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    rows, columns, counts = matrix.rows, matrix.columns, np.zeros((len(variables), 2))
    for k, j in enumerate(variables):
        for p in range(columns.start[j], columns.start[j + 1]):
            i, entry = columns.index[p], columns.value[p]
            least, most = activity_range(rows, lower, upper, i)
            for side in range(2):
                room = matrix.rhs[i] - least if (entry > 0.0) == (side == 1) else most - matrix.lhs[i]
                room -= abs(entry) * moves[k, side]
                for q in range(rows.start[i], rows.start[i + 1] if room < np.inf else rows.start[i]):
                    other = rows.index[q]
                    needs = abs(rows.value[q]) * (upper[other] - lower[other])
                    counts[k, side] += other != j and needs > max(room, 0.0) + 1e-9
    return counts


def inferences(node: Node) -> np.ndarray:
    """(k, 2): in each child, how often one of the candidate's rows leaves another variable less than its range."""
    matrix, j = node.lp.derived(scaled), node.candidates
    unit, below = matrix.unit[: len(node.lower)], np.floor(node.solution[j])
    moves = np.stack([node.upper[j] - below, below + 1 - node.lower[j]], axis=1) / unit[j, None]
    return _count(matrix, node.lower / unit, node.upper / unit, j, moves)


TIES: dict[str, Callable[[Node], np.ndarray]] = {
    "fractional": lambda node: node.distances.min(axis=1),
    "inferences": lambda node: (1 + inferences(node)).prod(axis=1),
    "cheap": lambda node: -np.abs(node.lp.cost[node.candidates]),
    "pseudocost": lambda node: np.maximum(node.pseudocosts * node.distances, EPSILON).prod(axis=1),
}
"""Each candidate's claim to a tie, where the largest wins. In `a+b`, the second decides what the first leaves tied."""


def check_ties(ties: str) -> None:
    for name in ties.split("+") if ties != "index" else ():
        require_choice("way to break ties", name, [*TIES, *["index"] * ("+" not in ties)])


def levels_of(ties: str, node: Node) -> np.ndarray:
    """(k,): higher for a larger claim. Claims are float32, so that noise in the last digits cannot decide."""
    levels = np.zeros(len(node.candidates), np.int64)
    for name in ties.split("+"):
        own = np.unique(TIES[name](node).astype(np.float32), return_inverse=True)[1]
        levels = np.unique(levels * len(own) + own, return_inverse=True)[1]
    return levels


def ranks(ties: str, node: Node) -> np.ndarray:
    """(k,): each candidate's place by its claim, and then by its index."""
    return np.argsort(np.argsort(-levels_of(ties, node), kind="stable"))


def separated(scores: np.ndarray, ties: str, node: Node) -> np.ndarray:
    """`scores`, with those that tie for the best raised in the order of their claims."""
    if ties == "index" or (tied := tied_best(scores)).sum() == 1:
        return scores
    levels, result = np.unique(levels_of(ties, node)[tied], return_inverse=True)[1], scores.copy()
    if levels.any():
        result[tied] = np.clip(scores.max(), 1e-300, 1e300) * np.exp(_SPREAD * levels / levels.max())
    return result
