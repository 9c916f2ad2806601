"""Our search of the whole tree, which takes turns with SCIP's. Whichever finishes first ends the solve.

Our nodes cost a small part of SCIP's, but SCIP has conflicts, symmetry, cuts and heuristics, so either can be far
ahead. The two share their solutions. Ours pauses when its share of the work is spent and goes on at SCIP's next node,
so it loses nothing that it has proved.
"""

import bisect
import math
from dataclasses import replace

import numpy as np

from expertgen.bnb.rule import Rule
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import PAUSED
from expertgen.experts.work import Searched
from expertgen.tree.cutoff import Bound
from expertgen.tree.node import Node

_METHOD = Method(most_bytes=300 << 20)

_LEAST_SHARE, _MOST_SHARE = 0.1, 6.0
"""Our work is `share` times the rest of the solve's, with `share = speed × confidence` between these two."""

_PRIOR_WORK = 5e8
"""`speed = (SCIP's work + this) / (our work + this)` for the same dual bound, so that short solves count as even."""

_LEAD = 0.05  # of the root's gap. A bound that is ahead by less says nothing about which search will finish.

_CONFIDENCE, _GOOD_PROGRESS = (0.5, 3.0), 0.25
"""`confidence` rises from the first to the second as our bound closes this share of the root's gap."""

_STALLED = 0.03  # of the root's gap
_SHORTEST_TURN = 2e6  # A turn costs a call from Python and often a factorisation.
_SAME = 1e-6  # SCIP's cutoff for a solution of ours is within this share of our own.


class _Progress:
    """A dual bound, as it rose with the work."""

    def __init__(self, bound: float) -> None:
        self.bound, self.work = bound, 0.0
        self._bounds, self._works = [bound], [0.0]

    def note(self, work: float, bound: float) -> None:
        self.work = work
        if bound > self.bound:
            self.bound = bound
            self._bounds.append(bound)
            self._works.append(work)

    def work_to_pass(self, bound: float) -> float:
        return self._works[bisect.bisect_right(self._bounds, bound)]


class Race:
    def __init__(self, root: Node, pseudocosts: np.ndarray, rule: Rule, work: float, head_start: float) -> None:
        """`work` is that of the solve so far."""
        self._search: TreeSearch | None = TreeSearch(replace(root, incumbent=None), _METHOD, pseudocosts)
        self._rule, self._root_value, self._root_work, self._head_start = rule, root.lp_value, work, head_start
        self._ours, self._scips, self._bound = _Progress(root.lp_value), _Progress(root.lp_value), Bound()

    def _speed(self, lead: float) -> float:
        """While neither bound has this lead, our share falls with the root of our work."""
        ours, scips = self._ours, self._scips
        if ours.bound > scips.bound + lead:
            return (scips.work + _PRIOR_WORK) / (ours.work_to_pass(scips.bound + lead) + _PRIOR_WORK)
        if scips.bound > ours.bound + lead:
            return (scips.work_to_pass(ours.bound + lead) + _PRIOR_WORK) / (ours.work + _PRIOR_WORK)
        return math.sqrt(_PRIOR_WORK / (ours.work + _PRIOR_WORK))

    def _share(self, primal_bound: float) -> float:
        gap = max(primal_bound - self._root_value, math.ulp(primal_bound))
        confidence = float(np.interp((self._ours.bound - self._root_value) / gap, (0.0, _GOOD_PROGRESS), _CONFIDENCE))
        return min(max(self._speed(_LEAD * gap) * confidence, _LEAST_SHARE), _MOST_SHARE)

    def is_stalled(self, node: Node) -> bool:
        """Whether neither dual bound has risen by a noticeable share of the root's gap."""
        return max(self._ours.bound, node.dual_bound) - self._root_value < _STALLED * (
            node.primal_bound - self._root_value
        )

    def take_turn(self, node: Node, work: float) -> Searched:
        """At one of SCIP's nodes, when the rest of the solve has done this work. The bound is on the whole tree."""
        search = self._search
        if search is None or node.primal_bound > search.primal_bound + _SAME * max(abs(search.primal_bound), 1.0):
            self._search = None  # SCIP has refused a solution, for a constraint that is not in the LP.
            return Searched(self._bound)
        search.lower_cutoff(node.primal_bound)
        self._scips.note(work - self._root_work, node.dual_bound)
        branchings, solutions = search.branchings, search.solutions
        while (allowed := self._head_start + self._share(search.primal_bound) * work) > search.work + _SHORTEST_TURN:
            event, self._bound = search.advance_or_stop(self._rule, int(allowed)), search.bound()
            if event != PAUSED:
                self._search = search if event is None else None
                break
            self._ours.note(search.work, self._bound.exact)
        solution = search.new_solution if search.solutions > solutions else None
        return Searched(self._bound, solution, search.branchings - branchings)
