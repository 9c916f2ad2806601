"""Commands that compare rules."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from expertgen.base.defaults import DEFAULT_RULE, EVALUATION_COUNT, VALUE_ROUNDS
from expertgen.cli import options as o
from expertgen.cli.output import progress_bar, show, table, wrapped


def evaluate(
    *,
    sources: o.Sources,
    policies: o.Policies,
    out: o.OutFolder,
    count: Annotated[
        int | None, Option(help=f"Instances of each family (default {EVALUATION_COUNT}); the most files.")
    ] = None,
    expert: Annotated[
        str | None, Option(metavar="P", help="The policy that ratios refer to. Default: the first rule.")
    ] = None,
    gains: o.Gains = "auto",
    search: o.Search,
    primal_gap: o.PrimalGaps = None,
    solu: o.Solu = None,
    seed: o.Seed = 0,
    seeds: Annotated[int, Option(help="Runs of each instance, with the seeds from --seed on.")] = 1,
    held_out: Annotated[
        Path | None,
        Option(metavar="DATASET", help="Use only the files that this dataset keeps for testing, or has no sample of."),
    ] = None,
    workers: o.Workers,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Compare policies on the same unseen instances. The same command resumes."""
    from expertgen.api import evaluate_policies
    from expertgen.evaluate.paper_table import as_table
    from expertgen.evaluate.tables import policy_table, ratio_table, split_table
    from expertgen.evaluate.verdict import headroom

    runs = {"count": count, "primal_gap": primal_gap, "solu": solu, "seed": seed, "seeds": seeds, "held_out": held_out}
    options: dict[str, Any] = {"expert": expert, "gains": gains, **runs, **search.keywords(), **vars(workers)}
    with progress_bar("evaluating") as progress:
        result = evaluate_policies(sources, policies, out, overwrite=overwrite, progress=progress, **options)
    rows, parts = result["policies"], [wrapped(result["verdict"])]
    parts += [table(as_table(result), left=2)] * bool(result["by_source"])
    parts += [table(ratio_table(rows))] * (len(rows) > 1)
    parts += [
        f"primal gap {g['primal_gap']:.1%}\n{table(policy_table(g['policies']))}" for g in result["by_primal_gap"]
    ]
    parts.append("all primal gaps\n" * bool(result["by_primal_gap"]) + table(policy_table(rows)))
    parts += [table(split_table(rows)), wrapped(headroom(result))]
    parts.append(f"Ratios are to {result['expert']}. Report: {out / 'report.html'}")
    show(result, as_json, "\n\n".join(filter(None, parts)))


def reproduce(
    *,
    out: o.OutFolder = Path("out/reproduce"),
    families: Annotated[
        list[str] | None,
        Option("--family", metavar="NAME", help="A family, perhaps at another size. Repeatable. Default: all 14."),
    ] = None,
    miplib: Annotated[
        list[str] | None,
        Option(
            metavar="PATH", help="Run these files of MIPLIB 2017, or this folder, in place of families. Repeatable."
        ),
    ] = None,
    solu: o.Solu = None,
    rules: Annotated[
        list[str] | None,
        Option(
            "--rule", metavar="P", help="A policy; {family} stands for the family. Repeatable. Default: the paper's."
        ),
    ] = None,
    primal_gap: o.PrimalGaps = None,
    count: Annotated[int, Option(help="Instances of each family.")] = 20,
    minutes: Annotated[float | None, Option(help="Stop after this long, and report what has run.")] = None,
    protocol: Annotated[str, Option(help="paper, or plain for the textbook engine as it is.")] = "paper",
    node_limit: o.NodeLimit = None,
    time_limit: Annotated[
        float, Option(help="Leave out a MIPLIB file on which def-sb or def-rb takes more seconds.")
    ] = 600.0,
    seed: o.Seed = 0,
    workers: o.Workers,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Run the paper's grid beside its figures. The same command resumes."""
    from expertgen.base.errors import require, require_choice
    from expertgen.engines.search import Settings
    from expertgen.evaluate.tables import miplib_tables, reproduction_tables
    from expertgen.jobs.miplib import reproduce_miplib
    from expertgen.jobs.reproduce import reproduce
    from expertgen.parallel.pool import Resources

    require_choice("protocol", protocol, ("paper", "plain"))
    require(not (families and miplib), "give --family or --miplib, not both")
    require(miplib or not solu, "--solu is for --miplib")
    limits: dict[str, Any] = {"node_limit": node_limit, "time_limit": time_limit if miplib else None}
    settings = Settings("textbook", protocol="paper" if protocol == "paper" else None, **limits)
    grid, resources = (rules or [], primal_gap or []), Resources(**vars(workers))
    with progress_bar("reproducing") as progress:
        if miplib:
            result = reproduce_miplib(out, miplib, *grid, settings, solu, minutes, resources, progress, overwrite)
        else:
            result = reproduce(
                out, families or [], *grid, count, seed, settings, minutes, resources, progress, overwrite
            )
    cells, means = (miplib_tables if miplib else reproduction_tables)(result)
    left_out = [f"Left out with {base}: {', '.join(names)}." for base, names in result.get("left_out", {}).items()]
    closing = f"{result['runs']} of {result['planned']} runs are done. Results: {out}"
    show(result, as_json, "\n\n".join([table(cells, left=2), table(means), *map(wrapped, left_out), closing]))


def tune(
    *,
    sources: o.Sources,
    out: Annotated[Path, Option(metavar="RULE.toml", help="The rule file to write.")],
    rule: Annotated[
        str, Option(help="The rule to start from, and to keep unless the fitted one is better.")
    ] = DEFAULT_RULE,
    trials: Annotated[int, Option(help="Sets of parameters to try.")] = 30,
    count: Annotated[int, Option(help="Instances to fit on, and as many others to judge on.")] = 10,
    rounds: Annotated[
        int, Option(help="Rounds that search --count more instances and refit the value model. 0 leaves it out.")
    ] = VALUE_ROUNDS,
    search: o.Search,
    primal_gap: o.PrimalGaps = None,
    solu: o.Solu = None,
    seed: o.Seed = 0,
    workers: o.Workers,
    overwrite: o.Overwrite = False,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Find the best teacher for a family or a folder. The same command resumes."""
    from expertgen.api import tune_expert
    from expertgen.evaluate.tables import with_interval

    runs = {"trials": trials, "count": count, "rounds": rounds, "primal_gap": primal_gap, "solu": solu, "seed": seed}
    options: dict[str, Any] = {**runs, **search.keywords(), **vars(workers)}
    with progress_bar("tuning") as progress:
        result = tune_expert(sources, out, rule=rule, overwrite=overwrite, progress=progress, **options)
    verdict = "The fitted rule is kept" if result["kept"] else f"The gain does not hold, so {rule} is kept"
    ratio = {"ratio": result["held_out_ratio"], "ratio_interval": result["held_out_interval"]}
    held = f"{with_interval(ratio, 'ratio', '.3f')} on {result['instances']} other instances"
    show(
        result,
        as_json,
        f"Tree size against {rule}: {result['fitted_ratio']:.3f} where fitted, {held}.\n"
        f"{verdict}: {out}\n\n{result['rule'].partition('[model]')[0].strip()}",
    )
