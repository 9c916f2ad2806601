"""HiGHS: the kernel's reference and fallback, and the solver of a textbook search's root."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from expertgen.base.errors import ExpertgenError
from expertgen.tree.node import LP

_Status = highspy.HighsModelStatus
_VERDICTS = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kIterationLimit)
_STATUSES = [highspy.HighsBasisStatus(code) for code in range(4)]
_NO_LIMIT = 2**31 - 1


class Solved(NamedTuple):
    """An LP's optimum."""

    value: float  # inf if infeasible, -inf if unbounded
    exact: bool  # False if the pivot limit ended the solve


class Solver:
    """One LP with given bounds, solved again and again from one basis with one variable's bounds changed."""

    def __init__(self, lp: LP, lower: np.ndarray, upper: np.ndarray, basis: np.ndarray | None = None) -> None:
        self._lp, self._lower, self._upper = lp, lower, upper
        self._highs = highs = highspy.Highs()
        self._set(output_flag=False, threads=1, presolve="off", solver="simplex", small_matrix_value=1e-12)
        self._set(random_seed=lp.seed % _NO_LIMIT)
        n, none = len(lower), np.zeros(0, np.int32)
        highs.addCols(n, lp.cost, lower, upper, 0, np.zeros(n, np.int32), none, np.zeros(0))
        starts = lp.indptr[:-1].astype(np.int32)
        added = highs.addRows(len(lp.lhs), lp.lhs, lp.rhs, len(lp.data), starts, lp.indices, lp.data)
        if added == highspy.HighsStatus.kError or highs.getNumCol() != n:
            raise ExpertgenError("HiGHS refused the LP: it has a coefficient or bound of extreme size")
        self._basis = None
        if basis is not None:
            self._basis = highspy.HighsBasis()
            statuses = [_STATUSES[code] for code in basis.tolist()]
            self._basis.col_status, self._basis.row_status = statuses[:n], statuses[n:]
            # HiGHS repairs a foreign basis each time that it is set, so keep the repaired one.
            highs.setBasis(self._basis)
            self._basis = highs.getBasis()
        self._changed: int | None = None

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> None:
        """HiGHS keeps one pool of threads for each calling thread, and fails a run that asks for another size.

        So this leaves no pool behind, and ends the user's if it is in the way. Their next run starts a new one.
        """
        if self._highs.run() == highspy.HighsStatus.kError and self._highs.getModelStatus() == _Status.kNotset:
            highspy.Highs.resetGlobalScheduler(True)
            self._highs.run()
        highspy.Highs.resetGlobalScheduler(True)

    def solve(self, pivots: int | None = None) -> Solved:
        """Solve the LP as it stands."""
        highs = self._highs
        if not len(self._lower):
            feasible = np.all(self._lp.lhs <= 1e-9) and np.all(self._lp.rhs >= -1e-9)
            return Solved(self._lp.offset if feasible else math.inf, True)
        self._set(simplex_iteration_limit=min(pivots or _NO_LIMIT, _NO_LIMIT))
        self._set(primal_feasibility_tolerance=1e-8, dual_feasibility_tolerance=1e-9)
        self._run()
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
            raise ExpertgenError(f"HiGHS could not solve an LP: {highs.modelStatusToString(status)}")
        if status in (_Status.kInfeasible, _Status.kUnbounded):
            return Solved(math.inf if status == _Status.kInfeasible else -math.inf, True)
        return Solved(highs.getObjectiveValue() + self._lp.offset, status == _Status.kOptimal)

    def solve_child(self, variable: int, lower: float, upper: float, pivots: int | None = None) -> Solved:
        """Solve with these bounds on `variable`: from the given basis, or from scratch without one."""
        if lower > upper:
            return Solved(math.inf, True)
        if self._changed is not None:
            self._highs.changeColBounds(self._changed, self._lower[self._changed], self._upper[self._changed])
        self._changed = int(variable)
        self._highs.changeColBounds(self._changed, lower, upper)
        if self._basis is None:
            self._highs.clearSolver()
        else:
            self._highs.setBasis(self._basis)
        solved = self.solve(pivots)
        if solved.value == -math.inf:
            raise ExpertgenError("HiGHS found a child of a bounded LP unbounded: the LP is too ill-conditioned")
        return solved

    def solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last optimum's variables, duals and row activities."""
        found = self._highs.getSolution()
        return np.array(found.col_value), np.array(found.row_dual), np.array(found.row_value)

    def reduced_costs(self) -> np.ndarray:
        """The last optimum's."""
        return np.array(self._highs.getSolution().col_dual)

    def basis(self) -> np.ndarray:
        """The last optimum's basis statuses."""
        found = self._highs.getBasis()
        return np.array([status.value % 4 for status in (*found.col_status, *found.row_status)], np.int8)
