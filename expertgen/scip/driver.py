"""Turns SCIP's branching callback inside out: the solve runs in a thread, and waits at each decision."""

import queue
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import pyscipopt

from expertgen.base.errors import ExpertgenError
from expertgen.parallel.fork import Fork
from expertgen.scip import api
from expertgen.scip.reader import branch_on
from expertgen.scip.rules import NAME, FirstRule, preferring
from expertgen.tree.node import Action

_BRANCHED = pyscipopt.SCIP_RESULT.BRANCHED
_DECISION, _ENDED = "decision", "ended"


Order = Action | Callable[[], None]
"""An action, or something for the solver's thread to do while it waits for one."""


class _Handover(FirstRule):
    """Passes messages, because an exception in a callback would not reach the caller."""

    def __init__(self) -> None:
        self.reports: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self.stopping = self.retired = self.forked = False

    def decide(self) -> int:
        if self.retired:
            return self.delegate(None)
        if not self.stopping:
            self.reports.put(_DECISION)
            while callable(order := self.orders.get()):
                order()
            if not self.stopping:
                return _BRANCHED if isinstance(order, int) else self.delegate(order)
        return self.abandon()

    def _enter_fork(self) -> None:
        self.reports, self.orders, self.forked = queue.SimpleQueue(), queue.SimpleQueue(), True

    def split(self, fork: Fork) -> None:
        try:
            fork.split(self._enter_fork)
        except OSError as error:
            self.reports.put(error)
        else:
            if not self.forked:
                self.reports.put(None)


def _solve(model: pyscipopt.Model, handover: _Handover) -> None:
    try:
        model.optimizeNogil()
    except Exception as error:  # Raised again in the thread that waits.
        handover.reports.put(error)
    else:
        handover.reports.put(_ENDED)
    if handover.forked:  # This is the fork's main thread, which has to last as long as the process.
        threading.Event().wait()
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
        if report != _DECISION and not self._handover.forked:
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

    def leave_to(self, rule: str) -> None:
        """Let one of SCIP's rules make this decision and all the others."""
        model, self._handover.retired = self._handover.model, True
        model.setParams({f"branching/{NAME}/maxdepth": 0, **({} if rule == "relpscost" else preferring(rule))})
        self.branch(None if rule == "relpscost" else rule)

    def in_fork(self, function: Callable[[], Any]) -> Any:
        """Call `function` in a copy of this process, in which it may go on with the waiting solve."""
        fork = Fork(function)
        self._handover.orders.put(partial(self._handover.split, fork))  # SCIP's stack is that thread's.
        if (error := self._handover.reports.get()) is not None:
            raise ExpertgenError(f"cannot fork the search: {error}") from error
        return fork.result()
