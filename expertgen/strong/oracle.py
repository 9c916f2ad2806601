"""LP gains of a node's children, from the kernel where it proves its answer and from the solver elsewhere."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from expertgen.base.stopping import check, watched
from expertgen.lp.basis import FactoredBasis, branches_alike, describe, fractional, start_from
from expertgen.lp.claims import DOUBT, LIMITED, NO_BASES, NO_LIMIT, OPTIMAL, SKIPPED
from expertgen.lp.highs import Solver, solve_side
from expertgen.lp.matrix import scaled
from expertgen.lp.tolerance import cutoff_gain, doubtful
from expertgen.strong import kernel
from expertgen.strong.kernel import Request
from expertgen.strong.score import ScoreParameters
from expertgen.tree.node import INTEGRALITY, LP, Node
from expertgen.tree.vertex import Vertex

_ONLY = np.zeros(1, np.int64)

# Freeing one large block teaches glibc to keep blocks up to its size. Otherwise every node's work space goes
# back to the system and is faulted in again.
np.empty(31 << 20, np.uint8)


def _same_value(node: Node, value: float) -> bool:
    return abs(value - node.lp_value) <= 1e-7 * max(1.0, abs(value))


def _start_at(node: Node, basis: np.ndarray) -> FactoredBasis | None:
    """`basis`, factorised, if it reproduces the node's value and branchings."""
    matrix = node.lp.derived(scaled)
    start = watched(start_from, matrix, node.lower, node.upper, basis)
    if not (start.factor.ok and _same_value(node, start.objective * matrix.cost_unit + node.lp.offset)):
        return None
    same = branches_alike(start.value, matrix.unit, node.solution, node.candidates, matrix.integrality)
    return start if same else None


def start_of(node: Node) -> FactoredBasis | None:
    """The node's factorised basis, or None where its children are for the solver."""
    start = _start_at(node, node.basis)
    if start is None or start.worst_cost >= -1e-9:
        return start
    # This basis is optimal only within SCIP's tolerance, and could fail the check for child after child.
    solver = _solver_of(node)
    value = solver.solve().value
    return (_start_at(node, solver.basis()) or start) if math.isfinite(value) and _same_value(node, value) else None


def _solver_of(node: Node) -> Solver:
    return Solver(node.lp, node.lower, node.upper, node.basis)


def _gain(node: Node, value: float) -> float:
    """Below zero only by more than rounding, where SCIP's tolerances let the node stop short of its optimum."""
    gain = value - node.lp_value
    return gain if gain < -1e-7 * max(1.0, abs(node.lp_value)) else max(gain, 0.0)


def _too_near(node: Node, variables: np.ndarray) -> list[tuple[int, int]]:
    """The positions and sides of children whose new bound the node misses by less than an LP solver's tolerance.

    From the node's basis a solver would accept them as they stand, so they are solved from none.
    """
    if node.lp.integrality >= INTEGRALITY:
        return []
    off = np.rint(node.solution[variables]) - node.solution[variables]
    return [
        (int(k), int(off[k] > 0))
        for k in np.flatnonzero((np.abs(off) > node.lp.integrality) & (np.abs(off) <= INTEGRALITY))
    ]


def _ask_solver(
    solver: Solver, node: Node, variable: int, side: int, pivots: int | None, with_safe_bound: bool
) -> tuple[float, float, bool]:
    """A child's gain and safe bound, and whether the pivots sufficed."""
    value, exact, _ = solve_side(solver, node, variable, side, pivots)
    if value == math.inf:
        return value, value if node.lp.tolerant else math.nan, True
    safe_bound = solver.relaxed_bound() - node.lp_value if exact and with_safe_bound else math.nan
    return _gain(node, value), safe_bound, exact


class Integral(NamedTuple):
    """The best child whose LP solution is integral."""

    gain: float = math.inf
    solution: np.ndarray | None = None  # (n,)


class Found(NamedTuple):
    """What is known of the children of `k` variables, as in a `ChildQueue`."""

    gains: np.ndarray
    safe_bounds: np.ndarray
    statuses: np.ndarray
    integral: Integral  # where it was asked for


def _likely_winners_first(node: Node, among: np.ndarray | None) -> np.ndarray:
    dx = node.pseudocosts * node.distances
    order = np.argsort(-dx[:, 0] * dx[:, 1], kind="stable")
    if among is None:
        return order
    wanted = np.zeros(len(order), bool)
    wanted[among] = True
    return order[wanted[order]]


