"""The stages of `improve`, within its budget. Its state is on disk, so a killed run goes on where it was."""

import io
import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import ExpertgenError, InputError, require
from expertgen.base.files import write_atomically
from expertgen.base.jit import seconds_compiling
from expertgen.engines.search import Settings
from expertgen.evaluate.gain import verdict_on
from expertgen.evaluate.runs import Job, Record, Runner
from expertgen.evaluate.statistics import FEWEST_INSTANCES
from expertgen.experts.corrected import correcting
from expertgen.experts.memory import Memory
from expertgen.experts.policy import Agent
from expertgen.improve import episodes
from expertgen.improve.learner import Learner, Plan
from expertgen.improve.roots import Root, read_arrays
from expertgen.improve.subject import Subject
from expertgen.jobs.improve_roots import Case, Roots
from expertgen.parallel.pool import Pool, Progress
from expertgen.scorer.stored import Scorer

_ROOTS_UNTIL, _TRAINING_UNTIL = 0.25, 0.88  # shares of the minutes. The verdict has the rest.
_LEAST_TRAINING = 0.4  # the share that it gets even if the roots took longer
_CHECKS, _ONE_CHECK = 4, 0.025  # how often the trees are measured, and the share of the budget for each time
_BARREN = 30  # It gives up if none of so many instances branches.
_TASKS, _EPISODES = 12, 10  # A batch has so many tasks, and is as large as so many episodes that give up.
_FIRST_BATCH, _GROWTH = (
    600,
    50,
)  # Small batches learn faster at first. Later each has this part of the decisions so far.
_IMITATION = 4000  # decisions
_PATIENCE = 3  # A measured tree ends at this many times the given policy's, since by then it has lost.
_LARGEST_TREE, _MOST_WORK = 100_000, 5 * 10**9
_SAVE_SECONDS = 3.0


@dataclass(frozen=True)
class Budget:
    minutes: float
    decisions: float

    def __post_init__(self) -> None:
        require(self.minutes > 0, f"--minutes must be positive, got {self.minutes}")
        require(self.decisions >= 1, f"--decisions must be at least 1, got {self.decisions}")
        require(min(self.minutes, self.decisions) < math.inf, "--minutes or --decisions must be finite")


@dataclass
class _State:
    """All that a killed run needs to go on, besides the learner's arrays."""

    seconds: float = 0.0
    cases: int = 0  # how many to train on have been solved; 0 until that is settled
    choosing: int = 0  # the same for those to choose by
    began: float = 0.0  # the seconds at which training did
    batches: int = 0
    decisions: int = 0
    done: float = 0.0  # the share of the training
    reference: list[int] = field(default_factory=list)  # the given policy's sizes, on the roots to choose by
    checks: list[dict[str, Any]] = field(default_factory=list)  # each with `sizes`, `scorer` and `decisions`
    verdict: dict[str, Any] = field(default_factory=dict)


def _now() -> float:
    return time.monotonic() - seconds_compiling()


