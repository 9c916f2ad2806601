"""The rules among which `tune` chooses, and how each is found."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import optuna

from expertgen.base.errors import require
from expertgen.evaluate.runs import Job, Record, Runner
from expertgen.evaluate.statistics import NODE_SHIFT, shifted_mean
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.rules import FULL_STRONG_BRANCHING, RULES
from expertgen.experts.score import Score
from expertgen.experts.ties import TIES
from expertgen.experts.value import Value
from expertgen.experts.value_fit import Lesson, fit
from expertgen.jobs.lessons import Observer

S = TypeVar("S", bound=Score)

_PATIENCE = 3
"""A trial's run stops at this many times the default rule's tree, since by then it has lost."""

_SURVIVORS = 3  # of the paper's rules, after a third of the instances
_FEWEST_LESSONS = 20

_NEUTRAL = {"asymmetry": "none", "eta": 0.15, "lean": 0.0, "pruned": 1.0, "schedule": 0.0}
_FIRST_TRIALS = [
    {"a_min": 0.3, "lean": -0.2},
    {"a_min": 0.3, "lean": 0.2},
    {"a_min": 0.1},
    {"a_min": 0.4, "pruned": 2.0},
]


class Contender(NamedTuple):
    rule: str  # the named rule that it differs from
    score: Score


def against_default(
    runner: Runner, jobs: Sequence[Job], scores: Sequence[Score], patient: bool = False
) -> list[list[tuple[Record, Record]]]:
    """For each score, pairs of its run and the default's, for the jobs in which both ran."""
    pairs = [(job, record) for job, record in zip(jobs, runner.run(jobs), strict=True) if not record.fault]
    runs, policies = [], [score.policy("fitted") for score in scores]
    for job, default in pairs:
        limit = min(_PATIENCE * default.nodes + 100, job.settings.node_limit or 2**62)
        settings = job.settings if patient else replace(job.settings, node_limit=limit)
        runs += [Job(job.item, policy, settings, job.seed) for policy in policies]
    records = runner.run(runs)
    by_score = (zip(records[first :: len(scores)], pairs, strict=True) for first in range(len(scores)))
    return [[(record, default) for record, (_, default) in both if not record.fault] for both in by_score]


def require_branching(records: Sequence[Record]) -> None:
    require(any(record.nodes > 1 for record in records), "these instances never branch, so there is nothing to tune")


def ratios(runner: Runner, jobs: Sequence[Job], scores: Sequence[Score]) -> list[float]:
    """Each score's trees over the default's; infinite for one without a run."""
    sizes = (
        np.array([[run.nodes for run in pair] for pair in pairs]) for pairs in against_default(runner, jobs, scores)
    )
    return [
        shifted_mean(nodes[:, 0], NODE_SHIFT) / shifted_mean(nodes[:, 1], NODE_SHIFT) if len(nodes) else np.inf
        for nodes in sizes
    ]


def ranked(runner: Runner, jobs: Sequence[Job], contenders: Sequence[Contender]) -> list[Contender]:
    """The smallest trees first."""
    found = ratios(runner, jobs, [contender.score for contender in contenders])
    return [contenders[place] for place in np.argsort(found, kind="stable")]


def best_ties(runner: Runner, jobs: Sequence[Job], start: Contender) -> str:
    """The best way to break ties, and then the best second one, if that helps."""

    def best_of(options: list[str]) -> str:
        contenders = [Contender(start.rule, replace(start.score, ties=ties)) for ties in options]
        return ranked(runner, jobs, contenders)[0].score.ties

    first = best_of(["index", *TIES])
    return first if first == "index" else best_of([first, *(f"{first}+{name}" for name in TIES if name != first)])


def _suggest(trial: optuna.Trial, base: Score) -> Score:
    a_min = trial.suggest_float("a_min", 0.0, 0.5, step=0.025)
    lean = trial.suggest_float("lean", -0.6, 0.6, step=0.05)
    return replace(
        base,
        a_min=round(a_min, 3),
        a_max=round(1 - a_min, 3),
        a0=round(max(0.0, -lean), 3),
        a1=round(max(0.0, lean), 3),
        asymmetry=str(trial.suggest_categorical("asymmetry", ["none", *TRACKED])),
        eta=round(trial.suggest_float("eta", 0.05, 0.4, step=0.05), 3),
        pruned=trial.suggest_float("pruned", 1.0, 3.0, step=0.25),
        schedule=float(trial.suggest_categorical("schedule", [0.0, 0.1, 0.5])),
    )


def best_exponents(
    runner: Runner, jobs: Sequence[Job], start: Contender, trials: int, seed: int, step: Callable[[], None]
) -> Contender:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, tried = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=8)), []
    for parameters in _FIRST_TRIALS:
        study.enqueue_trial(_NEUTRAL | parameters)
    for _ in range(trials):
        tried.append(_suggest(trial := study.ask(), start.score))
        study.tell(trial, ratios(runner, jobs, tried[-1:])[0])
        step()
    # The plain product lies on the edge of the space, where the sampler seldom looks, yet it wins on auctions.
    tried.append(replace(start.score, a_min=0.5, a_max=0.5, asymmetry="none"))
    return ranked(runner, jobs, [Contender(start.rule, score) for score in tried])[0]


def _like(start: Score, score: S) -> S:
    """With the choices that were made first."""
    return replace(score, ties=start.ties, own_bound=start.own_bound)


def best_of_the_paper(runner: Runner, jobs: Sequence[Job], start: Score) -> Contender:
    rules = [Contender(name, _like(start, score)) for name, score in FULL_STRONG_BRANCHING.items()]
    return ranked(runner, jobs, ranked(runner, jobs[::3], rules)[:_SURVIVORS])[0]


def value_teacher(
    observer: Observer, rounds: Sequence[Sequence[Job]], start: Score, step: Callable[[], None]
) -> tuple[Contender, int]:
    """Each round searches with the model so far, and refits it on all lessons. Also returns their number."""
    general = RULES["value-sb"]
    assert isinstance(general, Value)
    teacher, lessons = _like(start, general), list[Lesson]()
    for jobs in rounds:
        lessons += observer.lessons([replace(job, policy=teacher.policy("fitted")) for job in jobs])
        if len(lessons) >= _FEWEST_LESSONS:
            teacher = replace(teacher, model=fit(lessons, general.model))
        step()
    return Contender("value-sb", teacher), len(lessons)
