"""The one place that decides whether a bound closes a node.

SCIP closes a node whose LP value is at least `cutoff - epsilon`. Its cutoff is the incumbent's value, or, if the
objective takes only whole values, `min(100 feastol, 1e-4)` above the next better one. `closes` asks more than that:

1. The value must be a *bound*, proved from duals, and not the value of a point that is optimal within a tolerance.
2. With an integral objective, the bound must pass the cutoff by a margin for its own rounding. Every better solution
   lies below the cutoff, so none is lost. Otherwise the bound may fall short by SCIP's epsilon, or by float64's
   resolution of the objective if that is larger. Without this, no node that ties with the incumbent would close.
3. SCIP also accepts solutions that miss a row by `feastol`, and its own rule ignores them. We close a node only if such
   a solution there cannot beat the incumbent by more than `100 feastol` of the objective. A node whose LP
   solution is integral is exempt, since it has no candidate.

So whatever we close, SCIP's rule would close too, as far as float64 can tell.
"""

import math
from typing import NamedTuple

import numpy as np

from expertgen.base.jit import no_alloc
from expertgen.tree.node import Node

RESOLUTION = 2.0**-46
"""Two sums that differ by less than this share of their terms' sizes, which is 64 roundings, count as equal."""

_ROUNDING = 1e-9  # No bound is off by this share of those sizes, even after a long and ill-conditioned sum.
_FEASTOLS = (
    100.0  # Relaxing a well-scaled LP by `feastol` lowers its value by a few `feastol` of it, seldom by so many.
)
_HALF_DELTA = 5e-5  # half of the distance from the next better whole value to SCIP's default cutoff


class Bound(NamedTuple):
    """Lower bounds on the solutions below a node, in the LP's objective. NaN proves nothing."""

    exact: float = -math.inf  # on those that satisfy every row
    relaxed: float = -math.inf  # on those that may miss rows and bounds by `feastol`


class CutoffRule(NamedTuple):
    """SCIP's tolerances at one node, in the LP's objective."""

    objective_step: float  # 1 if SCIP knows that the objective is integral, and else 0
    feastol: float
    rounding: float  # No bound is off by more than this.
    tie: float  # Values that differ by no more than this are equal.
    constant: float  # that presolve has taken out of the objective
    least_size: float  # An objective near zero counts as this large.


def rule_at(node: Node) -> CutoffRule:
    lp = node.lp
    size = float(np.abs(lp.cost) @ np.abs(node.solution))
    tie, least_size = max(lp.epsilon, RESOLUTION * size), min(float(np.abs(lp.cost).max()), 1.0)
    return CutoffRule(
        lp.objective_step, lp.integrality, _ROUNDING * size, tie, lp.file_offset / lp.file_scale, least_size
    )


@no_alloc
def cutoff_below(rule: CutoffRule, value: float) -> float:
    """The cutoff that SCIP sets for an incumbent of this value."""
    if rule.objective_step == 0.0:
        return value
    return min(np.ceil(value - rule.feastol) - 1.0 + min(100.0 * rule.feastol, 1e-4), value)


@no_alloc
def needed(rule: CutoffRule, cutoff: float) -> Bound:
    """The least bounds that close a node."""
    rounding = max(rule.rounding, rule.tie, _ROUNDING * abs(cutoff))
    exact = cutoff + min(rounding, 0.5) if rule.objective_step else cutoff - rule.tie
    objective = max(min(abs(cutoff), abs(cutoff + rule.constant), 1e20), rule.least_size)
    prune_tolerance = _FEASTOLS * rule.feastol * objective
    return Bound(exact, min(exact, cutoff + rule.objective_step - prune_tolerance))


@no_alloc
def closes(rule: CutoffRule, cutoff: float, bound: Bound) -> bool:
    least = needed(rule, cutoff)
    return bound.exact >= least.exact and bound.relaxed >= least.relaxed


@no_alloc
def pruning_margin(bound: float) -> float:
    """The textbook search prunes a node whose value is within this of the primal bound, and labels count it as closed.

    The relative part is capped, so that it never reaches the next better whole value.
    """
    if not math.isfinite(bound):
        return 0.0
    return min(1e-6 + 1e-9 * abs(bound), max(_HALF_DELTA, RESOLUTION * abs(bound)))


def closing_gain(node: Node) -> float:
    """For a label, a child that gains this much is closed."""
    return node.gap - pruning_margin(node.primal_bound)
