"""The paper's runs on prepared files of MIPLIB 2017, beside its figures."""

import time
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from expertgen.base.errors import require, require_choice
from expertgen.base.files import write_atomically
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim
from expertgen.engines.search import Settings
from expertgen.evaluate.runs import Job, Journal, Record, Runner
from expertgen.evaluate.statistics import NODE_SHIFT, gap_remaining, interval, resampled_means, shifted_mean
from expertgen.evaluate.tables import csv_text
from expertgen.jobs.prepare import prepare
from expertgen.jobs.reproduce import PAPER_GAPS, published
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.policies import load_policy
from expertgen.problems.instance import stem
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import parse_sources, take

PAPER: dict[str, Any] = tomllib.loads(Path(__file__).with_name("paper-miplib.toml").read_text())
_BASES = {"eff-sb-37": "def-sb", "pa-la-sb": "def-sb", "eff-rb-37": "def-rb", "pa-la-rb": "def-rb"}
_CUT_ROUNDS, _NODE_LIMIT = 5, 20_000
_GAP_SHIFT = 1.0  # percent
_OUTPUTS = {"runs.jsonl": "journal", "miplib.csv": "reproduction", "miplib-means.csv": "reproduction"}

Row = dict[str, Any]


def _is_solved(name: str, base: str) -> bool:
    """In the paper."""
    return isinstance(PAPER[name].get(base), int)


def _row(record: Record) -> Row:
    name, gap = stem(record.instance), record.primal_gap or 0.0
    figure, left = published(PAPER[name].get(record.policy), gap), gap_remaining(record, [record])
    return {
        "file": name,
        "rule": record.policy,
        "primal_gap": gap,
        "solved": record.solved,
        "nodes": record.nodes,
        "gap_remaining": None if left is None else 100 * left,
        "seconds": record.cpu_seconds,
        "paper_nodes": figure if isinstance(figure, int) else None,
        "paper_gap_remaining": figure if isinstance(figure, float) else None,
    }


def _mean(pairs: Sequence[tuple[Row, Row]], measure: str) -> Row:
    """Of a rule and its base. A tree is reduced by a percentage, and a gap by points."""
    shift, names = NODE_SHIFT if measure == "nodes" else _GAP_SHIFT, [row["file"] for row, _ in pairs]

    def reduction(key: str, mean: Any) -> Any:
        ours, base = (mean([row[key] for row in side]) for side in zip(*pairs, strict=True))
        return 100 * (1 - ours / base) if measure == "nodes" else base - ours

    return {
        "rule": pairs[0][0]["rule"],
        "primal_gap": pairs[0][0]["primal_gap"],
        "measure": measure,
        "files": len(pairs),
        "reduction": reduction(measure, lambda values: shifted_mean(values, shift)),
        "reduction_interval": interval(
            reduction(measure, lambda values: resampled_means(values, names, shift)), len(names)
        ),
        "paper_reduction": reduction(f"paper_{measure}", lambda values: shifted_mean(values, shift)),
    }


def _means(rows: Sequence[Row]) -> list[Row]:
    """Over the files that the paper solves, and over those that it does not, so that both columns have the same."""
    bases, groups = {(row["file"], row["rule"]): row for row in rows}, dict[Any, list[tuple[Row, Row]]]()
    for measure in ("nodes", "gap_remaining"):
        for row in rows:
            if row["rule"] in _BASES and row[f"paper_{measure}"] is not None:
                pair = row, bases[row["file"], _BASES[row["rule"]]]
                groups.setdefault((measure, row["rule"], row["primal_gap"]), []).append(pair)
    return [_mean(pairs, measure) for (measure, *_), pairs in groups.items()]


def reproduce_miplib(
    out: Path,
    sources: Sequence[str],
    rules: Sequence[str],
    gaps: Sequence[float],
    settings: Settings,
    solu: Path | None,
    minutes: float | None,
    resources: Resources,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """A file is left out for the rules whose base, `def-sb` or `def-rb`, reaches the time limit on it."""
    for rule in rules:
        require_choice("rule of the paper's MIPLIB tables", rule, [*_BASES, *_BASES.values()])
    for item in take(parse_sources(sources), None, 1, 0, "test"):
        require(stem(item.name) in PAPER, f"{item.name}: the paper has no figures for a file of this name")
    claim({out / name: kind for name, kind in _OUTPUTS.items()}, overwrite)
    deadline = None if minutes is None else time.monotonic() + 60 * minutes
    files = prepare(sources, out / "prepared", _CUT_ROUNDS, None, 0, resources, progress, overwrite)["files"]
    items = take(parse_sources([entry["file"] for entry in files]), None, 1, 0, "test")
    settings = replace(settings, primal_gap=0.0, node_limit=settings.node_limit or _NODE_LIMIT)
    policies = {name: load_policy(name) for rule in rules or _BASES for name in (_BASES.get(rule, rule), rule)}
    first = [
        Job(item, policy, settings, 0) for item in items for name, policy in policies.items() if name not in _BASES
    ]
    first.sort(key=lambda job: not _is_solved(stem(job.item.name), job.policy.name))
    with Pool(resources) as pool, exclusive(out):
        optima = published_optima(solu, (item.name for item in items))
        runner = Runner(pool, Journal(out / "runs.jsonl"), optima)
        bases = [r for r in runner.run(first, progress, deadline) if not r.fault and r.status != "time_limit"]
        kept = {(record.instance, record.policy) for record in bases}
        rest = [
            Job(job.item, policy, replace(settings, primal_gap=gap, time_limit=None), 0)
            for job in first
            for name, policy in policies.items()
            for gap in dict.fromkeys(gaps or PAPER_GAPS)
            if _BASES.get(name) == job.policy.name and (job.item.name, job.policy.name) in kept
        ]
        others = [record for record in runner.run(rest, progress, deadline) if not record.fault]
    rows = sorted(map(_row, [*bases, *others]), key=lambda row: (row["file"], list(policies).index(row["rule"])))
    means, ran = _means(rows), {(row["file"], row["rule"]) for row in rows}
    for name, table in (("miplib.csv", rows), ("miplib-means.csv", means)):
        if table:
            write_atomically(out / name, csv_text(table))
    left_out = {
        base: [name for name in PAPER if base in PAPER[name] and (name, base) not in ran]
        for base in policies
        if base not in _BASES
    }
    return {"runs": len(rows), "planned": len(bases) + len(rest), "rows": rows, "means": means, "left_out": left_out}