class Run:
    def __init__(
        self, subject: Subject, plan: Plan, budget: Budget, seed: int, pool: Pool, path: Path, progress: Progress | None
    ) -> None:
        self._subject, self._plan, self._budget, self._seed = subject, plan, budget, seed
        self._pool, self._path, self._progress = pool, path, progress
        stored = read_arrays(path) if path.exists() else {}
        self.state = _State(**json.loads(stored.pop("state").item())) if stored else _State()
        self._clock, self._saved, self._arrays = _now(), time.monotonic(), list(stored.values())
        if 0 < self.state.done < 1:
            logging.getLogger("expertgen").warning(f"resuming after {self.state.decisions:,} decisions")

    def _time_share(self) -> float:
        """Of the minutes, so far."""
        now, state = _now(), self.state
        state.seconds, self._clock = state.seconds + now - self._clock, now
        share = state.seconds / (60 * self._budget.minutes)
        if self._progress is not None:
            self._progress(min(max(share, _TRAINING_UNTIL * state.done), 1.0), 1.0)
        return share

    def _save(self) -> None:
        np.savez(buffer := io.BytesIO(), *self._arrays, state=json.dumps(asdict(self.state)))
        write_atomically(self._path, buffer.getvalue())
        self._saved = time.monotonic()

    def _chunks(self, cases: Sequence[Case]) -> list[Sequence[Case]]:
        """Each is enough for the workers."""
        size = self._pool.slots()
        return [cases[first : first + size] for first in range(0, len(cases), size)]

    def _map(self, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        outcomes = dict(self._pool.map(task, enumerate(arguments)))
        for outcome in outcomes.values():
            if isinstance(outcome, ExpertgenError):
                raise outcome
        return [outcomes[number] for number in range(len(arguments))]

    def training_roots(self, roots: Roots, cases: Sequence[Case]) -> list[Root]:
        """As many as there is time for."""
        state, found = self.state, roots.of(cases[: self.state.cases])
        for chunk in [] if state.cases else self._chunks(cases):
            found, state.cases = found + roots.of(chunk), state.cases + len(chunk)
            is_late = self._time_share() > _ROOTS_UNTIL
            if is_late if found else state.cases >= _BARREN:
                break
        if not found and roots.faults:
            raise InputError(f"no instance gave a root to train on; the last: {[*roots.faults.values()][-1]}")
        require(found, "these instances never branch, so there is nothing to improve; try larger ones")
        return [root for _, root in found]

    def _sizes(self, policy: Agent, choosing: Sequence[Root], limits: Sequence[int]) -> list[tuple[int, int]]:
        task = episodes.work_to_close if self._subject.is_quick else episodes.nodes_to_close
        return self._map(task, [(policy, root, limit) for root, limit in zip(choosing, limits, strict=False)])

    def choosing_roots(self, roots: Roots, cases: Sequence[Case]) -> list[Root]:
        """As many as the budget lets it measure. The first time, it measures the given policy on them."""
        state, found, spent, decisions = self.state, list[Root](), 0.0, 0
        most, affordable = _MOST_WORK if self._subject.is_quick else _LARGEST_TREE, _ONE_CHECK * self._budget.decisions
        if state.began:
            return [root for _, root in roots.of(cases[: state.choosing])][: len(state.reference)]
        for chunk in self._chunks(cases):
            new, began = [root for _, root in roots.of(chunk)], self._time_share()
            for root, (size, made) in zip(new, self._sizes(self._subject.given, new, [most] * len(new)), strict=True):
                if decisions < affordable:  # So the number of workers changes nothing.
                    found, state.reference, decisions = [*found, root], [*state.reference, size], decisions + made
            spent, state.choosing = spent + self._time_share() - began, state.choosing + len(chunk)
            if found and (spent > _ONE_CHECK or decisions >= affordable or began > 1.5 * _ROOTS_UNTIL):
                break
        self._time_share()
        state.began = state.seconds
        return found

    def _check(self, scorer: Scorer | None, memory: Memory | None, choosing: Sequence[Root]) -> None:
        state, table = self.state, None if scorer is None else scorer.table
        limits = [_PATIENCE * size + 100 for size in state.reference]
        sizes = [size for size, _ in self._sizes(self._subject.result(table, memory), choosing, limits)]
        state.checks.append({"sizes": sizes, "scorer": table, "decisions": state.decisions})
        self._save()

    def _learn(self, learner: Learner, training: Sequence[Root], memory: Memory | None) -> None:
        """From one batch."""
        subject, plan, state, budget = self._subject, self._plan, self.state, self._budget
        random = np.random.RandomState([self._seed, state.batches])
        imitates = subject.imitates_first and state.decisions < _IMITATION and state.done < 0.25
        policy = correcting(subject.given.name, subject.base, learner.scorer())
        size = min(max(state.decisions // _GROWTH, _FIRST_BATCH), plan.batch)
        course = episodes.Course(policy, size // _TASKS + 1, size // _EPISODES, imitates, memory)
        drawn = np.resize(random.permutation(len(training)), _TASKS)
        tasks = [(course, training[k], [self._seed, state.batches, task]) for task, k in enumerate(drawn.tolist())]
        made = episodes.joined(self._map(episodes.explore, tasks))
        learner.learn(made, imitates, max(1.0 - state.done, 0.02), random)
        self._time_share()
        state.batches, state.decisions = state.batches + 1, state.decisions + max(len(made.listed), _TASKS)
        seconds = max(_TRAINING_UNTIL * 60 * budget.minutes - state.began, _LEAST_TRAINING * 60 * budget.minutes)
        state.done = min(max((state.seconds - state.began) / seconds, state.decisions / budget.decisions), 1.0)

    def train(self, training: Sequence[Root], choosing: Sequence[Root], series: Memory | None) -> None:
        """Only `quick` keeps the memory of a series. Every scorer gets a bias for each of its variables."""
        subject, state, random = self._subject, self.state, np.random.RandomState(self._seed)
        first = subject.first_scorer(self._plan, series.names if series else [], random)
        learner, memory = Learner(first, self._plan, subject.is_quick, random), series if subject.is_quick else None
        for array, stored in zip(learner.arrays, self._arrays, strict=False):
            array[...] = stored
        self._arrays = learner.arrays
        if memory and not state.checks:
            self._check(None, memory, choosing)
        while (before := state.done) < 1:
            self._learn(learner, training, memory)
            if int(_CHECKS * state.done) > int(_CHECKS * before):
                self._check(learner.scorer(), memory, choosing)
            elif time.monotonic() > self._saved + _SAVE_SECONDS:
                self._save()

    def judge(self, roots: Roots, cases: Sequence[Case], runner: Runner, policy: Agent, settings: Settings) -> None:
        """On the engine itself, for as long as there is time."""
        pairs, nearer = list[tuple[Record, Record]](), 0
        for chunk in self._chunks(cases):
            jobs = []
            for case, root in roots.of(chunk):
                own = replace(settings, node_limit=settings.node_limit or _LARGEST_TREE)
                if root.near < math.inf:
                    own, nearer = (
                        replace(own, primal_gap=None, primal_bound=root.node.lp.in_file_sense(root.near)),
                        nearer + 1,
                    )
                jobs += [Job(case.item, agent, own, case.seed) for agent in (policy, self._subject.given)]
            records = runner.run(jobs)
            pairs += [p for p in zip(records[::2], records[1::2], strict=True) if not (p[0].fault or p[1].fault)]
            if self._time_share() >= 1.0 and len(pairs) >= FEWEST_INSTANCES:
                break
        self.state.verdict = verdict_on(pairs, self._subject.is_quick) | {"nearer_cutoffs": nearer}
        self._save()