@dataclass
class Oracle:
    """Computes gains, and counts how."""

    method: str = "auto"
    children: int = 0
    fallbacks: int = 0
    pivots: int = 0
    products: int = 0  # multiply-adds in the dense kernel's pivots

    def gains(self, node: Node, positions: np.ndarray | None = None) -> np.ndarray:
        """(k, 2): the exact gains of the candidates at `positions`, by default of all."""
        variables = node.candidates if positions is None else node.candidates[positions]
        if self.method != "solver" and kernel.gains_nothing_together(len(node.lower), 2 * len(variables)):
            self.children += 2 * len(variables)
            return np.array([outcome_of(node, variable)[0] for variable in variables.tolist()]).reshape(-1, 2)
        return self.of_variables(node, variables)[0]

    def contenders(
        self,
        node: Node,
        parameters: ScoreParameters,
        keep: int = 1,
        among: np.ndarray | None = None,
        ranks: np.ndarray | None = None,
    ) -> np.ndarray:
        """(k, 2): gains that rank the best `keep` candidates, of all or of the positions `among`, from fewer pivots.

        A gain beyond the score's threshold may be too low, and a candidate that cannot be among the
        best may have NaN. The lowest of `ranks` wins a tie.
        """
        order = _likely_winners_first(node, among)
        request = Request(
            node.candidates, order, NO_LIMIT, min(keep, len(order)), parameters, ranks, certify_from=cutoff_gain(node)
        )
        return self._solve(node, request).gains

    def probe(self, node: Node, parameters: ScoreParameters, order: np.ndarray) -> Found:
        """`contenders` for all these positions, likely winners first, with safe bounds and the best integral child."""
        request = Request(
            node.candidates, order, NO_LIMIT, len(order), parameters, certify_from=-math.inf, integral=True
        )
        return self._solve(node, request)

    def of_variables(self, node: Node, variables: np.ndarray, pivots: int = NO_LIMIT) -> tuple[np.ndarray, np.ndarray]:
        """(k, 2) gains of any integer variables, and which of them the pivot limit left as estimates."""
        found = self._solve(node, Request(variables, np.arange(len(variables)), pivots, certify_from=cutoff_gain(node)))
        return found.gains, found.statuses == LIMITED

    def with_integral(self, node: Node, variables: np.ndarray, pivots: int = NO_LIMIT) -> Found:
        """`of_variables`, and the best of those children that is integral."""
        return self._solve(
            node, Request(variables, np.arange(len(variables)), pivots, certify_from=cutoff_gain(node), integral=True)
        )

    def _solve(self, node: Node, request: Request) -> Found:
        check()
        start, variables = None if self.method == "solver" else node.derived(start_of), request.variables
        integral = Integral()
        if start is None:
            gains, safe_bounds = np.full((2, len(variables), 2), np.nan)
            statuses = np.full((len(variables), 2), SKIPPED, np.int8)
            statuses[request.order] = DOUBT
        else:
            matrix = node.lp.derived(scaled)
            queue = kernel.queue_for(matrix, start, request)
            pivots, _, products = kernel.solve(matrix, start, queue, request.parameters)
            self.pivots, self.products = self.pivots + pivots, self.products + products
            gains, safe_bounds, statuses = queue.gains, queue.safe_bounds, queue.statuses
            safe_bounds += (
                start.objective * matrix.cost_unit + node.lp.offset - node.lp_value
            )  # SCIP's value is not ours.
            if request.integral and queue.integral[-1] < math.inf:
                integral = Integral(float(queue.integral[-1]), queue.integral[:-1])
            if math.isfinite(request.certify_from):
                statuses[doubtful(node, gains, safe_bounds)] = DOUBT

        def ask(solver: Solver, k: int, side: int, pivots: int | None) -> bool:
            nonlocal integral
            gains[k, side], safe_bounds[k, side], exact = _ask_solver(
                solver, node, variables[k], side, pivots, request.certify_from == -math.inf
            )
            if request.integral and exact and gains[k, side] < integral.gain:
                solution = solver.solution()[0]
                if not len(_candidates(node.lp, solution, node.lower, node.upper)):
                    integral = Integral(float(gains[k, side]), solution)
            return exact

        for k, side in _too_near(node, variables):
            ask(Solver(node.lp, node.lower, node.upper), k, side, None)
            statuses[k, side] = OPTIMAL
        codes = statuses.tobytes()
        self.children += len(codes) - codes.count(SKIPPED)
        if DOUBT in codes:
            for k, side in np.argwhere(statuses == DOUBT):
                statuses[k, side] = DOUBT if ask(node.derived(_solver_of), k, side, request.pivots) else LIMITED
                self.fallbacks += self.method != "solver"
        return Found(gains, safe_bounds, statuses, integral)


