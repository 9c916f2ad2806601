"""Reads nodes out of a solving SCIP, without changing anything in it."""

import ctypes
import math
import time

import numpy as np
import pyscipopt

from expertgen.scip import api, calls
from expertgen.scip.events import BranchingLog
from expertgen.scip.state import arrays_of, optimum_of
from expertgen.strong.oracle import outcome_of
from expertgen.tree.cutoff import closing_gain
from expertgen.tree.leaves import BOUNDED, INFEASIBLE, INTEGRAL, Leaves, Uncounted
from expertgen.tree.node import LP, Node

_WITH_SOLUTION = pyscipopt.SCIP_LPSOLSTAT.OPTIMAL, pyscipopt.SCIP_LPSOLSTAT.UNBOUNDEDRAY


def variables_of(scip: int) -> np.ndarray:
    """The handles of the transformed variables. Actions index these."""
    return calls.handles_at(api.word("SCIPgetVars", scip), api.integer("SCIPgetNVars", scip))


def rows_of(scip: int) -> np.ndarray:
    """The handles of the LP's rows."""
    return calls.handles_at(api.word("SCIPgetLPRows", scip), api.integer("SCIPgetNLPRows", scip))


def action_set(scip: int, pseudo: bool = False) -> np.ndarray:
    """The fractional variables, or with `pseudo` all integer ones that are not fixed, in SCIP's order."""
    found, count = ctypes.c_void_p(), ctypes.c_int()
    if pseudo:
        api.run("SCIPgetPseudoBranchCands", scip, ctypes.byref(found), ctypes.byref(count), 0)
    elif api.integer("SCIPgetLPSolstat", scip) in _WITH_SOLUTION:  # A heuristic is called at other nodes too.
        api.run("SCIPgetLPBranchCands", scip, ctypes.byref(found), 0, 0, ctypes.byref(count), 0, 0)
    return calls.integers("SCIPvarGetProbindex", calls.handles_at(found.value, count.value)).astype(np.int64)


def branch_on(scip: int, variable: int) -> None:
    api.run("SCIPbranchVar", scip, int(variables_of(scip)[variable]), 0, 0, 0)


def is_readable(scip: int) -> bool:
    """Whether the current node has what a `Node` promises: an optimal basic solution with a candidate."""
    solved = api.integer("SCIPgetLPSolstat", scip) == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL
    usable = solved and api.integer("SCIPisLPSolBasic", scip) and not api.integer("SCIPisExact", scip)
    return bool(usable and api.integer("SCIPgetNLPBranchCands", scip))


def is_complete(scip: int) -> bool:
    """Whether a bound from the LP alone holds for good: no column is priced later, and no other objective follows."""
    return bool(api.integer("SCIPallColsInLP", scip)) and not api.integer("SCIPisReoptEnabled", scip)


def first_in_priority(scip: int) -> np.ndarray | None:
    """The candidates of the highest branching priority, ascending; None where that is all of them."""
    count = api.integer("SCIPgetNPrioLPBranchCands", scip)
    return np.sort(action_set(scip)[:count]) if 0 < count < api.integer("SCIPgetNLPBranchCands", scip) else None


def objective_map(model: pyscipopt.Model) -> tuple[float, float]:
    """The scale and offset that turn a transformed objective value into the file's."""
    scip, sense = api.handle_of(model), -1.0 if model.getObjectiveSense() == "maximize" else 1.0
    return sense * api.real("SCIPgetTransObjscale", scip), api.real("SCIPretransformObj", scip, 0.0)


def open_nodes(scip: int) -> np.ndarray:
    """The handles of all but the current one."""
    lists, counts = [ctypes.c_void_p() for _ in range(3)], [ctypes.c_int() for _ in range(3)]
    api.run("SCIPgetOpenNodesData", scip, *map(ctypes.byref, [*lists, *counts]))
    return np.concatenate([calls.handles_at(at.value, n.value) for at, n in zip(lists, counts, strict=True)])


def _open_numbers(scip: int) -> set[int]:
    return set(calls.words("SCIPnodeGetNumber", open_nodes(scip)).tolist())


