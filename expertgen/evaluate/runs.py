"""Runs policies on instances, and keeps a journal so that nothing runs twice."""

import hashlib
import json
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from expertgen.base.errors import ExpertgenError, InputError, about
from expertgen.base.files import read_bytes, write_failure
from expertgen.base.reads import Reads, checksum, take_reads
from expertgen.data.format import software_versions
from expertgen.engines.search import FINISHED, Settings
from expertgen.evaluate.play import run_policy
from expertgen.evaluate.warming import warm_up
from expertgen.experts.policy import Agent
from expertgen.parallel.lanes import Lanes
from expertgen.parallel.pool import Pool, Progress
from expertgen.parallel.worker import report
from expertgen.problems.instance import stem
from expertgen.problems.optima import optimum
from expertgen.problems.sources import Item
from expertgen.tree.branchings import outline

logger = logging.getLogger("expertgen")

_DECISIVE = ("expertgen", "scip", "highspy")
"""A worker with another version of one of these would build other trees."""


@dataclass(frozen=True)
class Job:
    """One policy on one instance."""

    item: Item
    policy: Agent
    settings: Settings
    seed: int
    drawn: bool = False  # whether to keep the tree's outline
    twin: int = 0  # how many earlier policies of the comparison look the same. Each has runs of its own.


@dataclass(frozen=True)
class Record:
    """What a job gave. Objective values are in the file's own sense."""

    instance: str
    policy: str
    primal_gap: float | None
    seed: int
    status: str  # the search's, or "skipped" (a bad file) or "failed"
    nodes: int = 0
    fair_nodes: int = 0
    seconds: float = 0.0
    policy_seconds: float = 0.0
    feature_seconds: float = 0.0
    decisions: int = 0
    objective: float | None = None
    dual_bound: float | None = None
    root_bound: float | None = None
    optimum: float | None = None
    instance_hash: str = ""
    fault: str = ""
    outline: str = ""
    protocol: str | None = None
    restarts: int = 0
    cpu_seconds: float = 0.0
    root_seconds: float | None = None
    branching_seconds: float = 0.0
    source: str = ""  # the argument that the instance came from
    member: int = 0  # which of the policy's training seeds
    objective_tolerance: float = 0.0

    @property
    def solved(self) -> bool:
        return self.status in FINISHED


class Journal:
    """Finished work, one JSON line each, under a hash of all that determines it.

    A line stays in the file, unused, if other software wrote it or if a file that the user's code read has changed.
    """

    def __init__(self, path: Path) -> None:
        self._path, self.entries = path, {}
        content = read_bytes(path) if path.exists() else b""
        self._torn = bool(content) and not content.endswith(b"\n")
        others, current = set(), cache(checksum)
        for number, line in enumerate(content.splitlines(), 1):
            try:
                entry = json.loads(line)
                if entry.get("versions") != software_versions():
                    others.add(entry["key"])
                elif all(current(file) == known for file, known in entry.get("reads", {}).items()):
                    self.entries[entry["key"]] = entry["value"]
            except (ValueError, KeyError, TypeError, AttributeError):
                logger.warning(f"{path}, line {number}: incomplete, so that run is repeated")
        if others and not self.entries:
            logger.warning(
                f"{path}: its {len(others)} runs are from other versions of the software, and are not reused"
            )

    def add(self, key: str, value: Any, reads: Reads | None = None) -> None:
        line = json.dumps({"key": key, "value": value, "versions": software_versions(), "reads": reads or {}})
        try:
            with self._path.open("a") as stream:
                stream.write("\n" * self._torn + line + "\n")
        except OSError as error:
            raise write_failure(self._path, error) from None
        self.entries[key], self._torn = value, False