class Children(NamedTuple):
    """The down and up child of one branching. An infeasible child has only its gain and its safe bound."""

    gains: list[float]
    integral: list[bool]
    solutions: np.ndarray  # (2, n)
    reduced_costs: np.ndarray  # (2, n)
    bases: np.ndarray  # (2, n + m), if they were asked for
    safe_bounds: np.ndarray  # (2,), as in a `ChildQueue`


def _candidates(lp: LP, solution: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """No branching would cut off a variable that is beyond its bound, so it counts as at that bound."""
    return fractional(lp.derived(scaled), np.clip(solution, lower, upper) if lp.tolerant else solution)


def children_of(node: Node, variable: int, with_bases: bool = True) -> Children:
    """Solve both children. The result depends on the node alone, not on what else was asked of it."""
    check()
    matrix, start = node.lp.derived(scaled), node.derived(start_of)
    solutions, reduced = np.empty((2, 2, len(node.lower)))
    (gains, safe_bounds), bases = np.full((2, 2), np.nan), np.empty((2, len(node.basis)), np.int8)
    if start is not None:
        queue = kernel.queue_for(
            matrix, start, Request(np.array([variable]), _ONLY, optima=True, certify_from=cutoff_gain(node))
        )
        kernel.solve_pair(matrix, start, queue, bases if with_bases else NO_BASES)
        gains, optima, unit = queue.gains[0], queue.optima[0, ..., : len(node.lower)], matrix.unit[: len(node.lower)]
        solutions, reduced, safe_bounds = (
            optima[:, 0] * unit,
            optima[:, 1] * (matrix.cost_unit / unit),
            queue.safe_bounds[0],
        )
        if node.lp.tolerant:
            gains[doubtful(node, gains, safe_bounds)] = np.nan
    integral, afresh = [], [side for _, side in _too_near(node, np.array([variable]))]
    for side, gain in enumerate(gains.tolist()):
        if math.isnan(gain) or side in afresh:
            solver = Solver(node.lp, node.lower, node.upper, None if side in afresh else node.basis)
            gain, safe_bounds[side], _ = _ask_solver(solver, node, variable, side, None, False)
            gains[side] = gain
            if gain < math.inf:
                solutions[side], reduced[side], bases[side] = (
                    solver.solution()[0],
                    solver.reduced_costs(),
                    solver.basis(),
                )
        integral.append(gain < math.inf and not len(_candidates(node.lp, solutions[side], node.lower, node.upper)))
    return Children(gains.tolist(), integral, solutions, reduced, bases, safe_bounds)


def _outcomes(_node: Node) -> dict[int, tuple[list[float], list[bool]]]:
    return {}


def outcome_of(node: Node, variable: int) -> tuple[list[float], list[bool]]:
    """The children's gains, and whether each is integral. A label and the count of leaves share these solves."""
    if variable not in (known := node.derived(_outcomes)):
        known[variable] = children_of(node, variable, with_bases=False)[:2]
    return known[variable]


def vertex_at(lp: LP, lower: np.ndarray, upper: np.ndarray, basis: np.ndarray, value: float) -> Vertex:
    """Rebuild the optimum that a solve found to have this basis and value."""
    matrix = lp.derived(scaled)
    start = watched(start_from, matrix, lower, upper, basis)
    rebuilt = start.objective * matrix.cost_unit + lp.offset
    if start.factor.ok and abs(rebuilt - value) <= 1e-7 * max(1.0, abs(value)):
        solution, duals, tight = describe(matrix, start)
        candidates = _candidates(lp, solution, lower, upper)
        return Vertex(lp, lower, upper, solution, duals, tight, candidates, basis, rebuilt, {start_of: start})
    solver = Solver(lp, lower, upper, basis)
    value = solver.solve().value
    solution, duals, activity = solver.solution()
    tight = (np.abs(activity - lp.lhs) <= 1e-9) + 2 * (np.abs(activity - lp.rhs) <= 1e-9)
    candidates = _candidates(lp, solution, lower, upper)
    return Vertex(
        lp, lower, upper, solution, duals, tight.astype(np.int8), candidates, solver.basis(), value, {start_of: None}
    )
