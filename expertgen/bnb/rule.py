"""A branching rule as data, so that the search need not return to Python for it."""

from typing import NamedTuple

import numpy as np

from expertgen.base.columns import numbered
from expertgen.base.jit import int64, no_alloc
from expertgen.bnb.pseudocosts import rate_of
from expertgen.bnb.state import Tree
from expertgen.lp.claims import NO_LIMIT
from expertgen.lp.matrix import ScaledLP
from expertgen.scorer.correction import NO_CORRECTION, Correction
from expertgen.strong.formula import PRODUCT, Formula
from expertgen.strong.score import TIE
from expertgen.tree.node import EPSILON

FEATURE = numbered("least_gain most_gain fractionality")
"""A candidate's smaller and larger gain by its pseudocosts, and its distance from an integer."""


class Rule(NamedTuple):
    """Ranks the candidates by the product of their features, each raised to its weight."""

    weights: np.ndarray  # by `FEATURE`; empty where the caller decides
    probes: int = 1  # It solves the children of up to this many, best first, and takes the largest product of gains.
    reliability: float = 0.0  # It probes none after one that has this many observations on each side.
    is_strong: bool = False  # In place of those probes, `formula` scores the gains of all candidates.
    formula: Formula = PRODUCT
    pseudocosts: np.ndarray = np.zeros((0, 2, 2))
    """Where a strong rule has a table of its own, it solves only up to `probes` candidates that lack `reliability`."""
    pivots: int = NO_LIMIT  # for each of their children
    correction: Correction = NO_CORRECTION  # of full strong branching, or of the weights of `PSEUDOCOST`


def weights_of(**weights: float) -> np.ndarray:
    return np.array(FEATURE._make([0.0] * len(FEATURE))._replace(**weights), float)


CALLER = Rule(np.zeros(0))
PSEUDOCOST = Rule(weights_of(least_gain=1, most_gain=1))
PROBING = PSEUDOCOST._replace(probes=8, reliability=3.0)


@no_alloc
def score_candidates(matrix: ScaledLP, rule: Rule, tree: Tree) -> None:
    """The scores are logarithms."""
    state, weights = tree.state[0], rule.weights
    for k in range(state.candidates):
        j = tree.candidates[k]
        fraction = tree.frames.value[state.node, j] * matrix.unit[j] % 1.0
        down = max(fraction * rate_of(tree.pseudocosts, j, int64(0)), EPSILON)
        up = max((1.0 - fraction) * rate_of(tree.pseudocosts, j, int64(1)), EPSILON)
        features, tree.scores[k] = (min(down, up), max(down, up), min(fraction, 1.0 - fraction)), 0.0
        for feature in range(len(weights)):
            tree.scores[k] += weights[feature] * np.log(features[feature]) if weights[feature] else 0.0


@no_alloc
def take_best(scores: np.ndarray) -> int:
    """The position of the best score, which then drops out. The first wins a tie."""
    top, best = -np.inf, 0
    for k in range(len(scores)):
        top = max(top, scores[k])
    while scores[best] < top - TIE:
        best += 1
    scores[best] = -np.inf
    return best
