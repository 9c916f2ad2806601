"""Turns SCIP's callbacks inside out: the solve runs in a thread, and waits wherever a plugin pauses it."""

import os
import queue
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import pyscipopt

from expertgen.base.errors import ExpertgenError, require
from expertgen.parallel.fork import Fork
from expertgen.scip import api

FORKED = (
    "this episode began in another process, and a fork does not have the thread in which SCIP solves; "
    "call reset() after the fork, or use the textbook engine"
)
UNCOPIED = "a running SCIP episode cannot be copied or pickled, since its state is SCIP's own; use kernel or textbook"


class Channel:
    """Passes messages, because an exception in a callback would not reach the caller."""

    def __init__(self) -> None:
        self.reports: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.stopping = self.forked = False

    def pause(self, report: Any) -> Any:
        """In a callback: hand over `report`, and wait for the answer. It means nothing once `stopping` is set."""
        if self.stopping:
            return None
        self.reports.put(report)
        while isinstance(order := self.orders.get(), Fork):
            self._split(order)
        return order

    def _enter_fork(self) -> None:
        self.reports, self.orders, self.forked = queue.SimpleQueue(), queue.SimpleQueue(), True

    def _split(self, fork: Fork) -> None:
        try:
            fork.split(self._enter_fork)
        except OSError as error:
            self.reports.put(error)
        else:
            if not self.forked:
                self.reports.put(None)


def _solve(model: pyscipopt.Model, channel: Channel, plugins: Sequence[Any]) -> None:
    try:
        model.optimizeNogil()
    except Exception as error:  # Raised again in the thread that waits.
        channel.reports.put(error)
    else:
        channel.reports.put(None)
    if channel.forked:  # This is the fork's main thread, which has to last as long as the process.
        threading.Event().wait()
    for plugin in plugins:
        plugin.model = None  # Without this cycle, SCIP's memory goes with the model's last reference.


def _stop(model: pyscipopt.Model, channel: Channel, thread: threading.Thread) -> None:
    channel.stopping = True
    channel.orders.put(None)
    # Repeated, because SCIP clears an interrupt that arrives before the solve has begun.
    while thread.is_alive() and thread is not threading.current_thread():
        scip = api.handle_of(model)
        api.integer("SCIPinterruptSolve", scip)
        if model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            api.integer("SCIPinterruptLP", scip, 1)
        thread.join(0.01)


class Coroutine:
    """While the solve waits, the caller's thread may use the model. Dropping this ends the solve."""

    def __init__(self, model: pyscipopt.Model, channel: Channel, plugins: Sequence[Any]) -> None:
        """The `plugins` are in the model, and pause through `channel`."""
        model.setParam("misc/catchctrlc", False)
        self._channel, self._pid = channel, os.getpid()
        self._thread = threading.Thread(target=_solve, args=(model, channel, plugins), daemon=True)
        self.close = weakref.finalize(self, _stop, model, channel, self._thread)

    @property
    def is_stranded(self) -> bool:
        """Whether this process is a fork that lacks the solving thread."""
        return os.getpid() != self._pid and not self._channel.forked and self._thread.ident is not None

    def _wait(self) -> Any:
        try:
            report = self._channel.reports.get()
        except BaseException:  # Ctrl-C
            self.close()
            raise
        if (report is None or isinstance(report, Exception)) and not self._channel.forked:
            self._thread.join()
        if isinstance(report, Exception):
            raise ExpertgenError(f"SCIP failed: {report}") from report
        return report

    def start(self) -> Any:
        """The first report, or None if the solve ends without one."""
        self._pid = os.getpid()
        self._thread.start()
        return self._wait()

    def resume(self, answer: Any) -> Any:
        """The next report, or None."""
        require(not self.is_stranded, FORKED)
        self._channel.orders.put(answer)
        return self._wait()

    def in_fork(self, function: Callable[[], Any]) -> Any:
        """Call `function` in a copy of this process, in which it may go on with the waiting solve."""
        self._channel.orders.put(fork := Fork(function))  # SCIP's stack is that thread's.
        if (error := self._channel.reports.get()) is not None:
            raise ExpertgenError(f"cannot fork the search: {error}") from error
        return fork.result()
