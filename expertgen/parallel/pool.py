"""One executor for generation, evaluation, tuning and reproduction."""

import concurrent.futures as futures
import logging
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import cloudpickle

from expertgen.base.errors import ExpertgenError, InputError, missing_extra, require
from expertgen.parallel.supervisor import Fault, Guard, dismiss, killed_from_outside, supervise

Progress = Callable[[float, float], None]
"""Told how much is done, and how much there is."""


@dataclass(frozen=True)
class Resources:
    """Where episodes run. None of this changes a result."""

    jobs: int | None = None  # by default, all cores
    scheduler: str | None = None  # the address of a Dask scheduler
    stall_limit: float = Guard.stall_seconds
    memory_limit: float | None = None  # MB

    def __post_init__(self) -> None:
        require(self.jobs is None or self.jobs >= 1, f"--jobs must be at least 1, got {self.jobs}")
        require(self.stall_limit > 0, "--stall-limit must be positive")
        require(self.memory_limit is None or self.memory_limit > 0, "--memory-limit must be positive")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        self._client = _connect(resources.scheduler) if resources.scheduler else None
        self._executor: futures.Executor = (
            self._client.get_executor(pure=False) if self._client else futures.ThreadPoolExecutor(self.slots())
        )
        self._running: dict[futures.Future[Any], tuple[Hashable, bytes, int]] = {}
        self._closing = False
        self.progress: dict[Any, int] = {}  # of the tasks that are running; always 0 on a cluster

    def slots(self) -> int:
        """How many tasks to keep going. A cluster's size changes as its jobs start and end."""
        if self._client is None:
            return self._jobs or _cores()
        try:
            return self._jobs or max(1, sum(self._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError) as error:
            raise self._lost(error) from None

    def _lost(self, error: BaseException) -> ExpertgenError:
        return ExpertgenError(f"lost the Dask scheduler ({error!r}); finished work is kept, so run the command again")

    def _watch(self, key: Hashable, progress: int) -> bool:
        self.progress[key] = progress
        return not self._closing

    def _start(self, key: Hashable, task: bytes, attempt: int) -> None:
        self.progress[key] = 0
        watch = None if self._client else partial(self._watch, key)
        self._running[self._executor.submit(supervise, task, self._guard, watch)] = key, task, attempt

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            task = cloudpickle.dumps((function, arguments))
        except Exception as error:  # An object may refuse with any type.
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"a policy, generator or network cannot be sent to a worker: {cause}") from error
        self._start(key, task, 1)

    def _outcome(self, future: "futures.Future[Any]") -> Any:
        try:
            return future.result()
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

    def collect(self) -> Iterator[tuple[Any, Any]]:
        """The keys and outcomes of the tasks that end within a moment."""
        for future in futures.wait(self._running, 0.25, futures.FIRST_COMPLETED).done:
            (key, task, attempt), outcome = self._running.pop(future), self._outcome(future)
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
