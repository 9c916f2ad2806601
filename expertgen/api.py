"""`generate`, `train` and `evaluate` for Python. Keywords are the commands' options; results their `--json`."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from expertgen.base.defaults import DEFAULT_RULE, EPISODE_SAMPLES
from expertgen.base.errors import require_choice, require_torch
from expertgen.data.inspect import summary
from expertgen.engines.search import Settings
from expertgen.jobs.episode import Sampling
from expertgen.jobs.generate import better_teacher, generate
from expertgen.learn.architecture import configure
from expertgen.parallel.pool import Progress, Resources
from expertgen.policies import PolicyLike, load_policy
from expertgen.problems.sources import SourceLike
from expertgen.scip.parameters import read_settings

Paths = str | Path | Sequence[str | Path]


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def split_options(options: dict[str, Any]) -> tuple[Settings, Resources]:
    """The keywords that say how to search, and those that say where."""
    names = [[field.name for field in fields(kind)] for kind in (Settings, Resources)]
    for key in options:
        require_choice("option", key, [*names[0], *names[1], "scip_settings"])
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
    # At a query rate of 1, an explorer that gave way to the expert would never act.
    follow = follow or ("explorer" if explore is not None and query_rate == 1 else "expert")
    policies = load_policy(DEFAULT_RULE if expert is None else expert, gains), load_policy(explore or "pscost", gains)
    sampling = Sampling(*policies, query_rate, follow, episode_samples, seed, settings, trees_per_root, leaves)
    hint = better_teacher(_several(sources), Path(out), settings) if expert is None else ""
    return summary(generate(_several(sources), Path(out), samples, sampling, resources, progress, solu, hint))


def train_student(
    datasets: Paths,
    out: str | Path,
    *,
    device: str = "auto",
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **parameters: Any,
) -> dict[str, Any]:
    """Train a network to imitate the datasets' expert, and save it as the checkpoint `out`."""
    require_torch("train")
    config, architecture = configure(parameters)
    from expertgen.jobs.train import train

    folders = [Path(folder) for folder in _several(datasets)]
    return train(folders, Path(out), config, device, jobs, None, progress, architecture, overwrite)


def evaluate_policies(
    sources: SourceLike | Sequence[SourceLike],
    policies: PolicyLike | Sequence[PolicyLike],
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
        [load_policy(policy, gains) for policy in _several(policies)],
        Path(out),
        *split_options(options),
        count=count,
        seed=seed,
        seeds=seeds,
        primal_gaps=[] if primal_gap is None else [float(gap) for gap in _several(primal_gap)],
        solu=Path(solu) if solu else None,
        expert=expert,
        overwrite=overwrite,
        held_out=Path(held_out) if held_out else None,
        progress=progress,
    )
