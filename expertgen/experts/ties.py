"""What decides between candidates with the same score."""

from collections.abc import Callable

import numpy as np

from expertgen.base.errors import require_choice
from expertgen.base.jit import compiled
from expertgen.experts.policy import tied_best
from expertgen.lp.matrix import ScaledLP, scaled
from expertgen.strong.shape import activity_range
from expertgen.tree.node import EPSILON, Node

_SPREAD = 0.5
"""The logarithms of tied scores are spread over this much, so that a student's soft targets tell them apart."""


@compiled
def _count(
    matrix: ScaledLP, low: np.ndarray, up: np.ndarray, solution: np.ndarray, variables: np.ndarray
) -> np.ndarray:
    rows, columns, counts = matrix.rows, matrix.columns, np.zeros((len(variables), 2))
    lower, upper = np.empty(len(low)), np.empty(len(low))
    for j in range(len(low)):
        lower[j], upper[j] = low[j] / matrix.unit[j], up[j] / matrix.unit[j]
    # A row is read once, for its activity's range and for the room that each of its variables needs.
    least, most, needs = np.empty(len(matrix.lhs)), np.empty(len(matrix.lhs)), np.empty(len(rows.value))
    widest = np.full(len(matrix.lhs), -1.0)  # of a row's needs; negative until it is read
    for k, j in enumerate(variables):
        below = np.floor(solution[j])
        moves = (up[j] - below) / matrix.unit[j], (below + 1 - low[j]) / matrix.unit[j]
        for p in range(columns.start[j], columns.start[j + 1]):
            i, entry = columns.index[p], columns.value[p]
            first, end = np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])
            if widest[i] < 0.0:
                least[i], most[i] = activity_range(rows, lower, upper, i)
                largest = 0.0
                for q in range(first, end):
                    needs[q] = abs(rows.value[q]) * (upper[rows.index[q]] - lower[rows.index[q]])
                    largest = needs[q] if needs[q] > largest else largest
                widest[i] = largest
            for side in range(2):
                room = matrix.rhs[i] - least[i] if (entry > 0.0) == (side == 1) else most[i] - matrix.lhs[i]
                room -= abs(entry) * moves[side]
                allowed, count = max(room, 0.0) + 1e-9, 0
                if room < np.inf and widest[i] > allowed:
                    for q in range(first, end):
                        count += (rows.index[q] != j) & (needs[q] > allowed)
                counts[k, side] += count
    return counts


def inferences(node: Node) -> np.ndarray:
    """(k, 2): in each child, how often one of the candidate's rows leaves another variable less than its range."""
    return _count(node.lp.derived(scaled), node.lower, node.upper, node.solution, node.candidates)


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
    claims = np.array([TIES[name](node) for name in ties.split("+")], np.float32)
    order, levels = np.lexsort(claims[::-1]), np.zeros(len(node.candidates), np.int64)
    ascending = claims[:, order]
    levels[order[1:]] = (ascending[:, 1:] != ascending[:, :-1]).any(axis=0).cumsum()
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
