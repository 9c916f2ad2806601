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
from multiprocessing.connection import Connection

from expertgen.base.errors import ExpertgenError

PROGRESS, RESULT, ERROR, FAULT, MESSAGE = range(5)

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


class _Forwarding(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _send((MESSAGE, (record.levelno, record.getMessage())))


def _receive(channel: Connection, tasks: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            tasks.put(channel.recv_bytes())
    except (EOFError, OSError):  # The supervisor is gone.
        os._exit(0)


def _run(task: bytes) -> tuple[int, object]:
    try:
        function, arguments = pickle.loads(task)
        report()
        return RESULT, function(*arguments)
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
    if sys.platform == "linux":  # This works even while compiled code holds Python's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    _channel = Connection(int(sys.argv[1]))
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(_channel, tasks), daemon=True).start()
    logger = logging.getLogger("expertgen")
    logger.addHandler(_Forwarding())
    logger.setLevel(logging.INFO)
    while True:
        _send(_run(tasks.get()))
