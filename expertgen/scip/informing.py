"""Lets SCIP use what a policy has proved about a node's children, as it uses its own strong branching."""

import ctypes
from typing import NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT

from expertgen.base.foreign import call_int
from expertgen.base.jit import compiled
from expertgen.scip import api
from expertgen.scip.api import OKAY
from expertgen.scip.reader import branch_on, open_nodes, variables_of
from expertgen.tree.cutoff import Bound, closes, needed, rule_at
from expertgen.tree.debug_solution import check_bound, check_pruning, witness_at
from expertgen.tree.node import Informed, snapped

_LAST_STRETCH = 0.9  # of the time limit
_WORTH_TELLING = 1e-3  # of the gap, since it takes a call for every open node


class Outcome(NamedTuple):
    result: int  # for SCIP's branching callback
    hidden: int = 0  # the branchings that a pure oracle would have needed for the same reductions


@compiled
def _observe(update: int, scip: int, handles: np.ndarray, steps: np.ndarray, gains: np.ndarray) -> int:
    """Report each finite one of the (k, 2) gains, and return SCIP's code."""
    for k, handle in enumerate(handles):
        for side in range(2):
            if np.isfinite(gains[k, side]):
                code = call_int(update, (scip, handle, steps[k, side], gains[k, side], 1.0))
                if code != OKAY:
                    return code
    return OKAY


def _update_pseudocosts(scip: int, move: Informed, skipped: np.ndarray) -> None:
    node, name = move.node, "SCIPupdateVarPseudocost"
    gains = np.where(skipped, np.nan, np.clip(move.gains, 0.0, max(node.gap, 0.0)))
    handles, steps = variables_of(scip)[node.candidates], node.distances * (-1.0, 1.0)
    api.check(name, _observe(api.address(name), scip, handles, steps, gains))


def _exclude(scip: int, move: Informed, closed: np.ndarray) -> None:
    node, variables = move.node, variables_of(scip)
    for k, side in np.argwhere(closed).tolist():
        variable = int(node.candidates[k])
        bound = float(node.child_bounds(variable, 1 - side)[side])
        api.run("SCIPchgVarUb" if side else "SCIPchgVarLb", scip, int(variables[variable]), bound)


def _branch_with_bounds(scip: int, variable: int, bounds: np.ndarray) -> None:
    down, up = ctypes.c_int64(), ctypes.c_int64()
    api.run("SCIPbranchVar", scip, int(variables_of(scip)[variable]), ctypes.byref(down), 0, ctypes.byref(up))
    for child, bound in zip((down, up), bounds.tolist(), strict=True):
        if child.value and np.isfinite(bound):
            api.run("SCIPupdateNodeLowerbound", scip, child.value, bound)


def _offer(scip: int, solution: np.ndarray) -> None:
    """SCIP checks it against all constraints, and keeps it if it is feasible."""
    made, is_kept, variables = ctypes.c_int64(), ctypes.c_int(), variables_of(scip)
    api.run("SCIPcreateSol", scip, ctypes.byref(made), 0)
    api.run("SCIPsetSolVals", scip, made.value, len(variables), variables.ctypes.data, solution.ctypes.data)
    api.run("SCIPtrySolFree", scip, ctypes.byref(made), 0, 0, 1, 1, 1, ctypes.byref(is_kept))


def _check(move: Informed, cutoff: float, bounds: np.ndarray, closed: np.ndarray) -> None:
    """Test the (k, 2) bounds on the children, and their closing, against a debug solution."""
    node, witness = move.node, witness_at(move.node)
    if len(witness.point):
        check_bound(witness, max(move.bound[1], move.tree_bound[1]))
    for k, j in enumerate(node.candidates if len(witness.point) else []):
        side = int(witness.point[j] > node.solution[j])
        check_bound(witness, bounds[k, side])
        if closed[k, side]:
            check_pruning(witness, cutoff)


def _is_about_to_end(model: pyscipopt.Model, scip: int, bound: float) -> bool:
    """Whether this dual bound meets the user's limit on the gap, or time is nearly up."""
    dual, primal = api.real("SCIPretransformObj", scip, bound), model.getPrimalbound()
    relative = model.getParam("limits/gap") * min(abs(dual), abs(primal)) if dual * primal > 0.0 else 0.0
    if abs(primal - dual) <= max(relative, model.getParam("limits/absgap")):
        return True
    return model.getSolvingTime() >= _LAST_STRETCH * model.getParam("limits/time")


def _raise_open_nodes(model: pyscipopt.Model, scip: int, bound: float, cutoff: float) -> None:
    """Give SCIP a bound on its whole tree, for the gap that it reports. Any sooner, that would blur its order of nodes.

    SCIP does not reorder its queue for a new bound. Raising all nodes to the same one keeps the order valid.
    """
    known = api.real("SCIPgetLowerbound", scip)
    is_news = known + _WORTH_TELLING * min(cutoff - known, abs(known)) < bound < cutoff - model.epsilon()
    if is_news and _is_about_to_end(model, scip, bound):
        for node in [*open_nodes(scip).tolist(), api.word("SCIPgetCurrentNode", scip)]:
            api.run("SCIPupdateNodeLowerbound", scip, node, bound)


def inform(model: pyscipopt.Model, scip: int, move: Informed) -> Outcome:
    """Cut the node off, or else exclude the children that are closed, or else branch."""
    node, cutoff, rule = move.node, move.node.primal_bound, move.node.derived(rule_at)
    if not api.integer("SCIPallColsInLP", scip):  # A column that is priced later could lower any child's value.
        branch_on(scip, move.variable)
        return Outcome(SCIP_RESULT.BRANCHED)
    if move.solution is not None:
        _offer(scip, snapped(node.lp, move.solution))
        cutoff = api.real("SCIPgetCutoffbound", scip)
    if (is_over := closes(rule, cutoff, Bound(*move.tree_bound))) and node.depth:
        api.run("SCIPcutoffNode", scip, api.word("SCIPgetRootNode", scip))
    if is_over or closes(rule, cutoff, Bound(*move.bound)):
        check_pruning(witness_at(node), cutoff)
        return Outcome(SCIP_RESULT.CUTOFF, move.branchings)
    _raise_open_nodes(model, scip, move.tree_bound[1] - rule.rounding, cutoff)
    safe_bounds = node.lp_value + move.safe_bounds
    closed, bounds = (
        safe_bounds >= needed(rule, cutoff).exact,
        np.where(np.isnan(safe_bounds), -np.inf, safe_bounds - rule.rounding),
    )
    _check(move, cutoff, bounds, closed)
    chosen = (node.candidates == move.variable)[:, None] & ~closed.any()
    _update_pseudocosts(scip, move, skipped=chosen)  # SCIP learns those when it solves the children.
    if closed.all(axis=1).any():
        return Outcome(SCIP_RESULT.CUTOFF, move.branchings + 1)
    if closed.any():
        _exclude(scip, move, closed)
        return Outcome(SCIP_RESULT.REDUCEDDOM, move.branchings + int(closed.sum()))
    least = max(bounds.min(axis=1).max(), move.bound[1] - rule.rounding)
    _branch_with_bounds(scip, move.variable, np.maximum(bounds[chosen[:, 0]][0], least))
    return Outcome(SCIP_RESULT.BRANCHED, move.branchings)
