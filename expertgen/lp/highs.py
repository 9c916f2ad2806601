"""HiGHS: the kernel's reference and fallback, and the solver of a textbook search's root."""

import math
from functools import cached_property
from typing import NamedTuple

import highspy
import numpy as np

from expertgen.base.errors import NumericalError
from expertgen.base.stopping import check
from expertgen.lp.certificate import DUAL_TOLERANCE
from expertgen.lp.tolerance import allowed_misses, cutoff_gain, doubtful, relaxed, shares
from expertgen.tree.node import LP, Node

_Status = highspy.HighsModelStatus
_VERDICTS = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kIterationLimit)
_STATUSES = [highspy.HighsBasisStatus(code) for code in range(4)]
_NO_LIMIT = 2**31 - 1
_SLICE = 20_000_000  # pivots times nonzeros, between two chances to stop. A callback that raises would crash HiGHS.


class Solved(NamedTuple):
    """An LP's optimum."""

    value: float  # inf if infeasible, -inf if unbounded
    exact: bool  # False if the pivot limit ended the solve
    relaxed: bool = False  # whether it is the value, within the LP's own bounds, of the relaxed LP's optimal basis


class Solver:
    """One LP with given bounds, solved again and again from one basis with one variable's bounds changed."""

    def __init__(self, lp: LP, lower: np.ndarray, upper: np.ndarray, basis: np.ndarray | None = None) -> None:
        self._lp, self._lower, self._upper, self._statuses = lp, lower, upper, basis
        self._highs = highs = highspy.Highs()
        self._set(output_flag=False, threads=1, presolve="off", solver="simplex", small_matrix_value=1e-12)
        self._set(random_seed=lp.seed % _NO_LIMIT)
        n, none = len(lower), np.zeros(0, np.int32)
        highs.addCols(n, lp.cost, lower, upper, 0, np.zeros(n, np.int32), none, np.zeros(0))
        starts = lp.indptr[:-1].astype(np.int32)
        added = highs.addRows(len(lp.lhs), lp.lhs, lp.rhs, len(lp.data), starts, lp.indices, lp.data)
        if added == highspy.HighsStatus.kError or highs.getNumCol() != n:
            raise NumericalError("HiGHS refused the LP: it has a coefficient or bound of extreme size")
        self._basis = None
        if basis is not None:
            self._basis = highspy.HighsBasis()
            statuses = [_STATUSES[code] for code in basis.tolist()]
            self._basis.col_status, self._basis.row_status = statuses[:n], statuses[n:]
            # HiGHS repairs a foreign basis each time that it is set, so keep the repaired one.
            highs.setBasis(self._basis)
            self._basis = highs.getBasis()
        self._change: tuple[int, float, float] | None = None  # a variable, and its bounds in the last child
        self._last = highs  # the one that has the last optimum

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> None:
        """HiGHS keeps one pool of threads for each calling thread, and fails a run that asks for another size.

        So this leaves no pool behind, and ends the user's if it is in the way. Their next run starts a new one.
        """
        check()
        if self._highs.run() == highspy.HighsStatus.kError and self._highs.getModelStatus() == _Status.kNotset:
            highspy.Highs.resetGlobalScheduler(True)
            self._highs.run()
        highspy.Highs.resetGlobalScheduler(True)

    def _run_in_slices(self, pivots: int) -> None:
        """A root is solved in one, because a pause can change which of several optima is found."""
        most = _NO_LIMIT if self._basis is None and self._change is None else _SLICE // (len(self._lp.data) + 1) + 100
        for left in range(pivots, 0, -most):
            self._set(simplex_iteration_limit=min(left, most))
            self._run()
            if self._highs.getModelStatus() != _Status.kIterationLimit:
                return

    def _solve_strictly(self, pivots: int | None) -> Solved:
        highs = self._last = self._highs
        if not len(self._lower):
            feasible = np.all(self._lp.lhs <= 1e-9) and np.all(self._lp.rhs >= -1e-9)
            return Solved(self._lp.offset if feasible else math.inf, True)
        self._set(primal_feasibility_tolerance=1e-8, dual_feasibility_tolerance=1e-9)
        self._run_in_slices(min(pivots or _NO_LIMIT, _NO_LIMIT))
        for presolve, method in (("off", "simplex"), ("on", "simplex"), ("off", "ipm")):
            if highs.getModelStatus() in _VERDICTS:
                break
            self._set(primal_feasibility_tolerance=1e-7, dual_feasibility_tolerance=1e-7)
            self._set(presolve=presolve, solver=method, simplex_iteration_limit=_NO_LIMIT)
            highs.clearSolver()
            self._run()
            self._set(presolve="off", solver="simplex")
        status = highs.getModelStatus()
        if status not in _VERDICTS:
            raise NumericalError(f"HiGHS could not solve an LP: {highs.modelStatusToString(status)}")
        if status in (_Status.kInfeasible, _Status.kUnbounded):
            return Solved(math.inf if status == _Status.kInfeasible else -math.inf, True)
        return Solved(highs.getObjectiveValue() + self._lp.offset, status == _Status.kOptimal)

    def solve(self, pivots: int | None = None) -> Solved:
        """Solve the LP as it stands. A tolerant one is infeasible only if its relaxed LP is."""
        solved = self._solve_strictly(pivots)
        return self.solve_relaxed() if solved.value == math.inf and self._lp.tolerant else solved

    @cached_property
    def _relaxed(self) -> "Solver":
        return Solver(*relaxed(self._lp, self._lower, self._upper), self._statuses)

    def solve_relaxed(self) -> Solved:
        """Solve the last LP again, relaxed."""
        wider, tolerance = self._relaxed, self._lp.integrality
        if self._change is None:
            value = wider.solve().value
        else:
            j, lower, upper = self._change
            value = wider.solve_child(j, lower - tolerance, upper + tolerance).value
        self._last = wider._highs
        return Solved(value + self.leeway() if math.isfinite(value) else value, True, True)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """(n + m,): the lower and upper bounds of the last LP's variables and rows."""
        lower, upper = np.concatenate([self._lower, self._lp.lhs]), np.concatenate([self._upper, self._lp.rhs])
        if self._change is not None:
            lower[self._change[0]], upper[self._change[0]] = self._change[1:]
        return lower, upper

    def leeway(self) -> float:
        """The relaxed LP's value is at most this far below the last optimum's."""
        found = self._last.getSolution()
        duals = np.concatenate([found.col_dual, found.row_dual])
        return float(
            np.abs(duals) @ allowed_misses(np.where(duals > 0, *self._bounds()), shares(self._lp), self._lp.integrality)
        )

    def relaxed_bound(self) -> float:
        """A lower bound on the last LP, relaxed, from the last duals and the LP's own data, as in `check`."""
        lp, (lower, upper), n = self._lp, self._bounds(), len(self._lower)
        duals = np.array(self._last.getSolution().row_dual)
        duals[np.isinf(np.where(duals > 0, lp.lhs, lp.rhs))] = 0.0
        costs = np.concatenate([lp.cost - np.bincount(lp.indices, lp.data * duals[lp.entry_rows], n), duals])
        bounds = np.where(costs > 0, lower, upper)
        is_finite = np.isfinite(bounds)
        if np.any(np.abs(costs[~is_finite]) > DUAL_TOLERANCE):
            return math.nan
        terms = costs * np.where(is_finite, bounds, 0.0) - np.abs(costs) * allowed_misses(
            bounds, shares(lp), lp.integrality
        )
        return math.fsum(terms) + lp.offset

    def solve_child(self, variable: int, lower: float, upper: float, pivots: int | None = None) -> Solved:
        """Solve with these bounds on `variable`: from the given basis, or from scratch without one."""
        if lower > upper:
            return Solved(math.inf, True)
        if self._change is not None:
            before = self._change[0]
            self._highs.changeColBounds(before, self._lower[before], self._upper[before])
        self._change = int(variable), lower, upper
        self._highs.changeColBounds(*self._change)
        if self._basis is None:
            self._highs.clearSolver()
        else:
            self._highs.setBasis(self._basis)
        solved = self.solve(pivots)
        if solved.value == -math.inf:
            raise NumericalError("HiGHS found a child of a bounded LP unbounded: the LP is too ill-conditioned")
        return solved

    def solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last optimum's variables, duals and row activities."""
        found = self._last.getSolution()
        return np.array(found.col_value), np.array(found.row_dual), np.array(found.row_value)

    def reduced_costs(self) -> np.ndarray:
        """The last optimum's."""
        return np.array(self._last.getSolution().col_dual)

    def basis(self) -> np.ndarray:
        """The last optimum's basis statuses."""
        found = self._last.getBasis()
        return np.array([status.value % 4 for status in (*found.col_status, *found.row_status)], np.int8)


