"""What turns a node's gap and its tree's leaves into the parameters of the score.

An expert calls these functions from Python, and the search from compiled code.
"""

from typing import Any, NamedTuple

import numpy as np

from expertgen.base.jit import inner, no_alloc
from expertgen.strong.score import ScoreParameters
from expertgen.tree.cutoff import pruning_margin
from expertgen.tree.node import EPSILON

GAINS = ("lp", "efficacious", "prune")
ASYMMETRIES = ("none", "cardinality", "last", "rebalancing", "pruning-aware")
_LP, _EFFICACIOUS, _PRUNE = range(3)
_NONE, _CARDINALITY, LAST, _REBALANCING, _PRUNING_AWARE = range(5)

VALUE, OPTIMUM = range(2)
"""An expert's own bound is an array: its value, and the value that it cannot fall below. That is infinite if unused."""


class Formula(NamedTuple):
    """The fields of a `Score`, as numbers."""

    gains: int
    asymmetry: int
    min_leaves: int
    refresh: int
    a_min: float
    a_max: float
    a0: float
    a1: float
    epsilon: float
    pruned: float
    eta: float
    switch: float
    card_weight: float
    card_limit: float
    card_variables: np.ndarray  # int64: those of the cardinality row
    own: np.ndarray


_NO_ROW, _UNUSED = np.zeros(0, np.int64), np.full(2, np.inf)
PRODUCT = Formula(_EFFICACIOUS, _NONE, 1, 1, 0.5, 0.5, 0.0, 0.0, EPSILON, 1.0, 0.0, 0.0, 0.0, 0.0, _NO_ROW, _UNUSED)
"""That of `eff-sb`."""


@no_alloc
def last_refresh(tree_size: int, period: int) -> int:
    """The tree size at the first decision after the size last passed a multiple of `period`."""
    return (tree_size // period * period) | 1


@no_alloc
def last_assignment(formula: Formula, counts: Any) -> tuple[float, float]:
    """The exponents for these leaf counts."""
    n0, n1, bounded0, bounded1 = counts[0] + counts[2], counts[1] + counts[3], counts[4], counts[5]
    are_few = n0 + n1 < formula.switch * (n0 + n1 + bounded0 + bounded1)
    if formula.asymmetry == _REBALANCING or (formula.asymmetry == _PRUNING_AWARE and are_few):
        n0, n1 = n0 + bounded0, n1 + bounded1
    if n0 + n1 < max(formula.min_leaves, 1):
        return 0.0, 0.0
    lean = formula.eta * (n0 - n1) / (n0 + n1)
    return max(0.0, -lean), max(0.0, lean)


@no_alloc
def _cardinality(formula: Formula, lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    """Exponents in proportion to the number of ways to fill the row in each child."""
    ones = free = 0
    for j in formula.card_variables:
        ones, free = ones + int(lower[j] > 0.0), free + int(lower[j] < upper[j])
    if free == 0:
        return 0.0, 0.0
    share = min(max(formula.card_limit - ones, 0.0), free) / free
    return formula.card_weight * (1 - share), formula.card_weight * share


@no_alloc
def exponents_at(formula: Formula, counts: Any, lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    """`a0` and `a1`, which favour gains on the side where the tree is harder to close."""
    a0 = a1 = 0.0
    if formula.asymmetry == _CARDINALITY:
        a0, a1 = _cardinality(formula, lower, upper)
    elif formula.asymmetry >= LAST:
        a0, a1 = last_assignment(formula, counts)
    return a0 + formula.a0, a1 + formula.a1


@inner
def parameters_at(formula: Formula, value: float, primal_bound: float, exponents: np.ndarray) -> ScoreParameters:
    """For a node with this LP value."""
    gap, threshold, worth = primal_bound - value, np.inf, np.inf
    if formula.gains == _EFFICACIOUS and formula.pruned == 1:
        threshold = worth = max(gap, 0.0)
    elif formula.gains != _LP:
        threshold = gap - pruning_margin(primal_bound)
        worth = np.inf if formula.gains == _PRUNE else formula.pruned * max(gap, formula.epsilon)
    return ScoreParameters(formula.epsilon, threshold, worth, formula.a_min, formula.a_max, exponents)


@no_alloc
def may_fall(own: np.ndarray, primal_bound: float) -> bool:
    """Whether a child could lower the expert's own bound, so that none may be skipped."""
    return min(own[VALUE], primal_bound) > own[OPTIMUM] + pruning_margin(own[OPTIMUM])


@no_alloc
def seen_bound(own: np.ndarray, value: float, primal_bound: float) -> float:
    """At a node that the own bound would prune, it ranks nothing, and the engine's stands in."""
    return min(own[VALUE], primal_bound) if value < own[VALUE] - pruning_margin(own[VALUE]) else primal_bound
