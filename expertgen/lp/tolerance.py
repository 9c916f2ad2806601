"""How far SCIP lets a solution miss a row or a bound.

A child may have no solution, or only dear ones, and yet hold SCIP's optimum: three shares of 0.3333333 make a whole.
So what closes a child must hold for its *relaxed* LP, in which each bound `b` is wider by `tolerance · max(1, |b|)`.
An integer variable's bound is wider by the tolerance alone, since a value further out would not be integral.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from expertgen.tree.cutoff import closing_gain
from expertgen.tree.node import INTEGER, LP, Node

SENSITIVE = 1e-3
"""A child's exact value is in doubt where relaxing could lower it by this share, and to below the cutoff."""


def shares(lp: LP) -> np.ndarray:
    """(n + m,): the share of a bound's size by which it may be missed."""
    return np.concatenate([np.where(lp.types > INTEGER, lp.integrality, 0.0), np.full(len(lp.lhs), lp.integrality)])


def allowed_misses(bounds: np.ndarray, share: np.ndarray | float, tolerance: float) -> np.ndarray:
    """By how much each bound may be missed."""
    return np.maximum(tolerance, share * np.abs(np.where(np.isinf(bounds), 0.0, bounds)))


def relaxed(lp: LP, lower: np.ndarray, upper: np.ndarray) -> tuple[LP, np.ndarray, np.ndarray]:
    """The relaxed LP and its variables' bounds. It tolerates nothing more."""
    n, share = len(lower), shares(lp)
    below, above = np.concatenate([lower, lp.lhs]), np.concatenate([upper, lp.rhs])
    below, above = (
        below - allowed_misses(below, share, lp.integrality),
        above + allowed_misses(above, share, lp.integrality),
    )
    return replace(lp, lhs=below[n:], rhs=above[n:], tolerant=False), below[:n], above[:n]


def is_within_tolerance(lp: LP, lower: np.ndarray, upper: np.ndarray, solution: np.ndarray) -> bool:
    """Whether the solution is in the relaxed LP, and not on its very edge, where rounding would decide."""
    wider, lower, upper = relaxed(replace(lp, integrality=0.999 * lp.integrality), lower, upper)
    values = np.concatenate([solution, np.bincount(lp.entry_rows, lp.data * solution[lp.indices], len(lp.lhs))])
    return bool(np.all((np.concatenate([lower, wider.lhs]) <= values) & (values <= np.concatenate([upper, wider.rhs]))))


def cutoff_gain(node: Node) -> float:
    """From this gain on, a child's label depends on its relaxed LP."""
    return closing_gain(node) if node.lp.tolerant else math.inf


def doubtful(node: Node, gains: Any, safe_bounds: Any) -> Any:
    """Which children are beyond the cutoff, and may be well short of it once they are relaxed."""
    cutoff = cutoff_gain(node)
    return (gains >= cutoff) & (safe_bounds < cutoff) & (safe_bounds < gains - SENSITIVE * max(1.0, abs(node.lp_value)))
