"""Runs a function in a copy of the worker, which leaves the worker's own state as it was."""

import gc
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from expertgen.parallel import worker

_WORKER_THREADS = 2  # One runs tasks, and one receives them.


def can_fork(own_threads: int) -> bool:
    """A fork keeps one thread. So it is safe only where no library, such as CUDA or JAX, has started any."""
    if sys.platform != "linux" or not worker.is_serving():
        return False
    return len(os.listdir("/proc/self/task")) == _WORKER_THREADS + own_threads


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()


class Fork:
    """One copy. `split` makes it, from the thread that it should keep, and `result` waits for `function`."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function = function
        self._reading, self._writing = os.pipe()
        self._pid = 0

    def split(self, prepare: Callable[[], None]) -> None:
        """Returns in both processes. The copy first calls `prepare`, and starts the function in a new thread."""
        _flush()
        parent = os.getpid()
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # See `can_fork`.
                self._pid = os.fork()
        except OSError:
            os.close(self._reading)
            os.close(self._writing)
            raise
        if self._pid:
            os.close(self._writing)
            return
        worker.die_with_parent()
        if os.getppid() != parent:
            os._exit(0)
        gc.freeze()  # A collection would touch, and so copy, every page.
        prepare()
        threading.Thread(target=self._work).start()

    def _work(self) -> None:
        try:
            worker.announce_fork()
            outcome = pickle.dumps(worker.attempt(self._function))
            with open(self._writing, "wb") as stream:
                stream.write(outcome)
            _flush()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)

    def result(self) -> Any:
        """What the function returned or raised. If the copy died, the worker dies the same death."""
        with open(self._reading, "rb") as stream:
            outcome = stream.read()
        if code := os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1]):
            if code < 0 and -code != signal.SIGKILL:
                signal.signal(-code, signal.SIG_DFL)
            if code < 0:
                signal.raise_signal(-code)
            os._exit(abs(code))
        if not outcome:  # The function itself has ended the process.
            os._exit(0)
        return worker.unwrap(pickle.loads(outcome))
