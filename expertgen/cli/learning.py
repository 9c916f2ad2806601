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
            datasets,
            out,
            init=training.init,
            device=training.device,
            jobs=jobs,
            overwrite=overwrite,
            progress=progress,
            **parameters,
        )
    lines = [f"{out}: epoch {result['epoch']} of {result['epochs']}; {_accuracy(result)}"]
    if result["remembered"]:
        lines.append(f"The models are a series. {out}:fast=true remembers {result['remembered']} of their variables.")
    show(result, as_json, "\n".join(lines))


def score(
    dataset: o.DatasetFolder,
    policies: o.Policies,
    split: Annotated[str, Option(help="test, validation, train or all.")] = "test",
    as_json: o.Json = False,
) -> None:
    """Measure how often policies agree with a dataset's expert."""
    from expertgen.api import score_policies
    from expertgen.evaluate.tables import accuracy_table

    with progress_bar("scoring") as progress:
        result = score_policies(dataset, policies, split=split, progress=progress)
    about = f"{result['samples']} samples of {result['instances']} instances, labelled by {result['expert']}."
    show(result, as_json, f"{table(accuracy_table(result['policies']))}\n\n{about}")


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
    from expertgen.api import run_dagger

    sampling = {"query_rate": query_rate, "episode_samples": episode_samples, "trees_per_root": trees_per_root}
    learning = {"init": training.init, "parameters": training.parameters(seed), "device": training.device}
    options: dict[str, Any] = {"primal_gap": primal_gap, "solu": solu, "seed": seed, "overwrite": overwrite}
    options |= {**sampling, **learning, **search.keywords(), **vars(workers)}
    with progress_bar("dagger") as progress:
        result = run_dagger(sources, out, samples, rounds=rounds, expert=expert, progress=progress, **options)
    lines = [f"round {metrics['round']}: {_accuracy(metrics)}" for metrics in result["rounds"]]
    show(result, as_json, "\n".join([*lines, f"Checkpoint: {result['checkpoint']}"]))
