"""SCIP presolves and solves the root, with its cuts and heuristics. Our own search does the tree below."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from expertgen.base.errors import NumericalError, require
from expertgen.bnb.search import Method, TreeSearch
from expertgen.engines.own_tree import OwnTreeSearch
from expertgen.engines.scip import ScipSearch
from expertgen.engines.search import Apart, Result, Settings, finite, report_doubts
from expertgen.lp.highs import Solver
from expertgen.problems.arrays import variables_as_made
from expertgen.problems.instance import Instance
from expertgen.problems.scaling import objective_tolerance
from expertgen.scip.export import KEEPS_ROWS, Row, best_solution, postsolve_of, rows_outside_lp
from expertgen.strong.oracle import vertex_at
from expertgen.tree.cutoff import RESOLUTION, pruning_margin
from expertgen.tree.node import BASIC, INTEGER, Node

_POSTSOLVE_ERROR = 1e-3  # of a row's terms. Undoing presolve magnifies a tolerance, but not to this.


def _with_rows(root: Node, rows: list[Row]) -> Node:
    """The root of the LP that also has these rows. Its value is infinite if they leave it no solution."""
    lp, (indices, data, lhs, rhs) = root.lp, zip(*rows, strict=True)
    lp = replace(
        lp,
        indptr=np.concatenate([lp.indptr, lp.indptr[-1] + np.cumsum([len(row) for row in indices])]),
        indices=np.concatenate([lp.indices, *indices], dtype=np.int32),
        data=np.concatenate([lp.data, *data]),
        lhs=np.concatenate([lp.lhs, lhs]),
        rhs=np.concatenate([lp.rhs, rhs]),
    )
    basis = np.concatenate([root.basis, np.full(len(rows), BASIC, np.int8)])
    solver, ages = Solver(lp, root.lower, root.upper, basis), np.pad(root.ages, (0, len(rows)))
    if (value := solver.solve().value) == math.inf:
        return replace(root, lp=lp, basis=basis, lp_value=value)
    return vertex_at(lp, root.lower, root.upper, solver.basis(), value).node(root, ages=ages)


class KernelSearch(OwnTreeSearch):
    def __init__(self, instance: Instance, settings: Settings, seed: int) -> None:
        super().__init__(instance, settings)
        self._problem, self._seed = instance.problem, seed  # That refuses all but linear models.

    check = staticmethod(ScipSearch.check)

    def _solve_root(self) -> Node | None:
        settings = replace(self._settings, node_limit=None, scip_params=KEEPS_ROWS | self._settings.scip_params)
        with ScipSearch(self._instance, settings, self._seed) as scip:
            root, name = scip.start(count_leaves=False), self._instance.name
            if root is None:
                self._solved = scip.result()
                require(self._solved.nodes == 1, f"{name}: SCIP could not solve the root's LP; use --engine scip")
                return None
            require(root.depth == 0, f"{name}: SCIP branched at the root by itself; use --engine scip")
            require(root.lp.complete, f"{name}: some of its variables are not in SCIP's LP; use --engine scip")
            rows = rows_outside_lp(scip.model, name)
            variables = variables_as_made(scip.model)
            self._postsolve, self._first_solution = (
                postsolve_of(scip.model, variables),
                best_solution(scip.model, variables),
            )
        return _with_rows(root, rows) if rows else root

    def share_root(self) -> Apart:
        def apart(function: Callable[[], Any]) -> Any:
            try:
                return function()
            finally:
                self._forget_tree()

        self._take_root()
        return apart

    def _plant(self, root: Node) -> TreeSearch:
        return TreeSearch(
            root, Method(is_depth_first=self._settings.node_order == "depth-first", spreads_misses=True, logs=True)
        )

    def _best_solution(self, tree: TreeSearch) -> np.ndarray | None:
        """In the file's variables. Ours is checked against the file's own rows."""
        if (found := tree.new_solution) is None:
            return self._first_solution
        lp, original = self._problem.lp, self._postsolve(found)
        terms = lp.data * original[lp.indices]
        activity, size = (np.bincount(lp.entry_rows, part, len(lp.lhs)) for part in (terms, np.abs(terms)))
        missed = np.maximum(lp.lhs - activity, activity - lp.rhs) / np.maximum(size, 1.0)
        if missed.max(initial=0.0) > max(_POSTSOLVE_ERROR, 10.0 * tree.lp.integrality):
            raise NumericalError(f"{self._instance.name}: the best solution breaks a row; use --engine scip")
        return original

    def result(self) -> Result:
        root, tree, given = self._root, self._tree, self._settings.primal_bound
        if root is None or tree is None:
            return self._solved
        lp, scale, solution, tolerance = self._problem.lp, abs(root.lp.file_scale), self._best_solution(tree), 0.0
        bound = math.inf if given is None else (given - lp.file_offset) / lp.file_scale
        value = math.inf if solution is None else math.fsum([*(lp.cost * solution), lp.offset])
        is_found = value < bound - pruning_margin(bound)
        status = self._limit or ("optimal" if is_found else "infeasible" if given is None else "cutoff")
        if status == "optimal" and solution is not None:
            report_doubts(self._instance, value / scale, solution)
            epsilon = root.lp.epsilon * scale + RESOLUTION * abs(value)
            tolerance = objective_tolerance(lp.cost, solution, lp.types <= INTEGER, root.lp.integrality, epsilon)

        def dual_bound(of_tree: float) -> float | None:
            own = (root.lp.in_file_sense(of_tree) - lp.file_offset) / lp.file_scale
            return finite(lp.in_file_sense(min(own, value, bound)))

        return Result(
            status=status,
            objective=finite(lp.in_file_sense(value)) if is_found else None,
            dual_bound=dual_bound(max(self._dual_bound(math.inf), root.lp_value)),
            root_bound=dual_bound(root.lp_value),
            restarts=root.restarts,
            objective_tolerance=tolerance,
            **self._counts_and_times(),
        )