def solve_side(solver: Solver, node: Node, variable: int, side: int, pivots: int | None = None) -> Solved:
    """A child's value as a label has it: exact, unless only its relaxed LP is feasible, or short of the cutoff."""
    bounds = node.child_bounds(variable, side)
    solved = solver.solve_child(variable, *bounds, pivots)
    gain = solved.value - node.lp_value
    if solved.relaxed or not solved.exact or not cutoff_gain(node) <= gain < math.inf:
        return solved
    if not doubtful(node, gain, gain - solver.leeway()):
        return solved
    wider = solver.solve_relaxed()
    if doubtful(node, gain, wider.value - solver.leeway() - node.lp_value):
        return wider
    return solver.solve_child(variable, *bounds, pivots)  # Again, so that the solver holds this optimum.


def other_value(solver: Solver, node: Node, variable: int, side: int, claimed: float) -> float | None:
    """A child's value, unless it is the one `claimed`. Where the tolerance decides, solvers differ by the leeway."""

    def is_near(value: float, leeway: float = 0.0) -> bool:
        return value == claimed or abs(value - claimed) <= leeway + 1e-6 * max(1.0, min(abs(value), abs(claimed)))

    if is_near(solver.solve_child(variable, *node.child_bounds(variable, side)).value):
        return None
    solved = solve_side(solver, node, variable, side)
    tolerated = solved.relaxed and solved.value < math.inf and is_near(solved.value, solver.leeway())
    return None if tolerated else solved.value
