"""A search as its clients see it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from expertgen.base.jit import compiled, int64
from expertgen.base.stopping import Stopped, check, watched
from expertgen.base.vectors import padded
from expertgen.bnb import queue
from expertgen.bnb.costs import work_of
from expertgen.bnb.domain import row_limits
from expertgen.bnb.fallback import ask_highs, certify_optimum
from expertgen.bnb.loop import advance
from expertgen.bnb.memory import contents_of, grow, new_tree, refill
from expertgen.bnb.pseudocosts import new_table, rate_of
from expertgen.bnb.rule import CALLER, Rule
from expertgen.bnb.state import (
    ANCHOR,
    FULL,
    IN_DOUBT,
    ROOT,
    SELECT,
    Frames,
    Goal,
)
from expertgen.bnb.strong import new_clock
from expertgen.lp.claims import NO_LIMIT, TOTAL
from expertgen.lp.matrix import ScaledLP, scaled
from expertgen.lp.strips import STRIP
from expertgen.strong.shape import activity_range
from expertgen.tree.branchings import BRANCHING
from expertgen.tree.cutoff import Bound, rule_at
from expertgen.tree.debug_solution import witness_at
from expertgen.tree.leaves import Leaves
from expertgen.tree.node import INTEGER, Node
from expertgen.tree.vertex import Vertex

OUT_OF_MEMORY = -1
"""The event of a search whose open nodes and log would take more than `Method.most_bytes`."""

_CLOCK = new_clock()


@dataclass(frozen=True)
class Method:
    """How to search."""

    dive: int = 50  # branchings; 0 takes the best bound every time
    is_depth_first: bool = False
    fixes: bool = True  # by reduced costs
    propagates: bool = True
    shrinks: bool = True  # whether a tableau drops what the search has settled
    most_entries: int = 1_000_000  # of a tableau; with 0, no node keeps its parent's factors or weights
    lowers_cutoff: bool = True
    most_bytes: int = 1500 << 20  # of the open nodes and the log
    spreads_misses: bool = False  # whether a solution may use the tolerance of many rows, where no vertex is within it
    logs: bool = False  # whether to keep the branchings and their leaves
    gives_up_after: int = NO_LIMIT  # branchings. From then on it decides at each open node, and drops that.
    seed: int = 0  # With one, the child to come first is drawn, and the one with the wider gap is the likelier.


@compiled
def _describe(
    matrix: ScaledLP, frames: Frames, frame: int, table: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """In the LP's own units: the (3, n) bounds and solution, the duals, the tight sides and the pseudocosts."""
    value, m = frames.value[frame], len(matrix.lhs)
    n, rates = len(value), np.empty((len(candidates), 2))
    columns, duals, tight = np.empty((3, n)), np.empty(m), np.empty(m, np.int8)
    for j in range(n):
        columns[0, j], columns[1, j] = (
            frames.bounds[frame, 0, j] * matrix.unit[j],
            frames.bounds[frame, 1, j] * matrix.unit[j],
        )
        columns[2, j] = value[j] * matrix.unit[j]
    for i in range(m):
        duals[i] = 0.0 - frames.reduced[frame, n + i] * matrix.cost_unit / matrix.unit[n + i]
        activity = activity_range(matrix.rows, value, value, i)[0]
        tight[i] = (abs(activity - matrix.lhs[i]) <= 1e-9) + 2 * (abs(activity - matrix.rhs[i]) <= 1e-9)
    for k, j in enumerate(candidates):
        rates[k, 0], rates[k, 1] = rate_of(table, j, int64(0)), rate_of(table, j, int64(1))
    return columns, duals, tight, rates


@compiled
def _least_bounds(states: np.ndarray, nodes: np.ndarray, pending: np.ndarray, heap: np.ndarray) -> tuple[float, float]:
    """Of the closed nodes, the queue's, the dive's and the one in hand."""
    state = states[0]
    exact, relaxed = state.exact, state.relaxed
    for k in range(state.queued + state.pending + (state.phase != SELECT)):
        place = k - state.queued
        node = heap[k] if place < 0 else nodes[pending[place] if place < state.pending else state.node]
        exact, relaxed = min(exact, node.exact), min(relaxed, node.relaxed)
    return exact, relaxed


