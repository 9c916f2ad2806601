"""One executor for generation, evaluation, tuning and reproduction."""

import concurrent.futures as futures
import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import cloudpickle

from expertgen.base.errors import ExpertgenError, InputError, missing_extra, require
from expertgen.base.limits import require_few
from expertgen.base.machine import cores
from expertgen.parallel.supervisor import Fault, Guard, dismiss, killed_from_outside, supervise, supervise_on_dask

Progress = Callable[[float, float], None]
"""Told how much is done, and how much there is."""

_MOST_HERE, _MOST_ON_A_CLUSTER = 1024, 100_000


@dataclass(frozen=True)
class Resources:
    """Where episodes run. None of this changes a result."""

    jobs: int | None = None  # by default, all cores
    scheduler: str | None = None  # the address of a Dask scheduler
    stall_limit: float = Guard.stall_seconds
    memory_limit: float | None = None  # MB

    def __post_init__(self) -> None:
        require(self.jobs is None or self.jobs >= 1, f"--jobs must be at least 1, got {self.jobs}")
        require_few(self.jobs or 1, "--jobs", _MOST_ON_A_CLUSTER if self.scheduler else max(_MOST_HERE, cores()))
        require(self.stall_limit > 0, "--stall-limit must be positive")
        require(self.memory_limit is None or self.memory_limit > 0, "--memory-limit must be positive")


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "distributed", "cluster") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # It logs tracebacks of what it also raises.
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"--scheduler {address}: cannot connect to a Dask scheduler: {error}") from None


class Pool:
    """Runs keyed tasks in supervised processes. An outcome is a result or an `ExpertgenError`."""

    def __init__(self, resources: Resources) -> None:
        self._guard, self._jobs = Guard(resources.stall_limit, resources.memory_limit), resources.jobs
        self._size, self._sized_at = (self._jobs or cores()), -math.inf
        self._client = _connect(resources.scheduler) if resources.scheduler else None
        self._executor: futures.Executor = (
            self._client.get_executor(pure=False) if self._client else futures.ThreadPoolExecutor(self.slots())
        )
        self._running: dict[futures.Future[Any], tuple[Hashable, bytes, int]] = {}
        self._done: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
        self._messages: queue.SimpleQueue[tuple[int, str]] = queue.SimpleQueue()
        self._heard: set[tuple[int, str]] = set()
        self._closing = False
        self.progress: dict[Any, int] = {}  # of the tasks that are running; always 0 on a cluster

    def slots(self) -> int:
        """How many tasks to keep going. A cluster's size changes as its jobs start and end."""
        if self._client is not None and not self._jobs and time.monotonic() > self._sized_at + 1:
            try:
                self._size, self._sized_at = max(1, sum(self._client.nthreads().values())), time.monotonic()
            except (OSError, RuntimeError, AttributeError) as error:
                raise self._lost(error) from None
        return self._size

    def _lost(self, error: BaseException) -> ExpertgenError:
        return ExpertgenError(f"lost the Dask scheduler ({error!r}); finished work is kept, so run the command again")

    def _watch(self, key: Hashable, progress: int) -> bool:
        self.progress[key] = progress
        return not self._closing

    def _start(self, key: Hashable, task: bytes, attempt: int) -> None:
        self.progress[key] = 0
        if self._client is None:
            future = self._executor.submit(supervise, task, self._guard, partial(self._watch, key), self._messages.put)
        else:
            future = self._executor.submit(supervise_on_dask, task, self._guard)
        self._running[future] = key, task, attempt
        future.add_done_callback(self._done.put)

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            task = cloudpickle.dumps((function, arguments))
        except Exception as error:  # An object may refuse with any type.
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"a policy, generator or network cannot be sent to a worker: {cause}") from error
        self._start(key, task, 1)

    def _outcome(self, future: "futures.Future[Any]") -> Any:
        try:
            outcome, messages = future.result() if self._client else (future.result(), [])
            for message in messages:
                self._messages.put(message)
            return outcome
        except ExpertgenError as error:
            return error
        except (Exception, futures.CancelledError) as error:
            if self._client is None:
                raise
            if type(error).__name__ == "KilledWorker":
                return killed_from_outside("its Dask workers died")
            if isinstance(error, futures.CancelledError):
                raise self._lost(error) from None
            raise ExpertgenError(f"the cluster failed ({error!r}); has every worker this expertgen version?") from error

    def _repeat_messages(self) -> None:
        """Log here, and once, what the tasks have logged."""
        for _ in range(self._messages.qsize()):
            if (message := self._messages.get()) not in self._heard:
                self._heard.add(message)
                logging.getLogger("expertgen").log(*message)

    def collect(self) -> Iterator[tuple[Any, Any]]:
        """The keys and outcomes of the tasks that end within a moment."""
        ended = []
        with suppress(queue.Empty):
            ended.append(self._done.get(timeout=0.25 if self._running else 0))
        self._repeat_messages()
        for future in [*ended, *(self._done.get() for _ in range(self._done.qsize()))]:
            (key, task, attempt), outcome = self._running.pop(future), self._outcome(future)
            self._repeat_messages()
            if isinstance(outcome, Fault) and attempt < outcome.attempts:
                self._start(key, task, attempt + 1)
            else:
                del self.progress[key]
                yield key, outcome

    def map(
        self, function: Callable[..., Any], tasks: Iterable[tuple[Any, tuple[Any, ...]]]
    ) -> Iterator[tuple[Any, Any]]:
        """Outcomes as they come, for `(key, arguments)` pairs, which are drawn only as slots come free."""
        waiting = iter(tasks)
        while True:
            for _ in range(self.slots() - len(self._running)):
                if (task := next(waiting, None)) is not None:
                    self.submit(task[0], function, *task[1])
            if not self._running:
                return
            yield from self.collect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        for future in self._running:
            future.cancel()
        if self._client is not None:
            self._client.close()
            return
        barrier = threading.Barrier(self.slots())
        for _slot in range(barrier.parties):
            self._executor.submit(dismiss, barrier)
        self._executor.shutdown()
