"""Runs a task in a process of its own, so that a crash, a hang or a leak costs that task alone.

Local threads and Dask's threads both call `supervise`, and each keeps one process from task to task.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing import Pipe
from typing import Any

import psutil

from expertgen.base.defaults import STALL_SECONDS
from expertgen.base.errors import ExpertgenError
from expertgen.base.machine import memory_mb
from expertgen.parallel.worker import ERROR, FORKED, MESSAGE, PROGRESS, RESULT

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SERVE = "from expertgen.parallel.worker import serve; serve()"
_MODEST_MB = 1500
_mine = threading.local()

Watch = Callable[[int], bool]
"""Is given a task's progress, and cancels the task by returning False."""

Hear = Callable[[tuple[int, str]], None]
"""Is given the level and the text of what a task logs."""


class Fault(ExpertgenError):
    """A task's process crashed, hung or ran out of memory."""

    def __init__(self, message: str, attempts: int = 1) -> None:
        super().__init__(message, attempts)
        self.message, self.attempts = message, attempts  # how often a task with this fault is worth running

    def __str__(self) -> str:
        return self.message


def killed_from_outside(cause: str) -> Fault:
    """A death that says nothing about the task, which therefore runs again, many times if need be."""
    return Fault(cause, attempts=25)


@dataclass(frozen=True)
class Guard:
    """When a task counts as faulty."""

    stall_seconds: float = STALL_SECONDS  # without a branching decision
    memory_mb: float | None = None  # by default, 90% of what is allowed


def _megabytes(pid: int) -> float:
    try:
        return psutil.Process(pid).memory_info().rss / 2**20
    except psutil.NoSuchProcess:  # The channel reports its end next.
        return 0.0


class _Process:
    def __init__(self) -> None:
        self.channel, theirs = Pipe()
        environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        # Its own session keeps Ctrl-C for the command; what it prints must not reach standard output.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, str(theirs.fileno())],
            pass_fds=[theirs.fileno()],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=2,
            start_new_session=True,
        )
        theirs.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self.channel.close()

    def death(self, peak_mb: float) -> Fault:
        code = self.process.wait()
        cause = (
            f"the worker died of {signal.Signals(-code).name}" if code < 0 else f"the worker exited with code {code}"
        )
        # The system kills for memory with SIGKILL. A scheduler that takes a machine back sends SIGTERM.
        if code == -signal.SIGTERM or (code == -signal.SIGKILL and peak_mb < min(_MODEST_MB, 0.5 * memory_mb())):
            return killed_from_outside(cause)
        return Fault(cause + (f" at {peak_mb:.0f} MB, probably out of memory" if code == -signal.SIGKILL else ""), 2)


def _wait(child: _Process, task: bytes, guard: Guard, watch: Watch, hear: Hear) -> tuple[int, Any]:
    limit = guard.memory_mb or 0.9 * memory_mb()
    alive, peak, progress, working = time.monotonic(), 0.0, 0, child.process.pid
    try:
        child.channel.send_bytes(task)
        while watch(progress):
            if child.channel.poll(0.1):
                kind, content = pickle.loads(child.channel.recv_bytes())
                if kind == MESSAGE:
                    hear(content)
                elif kind == FORKED:
                    working = content
                elif kind == PROGRESS:
                    alive, progress = time.monotonic(), content
                else:
                    return kind, content
            if (peak := max(peak, _megabytes(working))) > limit:
                raise Fault(f"ran out of memory: above the --memory-limit of {limit:.0f} MB")
            if time.monotonic() - alive > guard.stall_seconds:
                raise Fault(f"hung: no decision within the --stall-limit of {guard.stall_seconds:g} s")
    except (EOFError, OSError):
        raise child.death(peak) from None
    raise Fault("cancelled")


def supervise(task: bytes, guard: Guard, watch: Watch, hear: Hear) -> Any:
    """Run a pickled `(function, arguments)`."""
    child = getattr(_mine, "child", None)
    if child is None or child.process.poll() is not None:
        child = _mine.child = _Process()
    try:
        kind, content = _wait(child, task, guard, watch, hear)
    except BaseException:
        child.stop()
        raise
    if kind == RESULT:
        return content
    if kind == ERROR:
        raise content
    child.stop()
    raise Fault(content)


def supervise_on_dask(task: bytes, guard: Guard) -> tuple[Any, list[tuple[int, str]]]:
    """The outcome and the messages. Dask cannot stop a running task, so this one looks whether it is still wanted."""
    import distributed

    worker, messages = distributed.get_worker(), list[tuple[int, str]]()
    key = worker.get_current_task()

    def wanted(_progress: int) -> bool:
        return getattr(worker.state.tasks.get(key), "state", "cancelled") != "cancelled"

    try:
        return supervise(task, guard, wanted, messages.append), messages
    except ExpertgenError as error:
        return error, messages


def dismiss(barrier: threading.Barrier) -> None:
    """End this thread's process. The barrier makes each thread of a pool take one such call."""
    if (child := _mine.__dict__.pop("child", None)) is not None:
        child.stop()
    barrier.wait()
