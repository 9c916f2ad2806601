"""Turns SCIP's branching callback inside out: the solve runs in a thread, and waits at each decision."""

import queue
import threading
import weakref
from typing import Any

import pyscipopt

from expertgen.base.errors import ExpertgenError
from expertgen.scip import api
from expertgen.scip.reader import variables_of

_HIGHEST_PRIORITY = 536870911
_RESULT = pyscipopt.SCIP_RESULT
_DECISION, _ENDED = "decision", "ended"


class _Handover(pyscipopt.Branchrule):
    """Only passes messages, because an exception in a callback would not reach the caller."""

    def __init__(self) -> None:
        self.reports: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.stopping = False

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        if not self.stopping:
            self.reports.put(_DECISION)
            result = self.orders.get()
            if not self.stopping:
                return {"result": result}
        # Any branching ends the node at once; SCIP's own rule would strong-branch first.
        scip, (candidates, *_) = api.handle_of(self.model), self.model.getLPBranchCands()
        api.run("SCIPbranchVar", scip, candidates[0].ptr(), 0, 0, 0)
        self.model.interruptSolve()
        return {"result": _RESULT.BRANCHED}

    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        return {"result": _RESULT.DIDNOTRUN}

    branchexecext = branchexecps


def _solve(model: pyscipopt.Model, handover: _Handover) -> None:
    try:
        model.optimizeNogil()
    except Exception as error:  # Raised again in the thread that waits.
        handover.reports.put(error)
    else:
        handover.reports.put(_ENDED)
    handover.model = None  # Without this cycle, SCIP's memory goes with the model's last reference.


def _stop(model: pyscipopt.Model, handover: _Handover, thread: threading.Thread) -> None:
    handover.stopping = True
    handover.orders.put(None)
    # Repeated, because SCIP clears an interrupt that arrives before the solve has begun.
    while thread.is_alive() and thread is not threading.current_thread():
        scip = api.handle_of(model)
        api.integer("SCIPinterruptSolve", scip)
        if model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            api.integer("SCIPinterruptLP", scip, 1)
        thread.join(0.01)


class ScipDriver:
    """While the solve waits, the caller's thread may use the model. Dropping the driver ends the solve."""

    def __init__(self, model: pyscipopt.Model, ask: bool = True) -> None:
        self._scip, self._handover = api.handle_of(model), _Handover()
        model.setParam("misc/catchctrlc", False)
        if ask:
            model.includeBranchrule(self._handover, "expertgen", "asks Python", _HIGHEST_PRIORITY, -1, 1.0)
        self._thread = threading.Thread(target=_solve, args=(model, self._handover), daemon=True)
        self.close = weakref.finalize(self, _stop, model, self._handover, self._thread)

    def _wait(self) -> bool:
        try:
            report = self._handover.reports.get()
        except BaseException:  # Ctrl-C
            self.close()
            raise
        if report != _DECISION:
            self._thread.join()
        if isinstance(report, Exception):
            raise ExpertgenError(f"SCIP failed: {report}") from report
        return report == _DECISION

    def start(self) -> bool:
        """Run to the first decision. False if the solve ends without one."""
        self._thread.start()
        return self._wait()

    def branch(self, variable: int | None) -> bool:
        """Branch, or leave that to SCIP's own rule, and run to the next decision."""
        if variable is not None:
            api.run("SCIPbranchVar", self._scip, int(variables_of(self._scip)[variable]), 0, 0, 0)
        self._handover.orders.put(_RESULT.DIDNOTRUN if variable is None else _RESULT.BRANCHED)
        return self._wait()
