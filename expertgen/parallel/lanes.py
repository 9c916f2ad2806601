"""An order of tasks in which a worker gets those that can reuse what it has just computed."""

from collections import deque
from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Lanes(Generic[T]):
    """Related tasks wait in one lane. A pool gives a new task to the worker that has just come free.

    So when a task ends, the next of its lane goes first. Then come lanes that nobody works on, and last the others.
    """

    def __init__(self) -> None:
        self._waiting: dict[Hashable, deque[T]] = {}
        self._unattended: deque[Hashable] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def __contains__(self, lane: Hashable) -> bool:
        return lane in self._waiting

    def add(self, lane: Hashable, task: T) -> None:
        if lane not in self._waiting:
            self._waiting[lane] = deque()
            self._unattended.append(lane)
        self._waiting[lane].append(task)

    def release(self, lane: Hashable) -> None:
        """A task of this lane has ended."""
        self._unattended.appendleft(lane)

    def has_unattended(self) -> bool:
        while self._unattended and self._unattended[0] not in self._waiting:
            self._unattended.popleft()
        return bool(self._unattended)

    def take(self) -> T:
        lane = self._unattended.popleft() if self.has_unattended() else next(iter(self._waiting))
        tasks = self._waiting.pop(lane)
        if len(tasks) > 1:
            self._waiting[lane] = tasks
        return tasks.popleft()
