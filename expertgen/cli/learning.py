"""Commands that train."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from expertgen.base.defaults import DEFAULT_RULE, EPISODE_SAMPLES, STALL_SECONDS
from expertgen.cli import options as o
from expertgen.cli.output import progress_bar, say, show, table

Architecture = Annotated[str | None, Option(help="tableau (the default), or reference for that of Gasse et al.")]
Epochs = Annotated[int | None, Option(help="The most passes over the data. Default: 20.")]
Minutes = Annotated[float | None, Option(help="A time budget; the learning rate's schedule fits into it.")]


def _parameters(context: typer.Context) -> dict[str, Any]:
    given = {name: context.params[name] for name in ("architecture", "epochs", "minutes", "seed")}
    return o.pairs(context.params["param"], "--param") | {
        key: value for key, value in given.items() if value is not None
    }


def _accuracy(metrics: dict[str, Any]) -> str:
    split = "test" if "test_top1" in metrics else "validation"
    return f"top-1 {metrics[f'{split}_top1']:.1%}, top-5 {metrics[f'{split}_top5']:.1%} on the {split} split"


def demo(out: o.OutFolder = Path("out/demo"), seed: o.Seed = 0, jobs: o.Jobs = None, as_json: o.Json = False) -> None:
    """Generate, train and evaluate on a small family, in under three minutes."""
    from expertgen.cli.demo import demo
    from expertgen.evaluate.tables import policy_table

    say("Labelling, training and evaluating. The first run also compiles the kernel, which takes a minute.")
    result = demo(out, seed, jobs, progress_bar)
    lines = [
        f"{result['dataset']['samples']} samples; the student has {_accuracy(result['training'])}.\n",
        table(policy_table(result["policies"])),
        f"\nReport: {out / 'evaluation' / 'report.html'}",
    ]
    show(result, as_json, "\n".join(lines))


def train(
    context: typer.Context,
    datasets: o.DatasetFolders,
    out: Annotated[Path, Option(metavar="FILE", help="The checkpoint to write.")],
    architecture: Architecture = None,
    epochs: Epochs = None,
    minutes: Minutes = None,
    param: o.TrainParam = None,
    device: o.Device = "auto",
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Train a network to imitate a dataset's expert. The same command resumes."""
    from expertgen.api import train_student
    from expertgen.base.errors import require_torch
    from expertgen.base.parameters import updated, values_of
    from expertgen.learn.config import Config

    require_torch("train")
    parameters = values_of(updated(Config(), _parameters(context), "train"))
    with progress_bar("training") as progress:
        result = train_student(datasets, out, device=device, jobs=jobs, progress=progress, **parameters)
    show(result, as_json, f"{out}: epoch {result['epoch']} of {result['epochs']}; {_accuracy(result)}")


def dagger(
    context: typer.Context,
    sources: o.Sources,
    samples: Annotated[int, Option(help="Samples in each round.")],
    out: o.OutFolder,
    rounds: Annotated[
        int, Option(help="Rounds in which the student branches, after one in which the expert does.")
    ] = 2,
    expert: o.Expert = DEFAULT_RULE,
    query_rate: o.QueryRate = 1.0,
    episode_samples: o.EpisodeSamples = EPISODE_SAMPLES,
    architecture: Architecture = None,
    epochs: Epochs = None,
    minutes: Minutes = None,
    param: o.TrainParam = None,
    device: o.Device = "auto",
    engine: o.Engine = "scip",
    primal_bound: o.PrimalBound = None,
    primal_gap: o.PrimalGap = None,
    node_limit: o.NodeLimit = None,
    time_limit: o.TimeLimit = None,
    scip_param: o.ScipParam = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    stall_limit: o.StallLimit = STALL_SECONDS,
    memory_limit: o.MemoryLimit = None,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Train in rounds, on the nodes that the student itself reaches."""
    from expertgen.base.errors import require_torch

    require_torch("dagger")
    from expertgen.api import split_options
    from expertgen.base.parameters import updated
    from expertgen.jobs.dagger import dagger
    from expertgen.jobs.episode import Sampling
    from expertgen.learn.config import Config
    from expertgen.policies import load_policy

    settings, resources = split_options(o.shared(context) | {"primal_gap": primal_gap})
    sampling = Sampling(
        load_policy(expert), load_policy("pscost"), query_rate, "expert", episode_samples, seed, settings
    )
    training = updated(Config(), _parameters(context), "train")
    with progress_bar("dagger") as progress:
        result = dagger(sources, out, rounds, samples, sampling, training, device, resources, progress)
    lines = [f"round {metrics['round']}: {_accuracy(metrics)}" for metrics in result["rounds"]]
    show(result, as_json, "\n".join([*lines, f"Checkpoint: {result['checkpoint']}"]))
