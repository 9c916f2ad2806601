"""Tests every pruning, fixing and bound against a known optimum, as the debug solutions of SCIP and HiGHS do.

A solve can end at the right optimum by luck, after a wrong pruning. This check stops at the pruning itself. It has its
own idea of a better solution, so that it shares no mistake with `cutoff.py`.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from expertgen.base.jit import no_alloc
from expertgen.tree.node import INTEGER, Node


class LostOptimum(AssertionError):
    """A pruning, fixing or bound excludes the known optimum."""


@dataclass
class DebugSolution:
    values: Mapping[str, float]  # by the variables' names
    nodes: int = 0  # how often a node held it, so that the check could have failed


class Witness(NamedTuple):
    """The known optimum in the variables of a node that holds it."""

    point: np.ndarray  # (n,): the integer variables' values, and NaN for the others. Empty where there is no witness.
    value: float
    noise: float  # the rounding of such a value
    is_whole: bool  # whether all values are integers


NO_WITNESS = Witness(np.zeros(0), math.inf, 0.0, False)
_active: list[DebugSolution] = []


@contextmanager
def debug_solution(values: Mapping[str, float]) -> Iterator[DebugSolution]:
    """Check all solves in this process against this optimum."""
    _active.append(DebugSolution(values))
    try:
        yield _active[-1]
    finally:
        _active.pop()


def witness_at(node: Node) -> Witness:
    """None where SCIP's own reductions have cut the optimum off, or have made variables that it does not name."""
    if not _active:
        return NO_WITNESS
    lp = node.lp
    x = np.array([_active[-1].values.get(name, np.nan) for name in lp.names])
    values = np.concatenate([x, np.bincount(lp.entry_rows, lp.data * x[lp.indices], len(lp.lhs))])
    slack = 1e-9 * np.maximum(np.abs(values), 1.0)
    if not np.all((np.r_[node.lower, lp.lhs] - slack <= values) & (values <= np.r_[node.upper, lp.rhs] + slack)):
        return NO_WITNESS
    _active[-1].nodes += 1
    noise = 2.0 * lp.epsilon + 3e-14 * float(np.abs(lp.cost) @ np.maximum(np.abs(x), np.abs(node.solution)))
    point = np.where(lp.types <= INTEGER, x, np.nan)
    return Witness(point, math.fsum(lp.cost * x) + lp.offset, noise, bool(lp.objective_step))


@no_alloc
def holds(witness: Witness, bounds: np.ndarray, unit: np.ndarray) -> bool:
    """Whether it is within these (2, n) bounds, which are in these units."""
    for j in range(len(witness.point)):
        if witness.point[j] < bounds[0, j] * unit[j] - 0.5 or witness.point[j] > bounds[1, j] * unit[j] + 0.5:
            return False
    return len(witness.point) > 0


@no_alloc
def check_bound(witness: Witness, bound: float) -> None:
    """For a lower bound on a node that holds the witness."""
    if bound > witness.value + witness.noise:
        raise LostOptimum("a lower bound is above the known optimum")


@no_alloc
def check_pruning(witness: Witness, cutoff: float) -> None:
    """For dropping a node that holds the witness."""
    if witness.value < (cutoff if witness.is_whole else cutoff - witness.noise):
        raise LostOptimum("a node that holds the known optimum was dropped")
