"""Lowers a policy's trees on some instances, and keeps the result only if that holds on others."""

import io
import json
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import ExpertgenError, InputError, require
from expertgen.base.files import readable, write_atomically
from expertgen.base.jit import seconds_compiling
from expertgen.base.limits import require_few
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim
from expertgen.engines.search import Settings
from expertgen.evaluate.play import check_policies
from expertgen.evaluate.plots import improvement_curve
from expertgen.evaluate.runs import Job, Journal, Record, Runner, key_of
from expertgen.evaluate.statistics import FEWEST_INSTANCES, NODE_SHIFT, TIME_SHIFT, lower_share, paired_ratio
from expertgen.evaluate.warming import warm_up
from expertgen.experts.corrected import correcting
from expertgen.experts.memory import Memory
from expertgen.experts.policy import Agent
from expertgen.improve import episodes
from expertgen.improve.learner import Learner, Plan, new_scorer
from expertgen.improve.roots import Root, read_arrays
from expertgen.improve.subject import Subject
from expertgen.jobs.improve_roots import Case, Roots, split
from expertgen.jobs.remember import remember_roots
from expertgen.learn import improved
from expertgen.lp.claims import NO_LIMIT
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import SourceLike, check_sources, labels, parse_sources
from expertgen.scorer.stored import Scorer, keys_of

logger = logging.getLogger("expertgen")

_ROOTS_UNTIL, _TRAINING_UNTIL = 0.25, 0.88  # shares of the minutes. The verdict has the rest.
_CHECKS, _ONE_CHECK = 4, 0.025  # how often the trees are measured, and the share of the budget for each time
_BARREN = 30  # It gives up if none of so many instances branches.
_TASKS = 12  # in a batch
_NEAR = 5000  # branchings of the search that finds a root's `near`
_PATIENCE = 3  # A measured tree ends at this many times the given policy's, since by then it has lost.
_LARGEST_TREE, _MOST_WORK = 100_000, 5 * 10**9
_CONFIDENCE = 0.9  # the share of bootstrap draws in which the result must be ahead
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
    began: float = 0.0  # the seconds at which training did
    batches: int = 0
    decisions: int = 0
    done: float = 0.0  # the share of the training
    reference: list[int] = field(default_factory=list)  # the given policy's sizes, on as many choosing roots as it has
    checks: list[dict[str, Any]] = field(default_factory=list)  # `sizes`, `scorer`, `decisions` and `seconds`
    verdict: dict[str, Any] = field(default_factory=dict)


def _now() -> float:
    return time.monotonic() - seconds_compiling()


