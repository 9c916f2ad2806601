import os
import signal

import pytest

from expertgen.base import machine
from expertgen.parallel import supervisor
from expertgen.parallel.pool import Pool, Resources


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/jobs/mine",
            {"jobs/cpu.max": "50000 100000", "jobs/mine/cpu.max": "max 100000", "jobs/mine/memory.max": "104857600"},
        ),
        (
            "4:memory:/a\n2:cpu,cpuacct:/a",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/a/memory.limit_in_bytes": "104857600",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_cores_and_memory_are_those_of_the_control_group(membership, files, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_MOUNT", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert machine.cores() == 64
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    with Pool(Resources()) as pool:
        assert (pool.slots(), machine.memory_mb()) == (1, 100)


@pytest.mark.parametrize(("blow", "attempts"), [(signal.SIGTERM, 25), (signal.SIGKILL, 2)])
def test_only_sigkill_of_a_large_worker_means_out_of_memory(blow, attempts):
    child = supervisor._Process()
    child.process.send_signal(blow)
    fault = child.death(peak_mb=5000)
    child.stop()
    assert (fault.attempts, "memory" in str(fault)) == (attempts, blow == signal.SIGKILL)
