"""The cores and the memory that this process may use, within its affinity and its control groups."""

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

_MOUNT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _words(path: Path) -> list[str]:
    return path.read_text().split() if os.access(path, os.R_OK) else []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in version 2 or version 1."""
    for line in _words(_MEMBERSHIP):
        controllers, _, place = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            group = Path(place.lstrip("/"))
            yield from (_MOUNT / controllers / folder for folder in (group, *group.parents))


def cores() -> int:
    allowed = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        quota = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0].isdigit():
            allowed.append(math.ceil(int(quota[0]) / int(quota[1])))
    return max(1, min(allowed))


def address_space_mb() -> float:
    """What `ulimit -v` has left."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else (limit - psutil.Process().memory_info().vms) / 2**20


def memory_mb() -> float:
    limits = (_words(group / name) for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return (
        min([psutil.virtual_memory().total, *(int(limit[0]) for limit in limits if limit and limit[0].isdigit())])
        / 2**20
    )
