"""Commands that train."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from expertgen.base.defaults import DEFAULT_RULE, EPISODE_SAMPLES
from expertgen.cli import options as o
from expertgen.cli.output import progress_bar, say, show, table


def _accuracy(metrics: dict[str, Any]) -> str:
    split = "test" if "test_top1" in metrics else "validation"
    return f"top-1 {metrics[f'{split}_top1']:.1%}, top-5 {metrics[f'{split}_top5']:.1%} on the {split} split"


def demo(out: o.OutFolder = Path("out/demo"), seed: o.Seed = 0, jobs: o.Jobs = None, as_json: o.Json = False) -> None:
    """Generate, train and evaluate on a small family, in under three minutes."""
    from expertgen.cli.demo import demo
    from expertgen.evaluate.tables import policy_table

    say("Labelling, training and evaluating.")
    result = demo(out, seed, jobs, progress_bar)
    lines = [
        f"{result['dataset']['samples']} samples; the student has {_accuracy(result['training'])}.\n",
        table(policy_table(result["policies"])),
        f"\nReport: {out / 'evaluation' / 'report.html'}",
        f"The three trees on one instance: {out / 'evaluation' / 'trees.png'}",
    ]
    show(result, as_json, "\n".join(lines))


def train(
    *,
    datasets: o.DatasetFolders,
    out: Annotated[Path, Option(metavar="FILE", help="The checkpoint to write.")],
    training: o.Training,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Train a network to imitate a dataset's expert. The same command resumes."""
    from expertgen.api import train_student
    from expertgen.base.errors import require_torch
    from expertgen.learn.architecture import configure

    require_torch("train")
    parameters = training.parameters(seed)
    configure(parameters)  # Refuses a --param that would collide with the keywords below.
    with progress_bar("training") as progress:
        result = train_student(
            datasets, out, device=training.device, jobs=jobs, overwrite=overwrite, progress=progress, **parameters
        )
    show(result, as_json, f"{out}: epoch {result['epoch']} of {result['epochs']}; {_accuracy(result)}")


def dagger(
    *,
    sources: o.Sources,
    samples: Annotated[int, Option(help="Samples in each round.")],
    out: o.OutFolder,
    rounds: Annotated[
        int, Option(help="Rounds in which the student branches, after one in which the expert does.")
    ] = 2,
    expert: o.Expert = DEFAULT_RULE,
    query_rate: o.QueryRate = 1.0,
    episode_samples: o.EpisodeSamples = EPISODE_SAMPLES,
    trees_per_root: o.TreesPerRoot = 1,
    training: o.Training,
    search: o.Search,
    primal_gap: o.PrimalGap = None,
    solu: o.Solu = None,
    seed: o.Seed = 0,
    workers: o.Workers,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Train in rounds, on the nodes that the student itself reaches."""
    from expertgen.base.errors import require_torch

    require_torch("dagger")
    from expertgen.api import split_options
    from expertgen.jobs.dagger import dagger
    from expertgen.jobs.episode import Sampling
    from expertgen.learn.architecture import configure
    from expertgen.policies import load_policy

    settings, resources = split_options(search.keywords() | vars(workers) | {"primal_gap": primal_gap})
    sampling = Sampling(
        load_policy(expert),
        load_policy("pscost"),
        query_rate,
        "expert",
        episode_samples,
        seed,
        settings,
        trees_per_root,
    )
    parameters, network = configure(training.parameters(seed))
    with progress_bar("dagger") as progress:
        result = dagger(
            sources,
            out,
            rounds,
            samples,
            sampling,
            parameters,
            training.device,
            resources,
            progress,
            network,
            solu,
            overwrite,
        )
    lines = [f"round {metrics['round']}: {_accuracy(metrics)}" for metrics in result["rounds"]]
    show(result, as_json, "\n".join([*lines, f"Checkpoint: {result['checkpoint']}"]))
