"""Turns SCIP's branching callback inside out: the solve runs in a thread, and waits at each decision."""

import queue
import threading
import weakref
from typing import Any

import pyscipopt

from expertgen.base.errors import ExpertgenError
from expertgen.scip import api
from expertgen.scip.reader import branch_on
from expertgen.scip.rules import FirstRule
from expertgen.tree.node import Action

_BRANCHED = pyscipopt.SCIP_RESULT.BRANCHED
_DECISION, _ENDED = "decision", "ended"


class _Handover(FirstRule):
    """Passes messages, because an exception in a callback would not reach the caller."""

    def __init__(self) -> None:
        self.reports: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.orders: queue.SimpleQueue[Action] = queue.SimpleQueue()
        self.stopping = False

    def decide(self) -> int:
        if not self.stopping:
            self.reports.put(_DECISION)
            action = self.orders.get()
            if not self.stopping:
                return _BRANCHED if isinstance(action, int) else self.delegate(action)
        return self.abandon()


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
            self._handover.include(model)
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

    def branch(self, action: Action) -> bool:
        """Branch, or leave that to one of SCIP's rules, and run to the next decision."""
        if isinstance(action, int):
            branch_on(self._scip, action)
        self._handover.orders.put(action)
        return self._wait()