class TreeSearch:
    """The tree below a node, whose `primal_bound` is the first cutoff. An `optimum` of the node's prunes too.

    In a tolerant LP a node closes by SCIP's rule, and in any other by its exact value, as in the paper.
    """

    def __init__(self, root: Node, method: Method, table: np.ndarray | None = None) -> None:
        self.lp, self.matrix = lp, matrix = root.lp, root.lp.derived(scaled)
        n, m, is_exact = len(lp.cost), len(lp.lhs), not lp.tolerant
        most_entries = 0 if is_exact else min(method.most_entries, m * padded(n, STRIP))
        self.tree = tree = new_tree(n, m, most_entries, method.logs, new_table(n) if table is None else table)
        self.state = state = tree.state[0]
        bounds, is_integer = tree.frames.bounds[ROOT], lp.types <= INTEGER
        bounds[:], tree.frames.basis[ROOT] = [root.lower, root.upper] / matrix.unit[:n], root.basis
        tree.frames.activity[ROOT] = [[-math.inf], [math.inf]]
        self.goal = Goal(
            rule=root.derived(rule_at),
            offset=float(lp.offset),
            witness=witness_at(root),
            is_exact=is_exact,
            lowers_cutoff=method.lowers_cutoff,
            fixes=method.fixes,
            propagates=method.propagates and not is_exact,
            shrinks=method.shrinks,
            dive=NO_LIMIT if method.is_depth_first else method.dive,
            is_depth_first=method.is_depth_first,
            gives_up_after=method.gives_up_after,
            most_entries=most_entries,
            is_integer=is_integer,
            row_limits=row_limits(matrix, bounds, is_integer),
        )
        first = tree.queue.heap[:1]
        first[...] = 0
        first["objective"], first["number"], first["parent"], first["link"] = root.lp_value, 1, -1, -1
        first["exact"] = first["relaxed"] = root.lp_value if is_exact or root.lp_value == math.inf else -math.inf
        state["used"], state["queued"], state["anchor"] = 1 << ROOT | 1 << ANCHOR, 1, -1
        state["exact"], state["relaxed"], state["primal"] = math.inf, math.inf, root.primal_bound
        state["random"] = method.seed
        state["cutoff"] = min(root.primal_bound, math.inf if root.optimum is None else root.optimum)
        state["solutions"] = self._given_solutions = int(root.incumbent is not None)
        if root.incumbent is not None:
            tree.incumbent[:] = root.incumbent
        self.method = method
        self.near_miss = math.inf  # the least relaxed value of the children that are infeasible as they stand
        self.fallbacks, self._leaves, self._counted = 0, Leaves(), 0

    def advance(self, rule: Rule = CALLER, branchings: int = NO_LIMIT, work: int = NO_LIMIT << 20) -> int:
        """Search until the tree has this many branchings or has taken this much work.

        Returns `FINISHED`, `PAUSED`, `ASKING` or `OUT_OF_MEMORY`.
        """
        check()
        self.state["most_branchings"], self.state["most_work"] = branchings, work
        while True:
            event = watched(advance, self.matrix, self.goal, rule, self.tree, _CLOCK)
            if event == IN_DOUBT:
                self.near_miss = min(
                    self.near_miss, ask_highs(self.lp, self.goal, self.tree, self.method.spreads_misses)
                )
                self.fallbacks += 1
            elif event != FULL:
                return event
            elif not grow(self.tree, self.method.most_bytes):
                return OUT_OF_MEMORY

    def advance_or_stop(self, rule: Rule, work: int) -> int | None:
        """`advance`, or None at the caller's time limit, so that the caller can still use what was found."""
        try:
            return self.advance(rule, work=work)
        except Stopped:
            return None

    def lower_cutoff(self, cutoff: float) -> None:
        """For a solution that was found elsewhere."""
        self.state["primal"] = min(cutoff, self.primal_bound)
        self.prune_at(cutoff)

    def prune_at(self, cutoff: float) -> None:
        """The rule still sees the primal bound."""
        self.state["cutoff"] = min(cutoff, self.state["cutoff"])

    def branch(self, variable: int) -> None:
        """Answer `ASKING`."""
        self.state["variable"] = variable

    def __getstate__(self) -> dict[str, Any]:
        """Only the parts of the arrays that are in use, so that a copy is quick."""
        tree = len(self.tree.log) > 0, contents_of(self.tree)
        return vars(self) | {"tree": tree, "state": None, "_leaves": self._leaves.copy()}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        (logs, contents), n = stored["tree"], len(self.lp.cost)
        self.tree = new_tree(n, len(self.lp.lhs), self.goal.most_entries, logs, new_table(n))
        refill(self.tree, contents)
        self.state = self.tree.state[0]

    @property
    def branchings(self) -> int:
        return int(self.state["branchings"])

    @property
    def work(self) -> int:
        """About nanoseconds, but the same on every machine."""
        return int(work_of(self.tree.totals, self.state["set_up"]))

    @property
    def solutions(self) -> int:
        return int(self.state["solutions"])

    @property
    def pivots(self) -> int:
        return int(self.tree.totals[TOTAL.pivots])

    @property
    def deciding_seconds(self) -> float:
        """In a rule's full strong branching, by the wall clock."""
        return float(self.state["deciding"]) * 1e-9

    @property
    def primal_bound(self) -> float:
        return float(self.state["primal"])

    def leaves(self) -> Leaves:
        """Of a search that logs. All its nodes share them."""
        for _, _, variable, *kinds in self.tree.log[self._counted : self.branchings].tolist():
            self._counted += 1
            for side, kind in enumerate(kinds):
                if kind >= 0:
                    self._leaves.add(1 + 2 * self._counted, kind, side, int(self.lp.groups[variable]))
        return self._leaves

    def branchings_made(self) -> np.ndarray:
        """All of them, of the type `BRANCHING`."""
        found, log = np.empty(self.branchings, BRANCHING), self.tree.log[: self.branchings]
        found["node"], found["parent"], found["side"] = log["node"], log["parent"], log["node"] % 2
        return found

    @property
    def incumbent(self) -> np.ndarray | None:
        """As in a `Node`."""
        return self.tree.incumbent.copy() if self.state["solutions"] else None

    @property
    def new_solution(self) -> np.ndarray | None:
        """(n,): the best one that the search itself has found."""
        return self.tree.incumbent[0].copy() if self.state["solutions"] > self._given_solutions else None

    @property
    def closed_bound(self) -> Bound:
        """On all solutions outside the open nodes."""
        return Bound(float(self.state["exact"]), float(self.state["relaxed"]))

    def bound(self) -> Bound:
        """On all solutions."""
        return Bound(*_least_bounds(self.tree.state, self.tree.frames.nodes, self.tree.pending, self.tree.queue.heap))

    def node(self, like: Node, **place: Any) -> Node:
        """The node at which it is `ASKING`. What neither the search nor `place` tells is as in `like`."""
        tree, frame = self.tree, int(self.state["node"])
        candidates, node = tree.candidates[: self.state["candidates"]].copy(), tree.frames.nodes[frame]
        (lower, upper, solution), duals, tight, rates = _describe(
            self.matrix, tree.frames, frame, tree.pseudocosts, candidates
        )
        basis, value = tree.frames.basis[frame].copy(), float(node["objective"])
        return Vertex(self.lp, lower, upper, solution, duals, tight, candidates, basis, value, {}).node(
            like,
            primal_bound=float(self.state["primal"]),
            pseudocosts=rates,
            number=int(node["number"]),
            parent=int(node["parent"]),
            depth=int(node["depth"]),
            tree_size=1 + 2 * self.branchings,
            **place,
        )


def rehearse(root: Node) -> None:
    """Load or compile what only some searches reach, on a tiny one."""
    search = TreeSearch(root, Method())
    search.advance()
    search.node(root)
    search.bound()
    certify_optimum(search.matrix, search.goal, search.tree.frames, int(search.state["node"]))
    queue.collect(search.tree.queue, search.tree.state)
