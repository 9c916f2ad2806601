"""Commands about datasets."""

from typing import Annotated, Any

import typer
from typer import Option

from expertgen.base.defaults import EPISODE_SAMPLES
from expertgen.cli import options as o
from expertgen.cli.output import progress_bar, say, show, table

_NAMED = 10


def _dataset_text(report: dict[str, Any]) -> str:
    samples, statistics = report["samples"], report.get("statistics")
    rows = [
        *([key, text] for key, text in report["origin"].items()),
        ["samples", f"{samples}" + (f" of {report['requested']} requested" if samples < report["requested"] else "")],
        ["splits", ", ".join(f"{name} {count}" for name, count in report["splits"].items())],
        ["episodes", f"{report['episodes']} with samples, on {report['instances']} instances"],
        ["they ended", ", ".join(f"{status} {count}" for status, count in report["statuses"].items())],
        ["size", f"{report['bytes'] / 1e6:.2f} MB, {report['bytes'] / max(samples, 1) / 1e3:.1f} kB a sample"],
        ["digest", report["digest"]],
        ["format", report["format_version"]],
        *(["fault", cause] for cause in dict.fromkeys(fault["cause"] for fault in report["faults"])),
    ]
    if report["cut_by_time_limit"]:
        rows.append(["time limit", f"cut {len(report['cut_by_time_limit'])} episodes, so a rerun may differ"])
    if statistics:
        rows += [
            [key, "min {min}, median {median:g}, mean {mean:.1f}, max {max}".format(**statistics[key])]
            for key in ("depth", "candidates")
        ]
        rows.append(["ties", f"{statistics['ties']:.1%} of nodes"])
        rows.append(["repeats", f"{statistics['repeats']:.1%} of samples"])
        rows += [
            [key.replace("_", " "), f"{statistics[key]:.1%}"]
            for key in ("infeasible_children", "pruned_children", "estimated_gains")
        ]
        rows += [
            [f"{rule} disagrees", f"at {share:.1%} of nodes"] for rule, share in statistics["disagreement"].items()
        ]
    if report.get("verified"):
        rows.append(["verified", f"checksums and invariants; {report['resolved_children']} children solved again"])
    if unsolved := report.get("unsolved_children"):
        rows += [["not checked", f"{len(unsolved)} children, which HiGHS could not solve"]]
        rows += [["", child] for child in unsolved[:_NAMED]] + [["", "--json names the others"]] * (
            len(unsolved) > _NAMED
        )
    return table(rows + [["card", path] for path in report.get("card", ())], left=2)


def generate(
    *,
    sources: o.Sources,
    samples: Annotated[int, Option(help="The dataset's size. A larger one extends it.")],
    out: o.OutFolder,
    expert: o.DefaultExpert = None,
    query_rate: o.QueryRate = 1.0,
    explore: Annotated[
        str | None, Option(metavar="P", help="Branches where the expert is not asked. Default: pscost.")
    ] = None,
    follow: Annotated[
        str | None,
        Option(help="Who branches at a labelled node: expert, or explorer (the default with --explore at rate 1)."),
    ] = None,
    episode_samples: o.EpisodeSamples = EPISODE_SAMPLES,
    trees_per_root: o.TreesPerRoot = 1,
    leaves: Annotated[bool, Option(help="Count leaves, for rules such as pa-la-sb. Costs two LPs a node.")] = True,
    gains: o.Gains = "auto",
    search: o.Search,
    primal_gap: o.PrimalGap = None,
    solu: o.Solu = None,
    seed: o.Seed = 0,
    workers: o.Workers,
    config: o.Recipe = None,
    as_json: o.Json = False,
) -> None:
    """Label nodes with an expert. The same command resumes, extends or repairs."""
    from expertgen.api import generate_dataset

    sampling = {"query_rate": query_rate, "explore": explore, "follow": follow, "episode_samples": episode_samples}
    options: dict[str, Any] = {
        "gains": gains,
        "leaves": leaves,
        "trees_per_root": trees_per_root,
        "primal_gap": primal_gap,
        **sampling,
        **search.keywords(),
        **vars(workers),
    }
    with progress_bar("labelling") as progress:
        report = generate_dataset(
            sources, out, samples, expert=expert, seed=seed, solu=solu, progress=progress, **options
        )
    show(report, as_json, _dataset_text(report))


def inspect(
    folder: o.DatasetFolder,
    verify: Annotated[bool, Option("--verify", help="Check checksums and invariants.")] = False,
    resolve: Annotated[
        float, Option(metavar="SHARE", help="Verify, and solve this share of the children again with HiGHS.")
    ] = 0.0,
    seed: o.Seed = 0,
    card: Annotated[bool, Option("--card", help="Write README.md and croissant.json into it, for sharing.")] = False,
    license: Annotated[
        str | None, Option(metavar="ID", help="The card's licence: a name such as cc-by-4.0, or a URL.")
    ] = None,
    url: Annotated[str | None, Option("--url", metavar="URL", help="Where the dataset will be published.")] = None,
    creator: Annotated[str | None, Option(metavar="NAME", help="Who made it, for the card.")] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Describe a dataset, verify it, and write its card."""
    from expertgen.base.errors import require
    from expertgen.data.dataset import Dataset
    from expertgen.data.inspect import inspect

    require(card or license is url is creator is None, "--license, --url and --creator are for --card")
    with progress_bar("inspecting") as progress:
        report = inspect(folder, verify, resolve, seed, progress)
    if card and not report.get("damaged"):
        report["card"] = list(map(str, Dataset(folder).write_card(license, overwrite, url=url, creator=creator)))
    show(report, as_json, _dataset_text(report))
    for message in report.get("damaged", ()):
        say(f"error: {message}")
    if report.get("damaged"):
        raise typer.Exit(2)


def relabel(folder: o.DatasetFolder, expert: o.Expert, out: o.OutFolder, as_json: o.Json = False) -> None:
    """Give a dataset another rule's scores and choices, from its stored gains."""
    from expertgen.data.derive import relabel
    from expertgen.data.inspect import summary
    from expertgen.policies import load_policy

    with progress_bar("relabelling") as progress:
        report = summary(relabel(folder, out, load_policy(expert), progress))
    show(report, as_json, _dataset_text(report))


def merge(folders: o.DatasetFolders, out: o.OutFolder, as_json: o.Json = False) -> None:
    """Join datasets of one expert and engine."""
    from expertgen.data.derive import merge
    from expertgen.data.inspect import summary

    report = summary(merge(folders, out))
    show(report, as_json, _dataset_text(report))


def export(folder: o.DatasetFolder, out: o.OutFolder, as_json: o.Json = False) -> None:
    """Write learn2branch-ecole's sample files."""
    from expertgen.data.export import export

    with progress_bar("exporting") as progress:
        sizes = export(folder, out, progress)
    show(sizes, as_json, table([[out / name, f"{count} samples"] for name, count in sizes.items()]))
