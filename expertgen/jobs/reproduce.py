"""The paper's grid of families, rules and primal gaps, on the textbook engine, beside the paper's figures."""

import time
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.base.files import write_atomically
from expertgen.base.limits import require_few
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim
from expertgen.engines.search import Settings
from expertgen.evaluate.play import check_policies
from expertgen.evaluate.plots import reductions
from expertgen.evaluate.runs import Job, Journal, Record, Runner
from expertgen.evaluate.statistics import NODE_SHIFT, interval, resampled_means, shifted_mean
from expertgen.evaluate.tables import csv_text
from expertgen.experts.policy import Agent
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.policies import load_policy
from expertgen.problems.drawn import FamilySource
from expertgen.problems.sources import parse_sources

PAPER: dict[str, Any] = tomllib.loads(Path(__file__).with_name("paper.toml").read_text())
PAPER_GAPS: list[float] = PAPER.pop("primal_gaps")
BASE = "def-sb"

_BOUND_FREE = ("def-sb", "def-sb-37")
"""These run at gap 0 only, as in the paper. A worse bound would add just the nodes that tie with the optimum."""

_OUTPUTS = {
    "runs.jsonl": "journal",
    "tree-sizes.csv": "reproduction",
    "mean-reductions.csv": "reproduction",
    "reductions.png": "picture",
}
_AS_IN_THE_PAPER = {"facilities": "facilities:form=paper"}


def published(figures: Any, gap: float) -> Any:
    """The one for this gap of a rule's figures in the paper, where it has one."""
    if isinstance(figures, list):
        return figures[PAPER_GAPS.index(gap)] if gap in PAPER_GAPS else None
    return figures


def paper_nodes(family: str, rule: str, gap: float) -> int | None:
    return published(PAPER[family].get(rule), gap)


def _source(text: str) -> FamilySource:
    require_choice("family of the paper", text.partition(":")[0], PAPER)
    (source,) = parse_sources([_AS_IN_THE_PAPER.get(text, text)])
    assert isinstance(source, FamilySource)
    return source


def _policies(source: FamilySource, rules: Sequence[str]) -> dict[str, Agent]:
    names = [BASE, *(rules or PAPER[source.name])]
    names = [name for name in names if name != "eff-card" or name in PAPER[source.name]]
    policies = {name: load_policy(name.replace("{family}", source.name)) for name in names}
    for name, policy in policies.items():
        policy.name = name
    return policies


def _family_rows(
    source: FamilySource, records: Sequence[Record], rules: Sequence[str], gaps: Sequence[float], seed: int
) -> list[dict[str, Any]]:
    """A row for each rule and gap, over the instances on which the family's whole grid has run."""
    cells = {(rule, gap): (rule, 0.0 if rule in _BOUND_FREE else gap) for gap in gaps for rule in rules}
    found = {(r.policy, r.primal_gap, r.instance): r for r in records if not r.fault}
    instances = [
        name
        for name in dict.fromkeys(r.instance for r in records)
        if all((*run, name) in found for run in cells.values())
    ]
    rows, same_size = [], source.label == _AS_IN_THE_PAPER.get(source.name, source.name)
    for (rule, gap), run in cells.items() if instances else ():
        runs, base = ([found[*key, name] for name in instances] for key in (run, (BASE, 0.0)))
        sizes = [[record.nodes for record in side] for side in (runs, base)]
        draws = [resampled_means(side, instances, NODE_SHIFT, seed) for side in sizes]
        theirs = paper_nodes(source.name, rule, gap)
        rows.append(
            {
                "family": source.label,
                "rule": rule,
                "primal_gap": gap,
                "instances": len(instances),
                "unfinished": sum(not record.solved for record in runs),
                "nodes": shifted_mean(sizes[0], NODE_SHIFT),
                "nodes_interval": interval(draws[0], len(instances)),
                "reduction": 100 * (1 - shifted_mean(sizes[0], NODE_SHIFT) / shifted_mean(sizes[1], NODE_SHIFT)),
                "reduction_interval": interval(100 * (1 - draws[0] / draws[1]), len(instances)),
                "seconds": float(np.mean([record.seconds for record in runs])),
                "paper_nodes": theirs if same_size else None,
                "paper_reduction": theirs and 100 * (1 - theirs / PAPER[source.name][BASE]),
                "draws": 100 * (1 - draws[0] / draws[1]),
            }
        )
    return rows


def _means(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each rule's and gap's reduction, averaged over the families."""
    means = []
    for rule, gap in dict.fromkeys((row["rule"], row["primal_gap"]) for row in rows if row["rule"] != BASE):
        families = [row for row in rows if (row["rule"], row["primal_gap"]) == (rule, gap)]
        theirs = [row["paper_reduction"] for row in families]
        means.append(
            {
                "rule": rule,
                "primal_gap": gap,
                "families": len(families),
                "reduction": float(np.mean([row["reduction"] for row in families])),
                "reduction_interval": interval(
                    np.mean([row["draws"] for row in families], axis=0), min(row["instances"] for row in families)
                ),
                "paper_reduction": None if None in theirs else float(np.mean(theirs)),
            }
        )
    return means


def reproduce(
    out: Path,
    families: Sequence[str],
    rules: Sequence[str],
    gaps: Sequence[float],
    count: int,
    seed: int,
    settings: Settings,
    minutes: float | None,
    resources: Resources,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Run the grid, or a part of it, instance by instance, so that a time budget leaves every cell level."""
    require(count >= 1 and seed >= 0, "--count must be at least 1, and --seed not negative")
    require(minutes is None or minutes >= 0, "--minutes must not be negative")
    grid = {source: _policies(source, rules) for source in map(_source, families or PAPER)}
    gaps = list(dict.fromkeys(gaps or PAPER_GAPS))
    check_policies(settings, *(policy for policies in grid.values() for policy in policies.values()))
    require_few(count * len(gaps) * sum(map(len, grid.values())), "runs (--count × gaps × rules × families)")
    claim({out / name: kind for name, kind in _OUTPUTS.items()}, overwrite)
    jobs = [
        Job(source.at(index, seed, "test"), policy, replace(settings, primal_gap=gap), 0)
        for index in range(count)
        for source, policies in grid.items()
        for name, policy in policies.items()
        for gap in ([0.0] if name in _BOUND_FREE else gaps)
    ]
    deadline = None if minutes is None else time.monotonic() + 60 * minutes
    with Pool(resources) as pool, exclusive(out):
        records = Runner(pool, Journal(out / "runs.jsonl")).run(jobs, progress, deadline)
    rows = []
    for number, (source, policies) in enumerate(grid.items()):
        names = {source.at(index, seed, "test").name for index in range(count)}
        rows += _family_rows(source, [r for r in records if r.instance in names], list(policies), gaps, number)
    means = _means(rows)
    for row in rows:
        del row["draws"]
    if rows:
        write_atomically(out / "tree-sizes.csv", csv_text(rows))
    if means:
        write_atomically(out / "mean-reductions.csv", csv_text(means))
        write_atomically(out / "reductions.png", reductions(rows, BASE))
    return {"runs": len(records), "planned": len(jobs), "rows": rows, "means": means}
