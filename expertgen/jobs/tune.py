"""Finds the best teacher for a family or a folder, and keeps it only if it holds on other instances."""

import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from expertgen.base.defaults import VALUE_ROUNDS
from expertgen.base.errors import require, require_choice
from expertgen.base.files import readable, write_atomically
from expertgen.base.limits import require_few
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim
from expertgen.engines.environment import check_engine
from expertgen.engines.search import Settings
from expertgen.evaluate.gain import verdict_on
from expertgen.evaluate.runs import Job, Journal, Record, Runner
from expertgen.experts.reliability import Reliability
from expertgen.experts.rules import RULES, rule_text
from expertgen.jobs import contenders
from expertgen.jobs.contenders import Contender, against_default, ranked, ratios, require_branching
from expertgen.jobs.lessons import Observer
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.drawn import random_state
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import SourceLike, check_sources, labels, parse_sources

_TIE_SHARE, _TIE_SEARCHES = 0.1, 20
"""Ways to break ties are tried where this share of the decisions of about so many searches are ties."""


class _Jobs(NamedTuple):
    """Runs of the rule that `tune` starts from."""

    fit: list[Job]
    rounds: list[list[Job]]  # at least one: further draws of the families, and the files of `fit` with other seeds
    held: list[Job]


def _jobs(
    sources: Sequence[SourceLike], rule: str, grid: Sequence[Settings], count: int, rounds: int, seed: int
) -> _Jobs:
    """Instances to judge on are a separate stream of a family, or half of the files."""
    found, policy = parse_sources(sources), RULES[rule].policy(rule)
    check_sources(found, linear=False)
    files = [source.at(0, seed, "tune") for source in found if source.fixed]
    files = [files[i] for i in random_state(seed).permutation(len(files))]

    def jobs(half: int, stream: str, number: int) -> list[Job]:
        indices = range(number * count, (number + 1) * count)
        drawn = [source.at(i, seed, stream) for source in found if not source.fixed for i in indices]
        return [
            Job(item, policy, settings, seed + number)
            for item in (*files[half::2][:count], *drawn)
            for settings in grid
        ]

    held = jobs(1, "holdout", 0)
    require(
        len(held) >= 2 * len(grid), "tuning needs a family, or at least 4 files: half to fit on and half to judge on"
    )
    return _Jobs(jobs(0, "tune", 0), [jobs(0, "tune", 1 + number) for number in range(max(rounds, 1))], held)


def _choose(
    runner: Runner, observer: Observer, jobs: _Jobs, rule: str, trials: int, rounds: int, step: Callable[[], None]
) -> tuple[Contender, int]:
    """The best rule, and how many lessons the value model had."""
    records = runner.run(jobs.fit)
    require_branching(records)
    usable = [job for job, record in zip(jobs.fit, records, strict=True) if record.nodes > 1]
    faulty = {record.instance for record in records if record.fault}
    start, lessons = Contender(rule, RULES[rule]), 0
    if observer.tie_share(usable[:: -(-len(usable) // _TIE_SEARCHES)]) >= _TIE_SHARE:
        start = Contender(rule, replace(start.score, ties=contenders.best_ties(runner, jobs.fit, start)))
    start = ranked(runner, jobs.fit, [start, Contender(rule, replace(start.score, own_bound=True))])[0]
    step()
    finalists = [start, contenders.best_exponents(runner, jobs.fit, start, trials, jobs.fit[0].seed, step)]
    if start.score.kind != Reliability.kind:  # Who starts from a cheap rule wants a cheap one.
        finalists.append(contenders.best_of_the_paper(runner, jobs.fit, start.score))
        step()
        if rounds:
            searches = [[job for job in searched if job.item.name not in faulty] for searched in jobs.rounds]
            teacher, lessons = contenders.value_teacher(observer, searches, start.score, step)
            finalists.append(teacher)
    # The best of many trials is also the luckiest, so the finalists meet on further runs as well.
    distinct = list({finalist.score: finalist for finalist in reversed(finalists)}.values())[::-1]
    return ranked(runner, [*jobs.fit, *jobs.rounds[0]], distinct)[0], lessons


def _verdict(pairs: Sequence[tuple[Record, Record]]) -> dict[str, Any]:
    require_branching([default for _, default in pairs])
    verdict = verdict_on(pairs)
    return {
        "instances": verdict["held_out_instances"],
        "held_out_ratio": round(verdict["ratio"], 4),
        "held_out_interval": [end and round(end, 4) for end in verdict["ratio_interval"]],
        "held_out_unfinished": verdict["unfinished"],
        "kept": verdict["kept"],
    }


def tune(
    sources: Sequence[SourceLike],
    out: Path,
    rule: str,
    trials: int,
    count: int,
    seed: int,
    primal_gaps: Sequence[float],
    settings: Settings,
    resources: Resources,
    solu: Path | None,
    progress: Progress | None = None,
    overwrite: bool = False,
    rounds: int = VALUE_ROUNDS,
) -> dict[str, Any]:
    """Write the rule file `out`. Runs are kept beside it, so the same command resumes."""
    require_choice("rule", rule, RULES)
    require(
        min(trials, count) >= 1 and 0 <= seed < 2**32,
        "--trials and --count must be at least 1, and --seed not negative",
    )
    require(rounds >= 0, f"--rounds must not be negative, got {rounds}")
    require(out.suffix.lower() == ".toml" and not out.is_dir(), f"--out {out}: a rule file's name ends in .toml")
    require_few((trials + rounds + 20) * count * max(len(primal_gaps), 1), "runs (--trials × --count × gaps)")
    work = out.with_suffix(".runs")
    claim({out: "rule", work / "runs.jsonl": "journal", work / "lessons.jsonl": "journal"}, overwrite)
    check_engine(settings)
    grid = [replace(settings, primal_gap=gap) for gap in primal_gaps] or [settings]
    jobs, steps = _jobs(sources, rule, grid, count, rounds, seed), itertools.count()
    optima = published_optima(solu, (job.item.name for job in (*jobs.fit, *jobs.held)), not grid[0].needs_optimum)

    def step() -> None:
        if progress is not None:
            progress(next(steps), trials + rounds + 4)

    with Pool(resources) as pool, exclusive(work):
        step()
        runner = Runner(pool, Journal(work / "runs.jsonl"), optima)
        observer = Observer(pool, Journal(work / "lessons.jsonl"), optima)
        winner, lessons = _choose(runner, observer, jobs, rule, trials, rounds, step)
        (fitted_ratio,) = ratios(runner, jobs.fit, [winner.score])
        step()
        verdict = _verdict(against_default(runner, jobs.held, [winner.score], patient=True)[0])

    record = {
        "sources": list(map(readable, labels(sources))),
        "engine": settings.engine,
        "protocol": settings.protocol,
        "primal_gaps": list(primal_gaps),
        "against": rule,
        "trials": trials,
        "rounds": rounds,
        "lessons": lessons,
        "seed": seed,
        "best": winner.rule,
        "fitted_ratio": round(fitted_ratio, 4),
        **verdict,
    }
    text = rule_text(*winner) if record["kept"] else rule_text(rule, RULES[rule])
    known = {key: value for key, value in record.items() if value not in (None, [None, None])}  # TOML has no null.
    notes = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in known.items())
    write_atomically(out, f"{text}\n[tuning]  # Tree sizes are ratios to {rule} with its defaults.\n{notes}")
    return {"file": str(out), "rule": text, **record}