def key_of(*parts: Any) -> str:
    """A journal's key for the work that these parts determine."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def _optimum(item: Item, time_limit: float | None) -> tuple[float, Reads]:
    take_reads()
    return optimum(item.load(), time_limit), take_reads()


def _run(job: Job, known: float | None, versions: dict[str, str], keep_root: bool) -> tuple[dict[str, Any], Reads]:
    for name in _DECISIVE:
        if (here := software_versions()[name]) != versions[name]:
            raise ExpertgenError(f"a worker has {name} {here}, and this evaluation is of {versions[name]}")
    warm_up(job.policy, job.settings)
    take_reads()
    instance = job.item.load()
    run = run_policy(instance, job.policy, job.settings, job.seed, report, known, keep_root)
    times = {"policy_seconds": run.policy_seconds, "feature_seconds": run.feature_seconds}
    shape = {"outline": outline(run.branchings)} if job.drawn else {}
    origin = {"instance_hash": instance.hash, "protocol": job.settings.protocol}
    return {**asdict(run.result), **times, **shape, "decisions": run.decisions, **origin}, run.reads


class Runner:
    """Runs jobs in a pool. `optima` are published values by instance name; the others are computed once."""

    def __init__(self, pool: Pool, journal: Journal, optima: Mapping[str, float] | None = None) -> None:
        self._pool, self._journal, self._published = pool, journal, optima or {}
        self._identity = cache(lambda item: item.identity())
        self._policy_identity = cache(lambda policy: policy.identity())
        self._faults: dict[str, ExpertgenError] = {}
        self._reported: set[str] = set()

    def _optimum_key(self, item: Item) -> str:
        return key_of("optimum", self._identity(item))

    def _known_optimum(self, item: Item) -> float | None:
        return self._published.get(stem(item.name), self._journal.entries.get(self._optimum_key(item)))

    def _key(self, job: Job) -> str:
        published = self._published.get(stem(job.item.name)) if job.settings.needs_optimum else None
        policy = self._policy_identity(job.policy)
        return key_of(self._identity(job.item), policy, asdict(job.settings), job.seed, published, job.twin)

    def _root(self, job: Job) -> str:
        return key_of(self._identity(job.item), asdict(job.settings), job.seed)

    def _note(self, key: str, item: Item, outcome: Any) -> None:
        if not isinstance(outcome, ExpertgenError):
            self._journal.add(key, *outcome)
            return
        message = about(item.name, outcome)
        if isinstance(outcome, InputError) and not item.optional:
            raise InputError(message)
        if message not in self._reported:
            self._reported.add(message)
            logger.warning(f"{'skipped' if isinstance(outcome, InputError) else 'a run failed:'} {message}")
        self._faults[key] = (InputError if isinstance(outcome, InputError) else ExpertgenError)(message)

    def _settled(self, key: str) -> bool:
        return key in self._journal.entries or key in self._faults

    def _submit(self, key: str, job: Job, keep_root: bool) -> str | None:
        """Start the job, or first its instance's optimum. Returns the key of the task that it waits for, if any."""
        known, of_optimum = self._known_optimum(job.item), self._optimum_key(job.item)
        task = of_optimum if job.settings.needs_optimum and known is None else key
        if task in self._faults:
            self._faults[key] = self._faults[task]
        if self._settled(key):
            return None
        if task not in self._pool.progress:
            try:
                item = job.item.portable()
            except InputError as error:
                self._note(key, job.item, error)
                return None
            if task == key:
                self._pool.submit(key, _run, replace(job, item=item), known, software_versions(), keep_root)
            else:
                self._pool.submit(task, _optimum, item, job.settings.time_limit)
        return task

    def run(self, jobs: Sequence[Job], progress: Progress | None = None, deadline: float | None = None) -> list[Record]:
        """The jobs' records, in order. Jobs that are unfinished at the `time.monotonic()` deadline have none."""
        keyed = [(self._key(job), job) for job in jobs]
        due = [(self._root(job), key, job) for key, job in keyed if not self._settled(key)]
        ready, left = Lanes[tuple[str, str, Job]](), len(due)
        for entry in due:
            ready.add(entry[0], entry)
        waiting: dict[str, list[tuple[str, str, Job]]] = {}  # by the task that they wait for
        while left and (deadline is None or time.monotonic() <= deadline):
            if progress is not None:
                progress(len(jobs) - left, len(jobs))
            while ready and len(self._pool.progress) < self._pool.slots():
                root, key, job = entry = ready.take()
                if (task := self._submit(key, job, root in ready)) is None:
                    left -= 1
                    ready.release(root)
                else:
                    waiting.setdefault(task, []).append(entry)
            for task, outcome in self._pool.collect():
                self._note(task, waiting[task][0][2].item, outcome)
                for entry in waiting.pop(task):
                    if self._settled(entry[1]):
                        left -= 1
                    else:
                        ready.add(entry[0], entry)
                    ready.release(entry[0])
        return [self._record(key, job) for key, job in keyed if self._settled(key)]

    def _record(self, key: str, job: Job) -> Record:
        names = job.item.name, job.policy.name, job.settings.primal_gap, job.seed
        if (fault := self._faults.get(key)) is not None:
            return Record(*names, "skipped" if isinstance(fault, InputError) else "failed", fault=str(fault))
        return Record(*names, **self._journal.entries[key], optimum=self._known_optimum(job.item))
