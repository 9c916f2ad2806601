"""HiGHS solves the LP of a frame that the search has left in doubt."""

import math
from dataclasses import replace

import numpy as np

from expertgen.base.errors import NumericalError
from expertgen.base.jit import compiled
from expertgen.bnb.relaxation import certify
from expertgen.bnb.state import Frames, Goal, Tree
from expertgen.lp.claims import INFEASIBLE, OPTIMAL
from expertgen.lp.highs import Solver
from expertgen.lp.matrix import ScaledLP, scaled
from expertgen.lp.tolerance import is_within_tolerance, relaxed
from expertgen.strong.oracle import vertex_at
from expertgen.tree.node import LP


@compiled
def certify_optimum(matrix: ScaledLP, goal: Goal, frames: Frames, frame: int) -> bool:
    return certify(matrix, goal, frames, frame, frame < 0)


def _tolerated(
    lp: LP, solver: Solver, lower: np.ndarray, upper: np.ndarray, value: float, spreads_misses: bool
) -> tuple[np.ndarray, bool]:
    """A point for an LP that is feasible only when relaxed, and whether it can be branched on or is a solution.

    The relaxed optimum misses every tight row by the whole tolerance. SCIP's LP would give a vertex instead.
    """
    vertex = vertex_at(lp, lower, upper, solver.basis(), value)
    if len(vertex.candidates) or is_within_tolerance(lp, lower, upper, vertex.solution):
        return vertex.solution, True
    if not spreads_misses:
        return vertex.solution, False
    within = Solver(replace(lp, integrality=0.99 * lp.integrality), lower, upper, vertex.basis)
    return (within if within.solve().value < math.inf else solver).solution()[0], True


def ask_highs(lp: LP, goal: Goal, tree: Tree, spreads_misses: bool) -> float:
    """Fill the doubtful frame. Returns its relaxed value if it is infeasible as it stands, and else infinity."""
    matrix, frames, frame, n = lp.derived(scaled), tree.frames, int(tree.state[0]["doubtful"]), len(lp.cost)
    node, (lower, upper) = frames.nodes[frame], frames.bounds[frame] * matrix.unit[:n]
    basis = frames.basis[tree.state[0]["node"]].copy()
    solver = Solver(lp, lower, upper, basis)
    value, _, is_relaxed = solver.solve()
    if value == -math.inf:
        raise NumericalError("HiGHS found a child of a bounded LP unbounded: the LP is too ill-conditioned")
    node["is_from_highs"], node["has_tableau"], node["objective"] = True, False, value
    node["status"] = OPTIMAL if value < math.inf else INFEASIBLE
    if value == math.inf or goal.is_exact:
        node["exact"] = node["relaxed"] = value
    if value == math.inf:
        return math.inf if lp.tolerant else Solver(*relaxed(lp, lower, upper), basis).solve().value
    solution, duals, _ = solver.solution()
    if is_relaxed:
        solution, has_solution = _tolerated(lp, solver, lower, upper, value, spreads_misses)
        node["status"] = OPTIMAL if has_solution else INFEASIBLE  # The bound stays in the proof either way.
    frames.value[frame], frames.basis[frame] = solution / matrix.unit[:n], solver.basis()
    frames.reduced[frame] = np.concatenate([solver.reduced_costs(), -duals]) * matrix.unit / matrix.cost_unit
    if not (goal.is_exact or certify_optimum(matrix, goal, frames, frame)):
        node["exact"], node["relaxed"] = np.fmax([node["exact"], node["relaxed"]], solver.relaxed_bound())
    return math.inf
