"""Fits the score's parameters to a family or a folder, and keeps them only if they hold on other instances."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from expertgen.base.errors import require, require_choice
from expertgen.base.files import write_atomically
from expertgen.base.limits import require_few
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim
from expertgen.engines.environment import check_engine
from expertgen.engines.search import Settings
from expertgen.evaluate.runs import Job, Journal, Record, Runner
from expertgen.evaluate.statistics import NODE_SHIFT, paired_ratio, resampled_means, shifted_mean
from expertgen.experts.asymmetry import TRACKED
from expertgen.experts.rules import RULES, rule_text
from expertgen.experts.score import Score
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.drawn import random_state
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import Item, check_sources, parse_sources

_CONFIDENCE = 0.9
"""The share of bootstrap draws on the held-out instances in which the fitted rule must have smaller trees."""

_PATIENCE = 3
"""A trial's run stops at this many times the default rule's tree, since by then it has lost."""

_NEUTRAL = {"asymmetry": "none", "eta": 0.15, "lean": 0.0, "pruned": 1.0, "schedule": 0.0}
_FIRST_TRIALS = [
    {"a_min": 0.3, "lean": -0.2},
    {"a_min": 0.3, "lean": 0.2},
    {"a_min": 0.1},
    {"a_min": 0.4, "pruned": 2.0},
]


def _suggest(trial: optuna.Trial, base: Score) -> Score:
    a_min, lean = (
        trial.suggest_float("a_min", 0.0, 0.5, step=0.025),
        trial.suggest_float("lean", -0.6, 0.6, step=0.05),
    )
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


def _instances(sources: Sequence[str], count: int, seed: int) -> tuple[list[Item], list[Item]]:
    """Instances to fit on, and others to judge on: separate streams of a family, or halves of the files."""
    found = parse_sources(sources)
    check_sources(found, linear=False)
    files = [source.at(0, seed, "tune") for source in found if source.fixed]
    files = [files[i] for i in random_state(seed).permutation(len(files))]
    fit, held = (
        [
            *files[half::2][:count],
            *(s.at(i, seed, stream) for s in found if not s.fixed for i in range(count)),
        ]
        for half, stream in enumerate(("tune", "holdout"))
    )
    require(len(held) >= 2, "tuning needs a family, or at least 4 files: half to fit on and half to judge on")
    return fit, held


def _against_default(runner: Runner, jobs: Sequence[Job], score: Score, patient: bool) -> list[tuple[Record, Record]]:
    """Pairs of the score's run and the default's, for the jobs in which both ran."""
    pairs = [(job, record) for job, record in zip(jobs, runner.run(jobs), strict=True) if not record.fault]
    own = []
    for job, default in pairs:
        limit = (
            job.settings.node_limit
            if patient
            else min(_PATIENCE * default.nodes + 100, job.settings.node_limit or 2**62)
        )
        own.append(Job(job.item, score.policy("fitted"), replace(job.settings, node_limit=limit), job.seed))
    both = [(record, pair[1]) for record, pair in zip(runner.run(own), pairs, strict=True) if not record.fault]
    require(
        any(default.nodes > 1 for _, default in both),
        "these instances never branch, so there is nothing to tune",
    )
    return both


def _ratio(runner: Runner, jobs: Sequence[Job], score: Score) -> float:
    sizes = np.array([[run.nodes for run in pair] for pair in _against_default(runner, jobs, score, False)])
    return shifted_mean(sizes[:, 0], NODE_SHIFT) / shifted_mean(sizes[:, 1], NODE_SHIFT)


def tune(
    sources: Sequence[str],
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
) -> dict[str, Any]:
    """Write the rule file `out`. Runs are kept beside it, so the same command resumes."""
    require_choice("rule", rule, RULES)
    require(
        min(trials, count) >= 1 and 0 <= seed < 2**32,
        "--trials and --count must be at least 1, and --seed not negative",
    )
    require(out.suffix.lower() == ".toml" and not out.is_dir(), f"--out {out}: a rule file's name ends in .toml")
    require_few((trials + 4) * count * max(len(primal_gaps), 1), "runs (--trials × --count × gaps)")
    claim({out: "rule", out.with_suffix(".runs") / "runs.jsonl": "journal"}, overwrite)
    check_engine(settings)
    base, grid = RULES[rule], [replace(settings, primal_gap=gap) for gap in primal_gaps] or [settings]
    fit, held = (
        [Job(item, base.policy(rule), own, seed) for item in items for own in grid]
        for items in _instances(sources, count, seed)
    )
    optima = published_optima(solu, (job.item.name for job in (*fit, *held)), not primal_gaps)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=8))
    for parameters in _FIRST_TRIALS:
        study.enqueue_trial(_NEUTRAL | parameters)

    tried, work = [], out.with_suffix(".runs")
    with Pool(resources) as pool, exclusive(work):
        runner = Runner(pool, Journal(work / "runs.jsonl"), optima)
        for number in range(trials):
            if progress is not None:
                progress(number, trials + 2)
            score = _suggest(trial := study.ask(), base)
            tried.append((_ratio(runner, fit, score), score))
            study.tell(trial, tried[-1][0])
        # The plain product lies on the edge of the space, where the sampler seldom looks, yet it wins on auctions.
        product = replace(base, a_min=0.5, a_max=0.5, asymmetry="none")
        tried.append((_ratio(runner, fit, product), product))
        fitted_ratio, fitted = min(tried, key=lambda pair: pair[0])
        pairs = _against_default(runner, held, fitted, True)

    own, default = ([pair[side].nodes for pair in pairs] for side in (0, 1))
    names = [pair[0].instance for pair in pairs]
    ratio, ratio_interval = paired_ratio(own, default, names, NODE_SHIFT)
    wins = resampled_means(own, names, NODE_SHIFT) < resampled_means(default, names, NODE_SHIFT)
    record = {
        "sources": list(sources),
        "engine": settings.engine,
        "primal_gaps": list(primal_gaps),
        "trials": trials,
        "instances": len(set(names)),
        "seed": seed,
        "fitted_ratio": round(fitted_ratio, 4),
        "held_out_ratio": round(ratio, 4),
        "held_out_interval": [round(end, 4) for end in ratio_interval],
        "held_out_unfinished": sum(not run.solved for pair in pairs for run in pair),
        "kept": bool(wins.mean() >= _CONFIDENCE),
    }
    text = rule_text(rule, fitted if record["kept"] else base)
    notes = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in record.items())
    write_atomically(out, f"{text}\n[tuning]  # Tree sizes are ratios to the rule above with its defaults.\n{notes}")
    return {"file": str(out), "rule": text, **record}
