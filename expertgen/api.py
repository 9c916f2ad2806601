"""The main commands, for Python. Keywords are their options, and results their `--json`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from expertgen.base.defaults import DEFAULT_RULE, EPISODE_SAMPLES, IMPROVE_COUNT, IMPROVE_MINUTES, VALUE_ROUNDS
from expertgen.base.errors import require, require_choice, require_torch
from expertgen.base.parameters import updated
from expertgen.data.inspect import summary
from expertgen.engines.search import Settings
from expertgen.jobs.entrants import Policies, entrants_of
from expertgen.jobs.episode import Sampling
from expertgen.jobs.generate import default_expert, generate
from expertgen.learn.config import Config
from expertgen.learn.origin import recipe_of
from expertgen.parallel.pool import Progress, Resources
from expertgen.policies import PolicyLike, load_policy
from expertgen.problems.sources import SourceLike
from expertgen.scip.parameters import read_settings

Paths = str | Path | Sequence[str | Path]


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _gaps(given: float | Sequence[float] | None) -> list[float]:
    return [] if given is None else [float(gap) for gap in _several(given)]


def split_options(options: dict[str, Any]) -> tuple[Settings, Resources]:
    """The keywords that say how to search, and those that say where."""
    names = [[field.name for field in fields(kind)] for kind in (Settings, Resources)]
    for key in options:
        require_choice("option", key, [*names[0], *names[1], "scip_settings"])
    require(options.get("engine") != "", "the engine's name is empty")
    parameters = read_settings(options.get("scip_settings")) | dict(options.get("scip_params") or {})
    options = options | {"scip_params": parameters}
    search, where = ({key: options[key] for key in keys if options.get(key) is not None} for keys in names)
    return Settings(**search), Resources(**where)


def generate_dataset(
    sources: SourceLike | Sequence[SourceLike],
    out: str | Path,
    samples: int,
    *,
    expert: PolicyLike | None = None,
    query_rate: float = 1.0,
    explore: PolicyLike | None = None,
    follow: str | None = None,
    episode_samples: int = EPISODE_SAMPLES,
    trees_per_root: int = 1,
    leaves: bool = True,
    gains: str = "auto",
    seed: int = 0,
    solu: str | Path | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Make, finish, extend or repair the dataset in `out`."""
    settings, resources = split_options(options)
    expert = default_expert(Path(out), settings) if expert is None else expert
    # At a query rate of 1, an explorer that gave way to the expert would never act.
    follow = follow or ("explorer" if explore is not None and query_rate == 1 else "expert")
    policies = load_policy(expert, gains), load_policy(explore or "pscost", gains)
    sampling = Sampling(*policies, query_rate, follow, episode_samples, seed, settings, trees_per_root, leaves)
    return summary(generate(_several(sources), Path(out), samples, sampling, resources, progress, solu))


def train_student(
    datasets: Paths,
    out: str | Path,
    *,
    init: str | Path | None = None,
    device: str = "auto",
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **parameters: Any,
) -> dict[str, Any]:
    """Train a network to imitate the datasets' expert, and save it as the checkpoint `out`."""
    require_torch("train")
    recipe = recipe_of(parameters, init)
    from expertgen.jobs.train import train

    folders = [Path(folder) for folder in _several(datasets)]
    return train(folders, Path(out), recipe, device, jobs, progress, overwrite)


def run_dagger(
    sources: SourceLike | Sequence[SourceLike],
    out: str | Path,
    samples: int,
    *,
    rounds: int = 2,
    expert: PolicyLike | None = None,
    query_rate: float = 1.0,
    episode_samples: int = EPISODE_SAMPLES,
    trees_per_root: int = 1,
    init: str | Path | None = None,
    parameters: Mapping[str, Any] | None = None,
    device: str = "auto",
    seed: int = 0,
    solu: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Train in rounds, on the nodes that the student itself reaches.

    Training parameters are keywords, or in `parameters`, where `rounds` is the network's.
    """
    require_torch("dagger")
    from expertgen.jobs.dagger import dagger

    training = {field.name: options.pop(field.name) for field in fields(Config) if field.name in options}
    recipe = recipe_of({"seed": seed, **training, **(parameters or {})}, init)
    settings, resources = split_options(options)
    expert = default_expert(Path(out, "round-0"), settings) if expert is None else expert
    policies = load_policy(expert), load_policy("pscost")
    sampling = Sampling(*policies, query_rate, "expert", episode_samples, seed, settings, trees_per_root)
    known = Path(solu) if solu else None
    return dagger(
        _several(sources), Path(out), rounds, samples, sampling, recipe, device, resources, progress, known, overwrite
    )


def tune_expert(
    sources: SourceLike | Sequence[SourceLike],
    out: str | Path,
    *,
    rule: str = DEFAULT_RULE,
    trials: int = 30,
    count: int = 10,
    rounds: int = VALUE_ROUNDS,
    primal_gap: float | Sequence[float] | None = None,
    solu: str | Path | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Find the best teacher for these instances, and write the rule file `out`."""
    from expertgen.jobs.tune import tune

    search = _gaps(primal_gap), *split_options(options), Path(solu) if solu else None
    return tune(_several(sources), Path(out), rule, trials, count, seed, *search, progress, overwrite, rounds)


def improve_policy(
    sources: SourceLike | Sequence[SourceLike],
    policy: PolicyLike,
    out: str | Path,
    *,
    minutes: float | None = None,
    decisions: int | None = None,
    count: int = IMPROVE_COUNT,
    parameters: Mapping[str, Any] | None = None,
    solu: str | Path | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Train a scorer that lowers the policy's trees on these instances, and write the result to `out`."""
    from expertgen.improve.learner import Plan
    from expertgen.jobs.improve import improve
    from expertgen.jobs.improve_run import Budget

    usual = IMPROVE_MINUTES if decisions is None else math.inf
    budget = Budget(usual if minutes is None else minutes, math.inf if decisions is None else decisions)
    plan, given = updated(Plan(), parameters or {}, "improve"), load_policy("pscost" if policy == "small" else policy)
    search = *split_options(options), Path(solu) if solu else None
    return improve(_several(sources), given, Path(out), budget, plan, count, seed, *search, progress, overwrite)


def score_policies(
    dataset: str | Path, policies: Policies, *, split: str = "test", progress: Progress | None = None
) -> dict[str, Any]:
    """How often each policy's best 1, 5 and 10 candidates hold one of the stored expert's best."""
    from expertgen.jobs.score import score

    return score(Path(dataset), entrants_of(policies, "auto", []), split, progress)


def evaluate_policies(
    sources: SourceLike | Sequence[SourceLike],
    policies: Policies,
    out: str | Path,
    *,
    count: int | None = None,
    primal_gap: float | Sequence[float] | None = None,
    solu: str | Path | None = None,
    expert: str | None = None,
    gains: str = "auto",
    seed: int = 0,
    seeds: int = 1,
    held_out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Compare policies on the same unseen instances, and write the CSV files and the report into `out`."""
    from expertgen.jobs.evaluate import compare

    return compare(
        _several(sources),
        policies,
        Path(out),
        *split_options(options),
        gains=gains,
        count=count,
        seed=seed,
        seeds=seeds,
        primal_gaps=_gaps(primal_gap),
        solu=Path(solu) if solu else None,
        expert=expert,
        overwrite=overwrite,
        held_out=Path(held_out) if held_out else None,
        progress=progress,
    )
