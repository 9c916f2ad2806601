"""A worker process: runs the tasks that its supervisor sends, and does not outlive it."""

import ctypes
import logging
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from expertgen.base.errors import ExpertgenError

PROGRESS, RESULT, ERROR, FAULT, MESSAGE, FORKED = range(6)

_PR_SET_PDEATHSIG = 1
_channel: Connection | None = None
_last_report = 0.0
_sending = threading.Lock()


def _send(message: tuple[int, object]) -> None:
    assert _channel is not None
    try:
        with _sending:
            _channel.send(message)
    except ConnectionError:  # The supervisor is gone.
        os._exit(0)


def report(progress: int = 0) -> None:
    """Tell the supervisor that the task is alive, and how far it is. Does nothing outside a worker."""
    global _last_report
    if _channel is not None and time.monotonic() - _last_report > 0.1:
        _last_report = time.monotonic()
        _send((PROGRESS, progress))


def is_serving() -> bool:
    return _channel is not None


def announce_fork() -> None:
    """Tell the supervisor whose memory to watch."""
    _send((FORKED, os.getpid()))


def die_with_parent() -> None:
    if sys.platform == "linux":  # This works even while compiled code holds Python's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class _Forwarding(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _send((MESSAGE, (record.levelno, record.getMessage())))


def _receive(channel: Connection, tasks: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            tasks.put(channel.recv_bytes())
    except (EOFError, OSError):  # The supervisor is gone.
        os._exit(0)


class _DescribedError(Exception):
    """A fault that has been put into words already."""


def _run(task: bytes) -> Any:
    function, arguments = pickle.loads(task)
    report()
    return function(*arguments)


def unwrap(outcome: tuple[int, Any]) -> Any:
    """Return or raise what `attempt` caught in another process."""
    kind, content = outcome
    if kind == RESULT:
        return content
    raise content if kind == ERROR else _DescribedError(content)


def attempt(function: Callable[..., Any], *arguments: Any) -> tuple[int, Any]:
    """The result or the failure of a call, in a form that can be sent."""
    try:
        return RESULT, function(*arguments)
    except _DescribedError as error:
        return FAULT, str(error)
    except ExpertgenError as error:
        return ERROR, error
    except MemoryError:
        return FAULT, "ran out of memory"
    except Exception as error:
        if os.environ.get("EXPERTGEN_DEBUG"):
            traceback.print_exc()
        where = traceback.extract_tb(error.__traceback__)[-1]
        return FAULT, f"{type(error).__name__}: {error} ({os.path.basename(where.filename)}:{where.lineno})"


def serve() -> None:
    global _channel
    die_with_parent()
    _channel = Connection(int(sys.argv[1]))
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(_channel, tasks), daemon=True).start()
    logger = logging.getLogger("expertgen")
    logger.addHandler(_Forwarding())
    logger.setLevel(logging.INFO)
    while True:
        _send(attempt(_run, tasks.get()))