class _Run:
    def __init__(
        self, subject: Subject, plan: Plan, budget: Budget, seed: int, pool: Pool, path: Path, progress: Progress | None
    ) -> None:
        self._subject, self._plan, self._budget, self._seed = subject, plan, budget, seed
        self._pool, self._path, self._progress = pool, path, progress
        self._stored = read_arrays(path) if path.exists() else {}
        self.state = _State(**json.loads(self._stored.pop("state").item())) if self._stored else _State()
        self._clock, self._saved, self._arrays = _now(), time.monotonic(), list(self._stored.values())
        if 0 < self.state.done < 1:
            logger.warning(f"resuming after {self.state.decisions:,} decisions")

    def _time_share(self) -> float:
        now, state = _now(), self.state
        state.seconds, self._clock = state.seconds + now - self._clock, now
        share = state.seconds / (60 * self._budget.minutes)
        if self._progress is not None:
            self._progress(min(max(share, _TRAINING_UNTIL * state.done), 1.0), 1.0)
        return share

    def save(self) -> None:
        np.savez(buffer := io.BytesIO(), *self._arrays, state=json.dumps(asdict(self.state)))
        write_atomically(self._path, buffer.getvalue())
        self._saved = time.monotonic()

    def _chunks(self, cases: Sequence[Any], goes_on: Callable[[], Any]) -> Iterator[Sequence[Any]]:
        """Enough for the workers at a time."""
        first = 0
        while first < len(cases) and goes_on():
            yield cases[first : (first := first + self._pool.slots())]

    def _map(self, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        outcomes = dict(self._pool.map(task, enumerate(arguments)))
        for outcome in outcomes.values():
            if isinstance(outcome, ExpertgenError):
                raise outcome
        return [outcomes[number] for number in range(len(arguments))]

    def training_roots(self, roots: Roots, cases: Sequence[Case]) -> list[Root]:
        found = roots.of(cases[: self.state.cases])
        if not self.state.cases:
            for chunk in self._chunks(cases, lambda: self._time_share() < _ROOTS_UNTIL or not found):
                if not found and self.state.cases >= _BARREN:
                    break
                found += roots.of(chunk)
                self.state.cases += len(chunk)
        _require_branching(found, roots)
        return [root for _, root in found]

    def _sizes(self, policy: Agent, choosing: Sequence[Root], limits: Sequence[int]) -> list[tuple[int, int]]:
        task = episodes.work_to_close if self._subject.is_quick else episodes.nodes_to_close
        return self._map(task, [(policy, root, limit) for root, limit in zip(choosing, limits, strict=False)])

    def choosing_roots(self, roots: Roots, cases: Sequence[Case]) -> list[Root]:
        """As many as the budget lets it measure. It measures the given policy on them."""
        state, budget, spent, decisions, found = self.state, self._budget, 0.0, 0, list[Root]()
        most = [_MOST_WORK if self._subject.is_quick else _LARGEST_TREE] * len(cases)
        for chunk in self._chunks(cases, lambda: len(found) < len(state.reference)):
            found += [root for _, root in roots.of(chunk)]
        if state.reference:
            return found[: len(state.reference)]
        for chunk in self._chunks(cases, lambda: not found or max(spent, decisions / budget.decisions) < _ONE_CHECK):
            new, began = [root for _, root in roots.of(chunk)], self._time_share()
            for root, (size, made) in zip(new, self._sizes(self._subject.given, new, most), strict=True):
                if not found or decisions < _ONE_CHECK * budget.decisions:  # So the number of workers changes nothing.
                    found.append(root)
                    state.reference.append(size)
                    decisions += made
            spent += self._time_share() - began
        state.began = state.seconds
        return found

    def _check(self, scorer: Scorer | None, memory: Memory | None, choosing: Sequence[Root]) -> None:
        state, table = self.state, scorer and scorer.table
        policy = self._subject.result(table and Scorer.from_table(table, "the scorer"), memory)
        sizes = [
            size for size, _ in self._sizes(policy, choosing, [_PATIENCE * size + 100 for size in state.reference])
        ]
        state.checks.append({"sizes": sizes, "scorer": table, "decisions": state.decisions, "seconds": state.seconds})
        self.save()

    def train(self, training: Sequence[Root], choosing: Sequence[Root], series: Memory | None) -> None:
        subject, plan, state, random = self._subject, self._plan, self.state, np.random.RandomState(self._seed)
        keys, memory = keys_of(series.names if series else []), series if subject.is_quick else None
        first = subject.given.scorer or new_scorer(subject.sight(plan), plan.width, keys, random)
        learner = Learner(first, plan, subject.is_quick, random)
        for array, stored in zip(learner.arrays, self._arrays, strict=False):
            array[...] = stored
        self._arrays = learner.arrays
        if memory and not state.checks:
            self._check(None, memory, choosing)
        while state.done < 1:
            random = np.random.RandomState([self._seed, state.batches])
            imitates = subject.imitates_first and state.decisions < plan.imitation and state.done < 0.25
            policy = correcting(subject.given.name, subject.base, learner.scorer())
            course = episodes.Course(policy, plan.batch // _TASKS, plan.branchings, imitates, memory)
            drawn = np.resize(random.permutation(len(training)), _TASKS)
            tasks = [(course, training[k], [self._seed, state.batches, task]) for task, k in enumerate(drawn)]
            made = episodes.joined(self._map(episodes.explore, tasks))
            learner.learn(made, imitates, max(1.0 - state.done, 0.02), random)
            self._time_share()
            state.batches, state.decisions, before = (
                state.batches + 1,
                state.decisions + max(len(made.listed), 100),
                state.done,
            )
            span = max(_TRAINING_UNTIL * 60 * self._budget.minutes - state.began, 0.4 * 60 * self._budget.minutes)
            state.done = min(max((state.seconds - state.began) / span, state.decisions / self._budget.decisions), 1.0)
            if int(_CHECKS * state.done) > int(_CHECKS * before):
                self._check(learner.scorer(), memory, choosing)
            elif time.monotonic() > self._saved + _SAVE_SECONDS:
                self.save()

    def judge(self, roots: Roots, cases: Sequence[Case], runner: Runner, policy: Agent, settings: Settings) -> None:
        """On the engine itself, for as long as there is time."""
        pairs, nearer = list[tuple[Record, Record]](), 0
        for chunk in self._chunks(cases, lambda: self._time_share() < 1.0 or len(pairs) < FEWEST_INSTANCES):
            jobs = []
            for case, root in roots.of(chunk):
                own = replace(settings, node_limit=settings.node_limit or _LARGEST_TREE)
                if root.near < root.best:
                    own = replace(own, primal_gap=None, primal_bound=root.node.lp.in_file_sense(root.near))
                nearer += root.near < root.best
                jobs += [Job(case.item, agent, own, case.seed) for agent in (policy, self._subject.given)]
            records = runner.run(jobs)
            pairs += [pair for pair in zip(records[::2], records[1::2], strict=True) if not any(r.fault for r in pair)]
        self.state.verdict = _verdict(pairs, self._subject.is_quick) | {"nearer_cutoffs": nearer}
        self.save()


def _warm_up(subject: Subject, plan: Plan) -> None:
    """So that the minutes do not go into compiling."""
    scorer = new_scorer(subject.sight(plan), plan.width, keys_of([]), np.random.RandomState(0))
    warm_up(correcting("improved", subject.base, scorer), Settings("kernel"), spare_networks=True)


def _require_branching(found: Sequence[Any], roots: Roots) -> None:
    if not found and roots.faults:
        raise InputError(f"no instance gave a root to train on; the last failed with: {[*roots.faults.values()][-1]}")
    require(
        found, "these instances never branch, so there is nothing to improve; try larger ones, or --engine textbook"
    )


def _chosen(checks: Sequence[dict[str, Any]], shift: float) -> dict[str, Any]:
    """The last, which has had the most training, unless an earlier one is ahead by more than its standard error."""
    logs = np.log(np.array([check["sizes"] for check in checks], float) + shift)
    if not logs.size:
        return checks[-1]
    leads = logs[-1] - logs
    margins = leads.mean(axis=1) - leads.std(axis=1) / np.sqrt(logs.shape[1])
    return checks[int(margins.argmax()) if margins.max() > 0 else -1]


def _verdict(pairs: Sequence[tuple[Record, Record]], is_timed: bool) -> dict[str, Any]:
    measure, shift = ("cpu_seconds", TIME_SHIFT) if is_timed else ("nodes", NODE_SHIFT)
    new, old = ([getattr(pair[side], measure) for pair in pairs] for side in (0, 1))
    names = [run.instance for run, _ in pairs]
    units = names if len(set(names)) >= FEWEST_INSTANCES else [f"{run.instance} {run.seed}" for run, _ in pairs]
    ratio, interval = paired_ratio(new, old, units, shift) if pairs else (None, [None, None])
    return {
        "measure": measure,
        "ratio": ratio,
        "ratio_interval": interval,
        "held_out_instances": len(set(names)),
        "held_out_runs": len(pairs),
        "unfinished": sum(not run.solved for pair in pairs for run in pair),
        "kept": bool(pairs) and lower_share(new, old, units, shift) >= _CONFIDENCE,
    }


def improve(
    sources: Sequence[SourceLike],
    given: Agent,
    out: Path,
    budget: Budget,
    plan: Plan,
    count: int,
    seed: int,
    settings: Settings,
    resources: Resources,
    solu: Path | None = None,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the policy `out` and its learning curve. Its roots and its state stay beside it, so the command resumes."""
    require(count >= 1 and 0 <= seed < 2**31, "--count must be at least 1, and --seed from 0 to 2^31")
    require_few(count, "instances (--count)")
    require(out.suffix.lower() == ".pt" and not out.is_dir(), f"--out {out}: the name of a policy's file ends in .pt")
    improved.to_bytes(given, {})
    given.refuse_settings()
    check_policies(settings, given)
    subject, found = Subject(given), parse_sources(sources)
    work, picture = out.with_suffix(".runs"), out.with_suffix(".curves.png")
    claim({out: "improved", picture: "picture", work / "runs.jsonl": "journal"}, overwrite)
    check_sources(found, linear=not settings.abilities.has_scip_tree)
    cases = split(found, count, seed, settings.abilities.varies_by_seed)
    optima = published_optima(solu, (source.name for source in found if source.fixed), not settings.needs_optimum)
    shift = 1e8 if subject.is_quick else NODE_SHIFT

    with Pool(resources) as pool, exclusive(work):
        _warm_up(subject, plan)
        roots = Roots(work, pool, settings, optima, NO_LIMIT if subject.is_quick else _NEAR)
        keys = [roots.key(case) for part in cases for case in part]
        path = work / f"state-{key_of(keys, given.identity(), asdict(plan), asdict(budget), seed)}.npz"
        run = _Run(subject, plan, budget, seed, pool, path, progress)
        training = run.training_roots(roots, cases.training)
        series, choosing = remember_roots(training, subject.is_quick), run.choosing_roots(roots, cases.choosing)
        run.train(training, choosing, series)
        state, best = run.state, _chosen(run.state.checks, shift)
        policy = subject.result(best["scorer"] and Scorer.from_table(best["scorer"], str(path)), series)
        if not state.verdict:
            run.judge(roots, cases.judging, Runner(pool, Journal(work / "runs.jsonl"), optima), policy, settings)

    policy, names = policy if state.verdict["kept"] else given, list(map(str, range(len(state.reference))))
    curve = [
        {"decisions": check["decisions"], "ratio": ratio, "ratio_interval": interval}
        for check in state.checks * bool(names)
        for ratio, interval in [paired_ratio(check["sizes"], state.reference, names, shift)]
    ]
    record = {
        "sources": list(map(readable, labels(sources))),
        "engine": settings.engine,
        "protocol": settings.protocol,
        "against": given.name,
        "seed": seed,
        "roots": len(training),
        "decisions": state.decisions,
        "curve": curve,
        "has_scorer": policy.scorer is not None,
        "remembered": len(policy.memory.names) if subject.is_quick and policy.memory else 0,
        "judged_on_unseen": cases.judging[0].item not in {case.item for case in cases.training},
        **state.verdict,
    }
    seen = given.seen | {root.instance[:12] for root in (*training, *choosing)}
    write_atomically(out, improved.to_bytes(policy, {"instances": " ".join(sorted(seen)), "training": record}))
    write_atomically(picture, improvement_curve(curve, "work" if subject.is_quick else "nodes", given.name))
    return {"file": str(out), **record, "seconds": state.seconds}
