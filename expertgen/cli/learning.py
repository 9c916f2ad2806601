"""Commands that train."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from expertgen.base.defaults import EPISODE_SAMPLES, IMPROVE_COUNT, IMPROVE_MINUTES
from expertgen.cli import options as o
from expertgen.cli.output import progress_bar, say, show, table, wrapped


def _accuracy(metrics: dict[str, Any]) -> str:
    split = "test" if "test_top1" in metrics else "validation"
    return f"top-1 {metrics[f'{split}_top1']:.1%}, top-5 {metrics[f'{split}_top5']:.1%} on the {split} split"


def demo(out: o.OutFolder = Path("out/demo"), seed: o.Seed = 0, jobs: o.Jobs = None, as_json: o.Json = False) -> None:
    """Generate, train, improve and evaluate on a small family, in under three minutes."""
    from expertgen.cli.demo import demo
    from expertgen.evaluate.tables import policy_table

    say("Labelling, training, improving and evaluating.")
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


def _verdict(result: dict[str, Any]) -> str:
    from expertgen.evaluate.tables import with_interval

    against, out, instances = result["against"], result["file"], result["held_out_instances"]
    sentences = [f"Trained on {result['decisions']:,} decisions below {result['roots']} roots."]
    if result["ratio"] is None:
        sentences.append("No held-out instance branched, so there was nothing to compare.")
    else:
        what = "Solving time" if result["measure"] == "cpu_seconds" else "Tree size"
        where = f"{instances} held-out instance{'s' * (instances > 1)}"
        where = where if result["judged_on_unseen"] else "the one instance, which it was trained on"
        ratio = with_interval(result, "ratio", ".2f")
        sentences.append(f"{what} as a ratio to {against}: {ratio}, in {result['held_out_runs']} runs on {where}.")
    if result["nearer_cutoffs"]:
        sentences.append(f"{result['nearer_cutoffs']} of those trees were too large, and had a nearer cutoff.")
    if not result["kept"]:
        sentences.append(f"Nothing was gained for certain, so {out} behaves as {against} does.")
    else:
        parts = ["a scorer"] * result["has_scorer"]
        parts += [f"a memory of {result['remembered']} variables of the series"] * bool(result["remembered"])
        sentences.append(f"The gain holds. {out} is {against} with {' and '.join(parts)}.")
    return "\n".join(map(wrapped, sentences))


def improve(
    *,
    sources: o.Sources,
    policy: Annotated[str, Option(metavar="P", help="A strong branching rule, a checkpoint, small or quick.")],
    out: Annotated[Path, Option(metavar="FILE.pt", help="The policy to write.")],
    minutes: Annotated[float | None, Option(help=f"About how long it may take. Default: {IMPROVE_MINUTES:g}.")] = None,
    decisions: Annotated[
        int | None, Option(help="Train on this many decisions. Without --minutes, a seed then gives one result.")
    ] = None,
    count: Annotated[int, Option(help="The most roots to train on, of each family and of the files.")] = IMPROVE_COUNT,
    param: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A parameter; see 'expertgen list'. Repeatable.")
    ] = None,
    search: o.Search,
    primal_gap: o.PrimalGap = None,
    solu: o.Solu = None,
    seed: o.Seed = 0,
    workers: o.Workers,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Train a policy on the size of its own trees. The same command resumes."""
    from expertgen.api import improve_policy

    options: dict[str, Any] = {"minutes": minutes, "decisions": decisions, "count": count, "seed": seed, "solu": solu}
    options |= {"parameters": o.pairs(param, "--param"), "primal_gap": primal_gap, **search.keywords(), **vars(workers)}
    with progress_bar("improving") as progress:
        result = improve_policy(sources, policy, out, overwrite=overwrite, progress=progress, **options)
    show(result, as_json, _verdict(result))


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
    expert: o.DefaultExpert = None,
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