class ScipReader:
    """Attach before the solve, and call `node` at every decision where leaves are to be counted.

    SCIP's events do not tell why a node was a leaf, so the children's own LPs are solved to classify them.
    A child that is open by its LP, and that SCIP drops later, counts as pruned by bound.
    A reader that does not `attach` can be made at any time, and knows neither leaves nor the tree's size.
    """

    def __init__(self, model: pyscipopt.Model, count_leaves: bool = False, attach: bool = True) -> None:
        self.model, self.scip = model, api.handle_of(model)
        self.log = BranchingLog(self.scip, attach)
        self._counts_leaves, self.leaf_seconds = count_leaves, 0.0
        self.cost_factor = 1.0  # by which the model's objective is the file's
        self.restart()

    def count_leaves(self, wanted: bool) -> None:
        """Before the first node is read."""
        self._counts_leaves, self._leaves = wanted, Leaves() if wanted else Uncounted()

    def restart(self) -> None:
        """Forget the tree and its variables."""
        self.log.restart()
        self._forget_nodes()

    def _forget_nodes(self) -> None:
        self.count_leaves(self._counts_leaves)
        self._open: dict[int, tuple[int, int]] = {}  # node number: side, group
        self._last: Node | None = None
        self._lp: LP | None = None
        self._named: tuple[bytes, tuple[str, ...]] = (b"", ())
        self._content: list[bytes] = []  # of the last LP
        self._incumbent: tuple[tuple[int, int], np.ndarray | None] = ((-1, 0), None)

    def _names(self, numbers: bytes) -> tuple[str, ...]:
        if numbers != self._named[0]:
            texts = map(ctypes.string_at, calls.words("SCIPvarGetName", variables_of(self.scip)).tolist())
            self._named = numbers, tuple(text.decode(errors="replace").removeprefix("t_") for text in texts)
        return self._named[1]

    def _read_lp(self) -> LP:
        """The LP, which is the last one's object while nothing in it has changed."""
        arrays, numbers = arrays_of(self.scip)
        lp, names, content = self._lp, self._names(numbers.tobytes()), [array.tobytes() for array in arrays]
        if lp is None or lp.names is not names or content != self._content:
            scale, offset = (part / self.cost_factor for part in objective_map(self.model))
            lp = LP(
                *arrays,
                names,
                file_scale=scale,
                file_offset=offset,
                integrality=self.model.feastol(),
                tolerant=True,
                complete=is_complete(self.scip),
                objective_step=float(api.integer("SCIPisObjIntegral", self.scip)),
                epsilon=self.model.epsilon(),
            )
            self._lp, self._content = lp, content
        return lp

    def _read_incumbent(self, restarts: int) -> np.ndarray | None:
        state = api.word("SCIPgetNSolsFound", self.scip), restarts
        if state != self._incumbent[0]:
            values, variables = None, variables_of(self.scip)
            if best := api.word("SCIPgetBestSol", self.scip):
                solution = calls.reals("SCIPgetSolVal", variables, self.scip, best)
                values = np.array([solution, calls.reals("SCIPvarGetAvgSol", variables)])
            self._incumbent = state, values
        return self._incumbent[1]

    def _log_leaves(self, last: Node, number: int) -> None:
        size = max(self.log.tree_size, last.tree_size + 1)
        if (branching := self.log.watched()) and branching.variable in last.candidates:
            gains, integral = outcome_of(last, branching.variable)
            group = int(last.lp.groups[branching.variable])
            for side, gain in enumerate(gains):
                if gain == math.inf or integral[side]:
                    self._leaves.add(size, INFEASIBLE if gain == math.inf else INTEGRAL, side, group)
                elif gain >= closing_gain(last):
                    self._leaves.add(size, BOUNDED, side, group)
                else:
                    self._open[branching.children[side]] = side, group
        for closed in sorted(self._open.keys() - _open_numbers(self.scip) - {number}):
            self._leaves.add(size, BOUNDED, *self._open.pop(closed))
        self._open.pop(number, None)

    def restarts(self) -> int:
        return max(api.integer("SCIPgetNRuns", self.scip) - 1, 0)

    def node(self) -> Node:
        """The node at which SCIP is asking for a branching."""
        scip, restarts = self.scip, self.restarts()
        current = api.word("SCIPgetCurrentNode", scip)
        number, parent = api.word("SCIPnodeGetNumber", current), api.word("SCIPnodeGetParent", current)
        if self._last is not None and self._last.restarts != restarts:  # Under Ecole no rule of ours has said so.
            self._forget_nodes()
        if not parent:
            self.log.restart()
        last = self._last
        if last is not None and self._counts_leaves:
            began = time.perf_counter()
            self._log_leaves(last, number)
            self.leaf_seconds += time.perf_counter() - began
        self.log.watch(number)

        lp, candidates, cutoff = self._read_lp(), np.sort(action_set(scip)), api.real("SCIPgetCutoffbound", scip)
        self._last = Node(
            lp=lp,
            **optimum_of(scip, lp.cost, candidates)._asdict(),
            lp_value=api.real("SCIPgetLPObjval", scip),
            primal_bound=cutoff if cutoff < self.model.infinity() else math.inf,
            candidates=candidates,
            number=number,
            parent=api.word("SCIPnodeGetNumber", parent) if parent else -1,
            depth=api.integer("SCIPnodeGetDepth", current),
            tree_size=self.log.tree_size,
            leaves=self._leaves,
            lp_count=api.word("SCIPgetNLPs", scip),
            incumbent=self._read_incumbent(restarts),
            restarts=restarts,
            dual_bound=api.real("SCIPgetLowerbound", scip),
            lp_iterations=api.word("SCIPgetNLPIterations", scip),
        )
        return self._last
