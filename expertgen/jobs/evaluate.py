"""Policies side by side, on the same instances, primal gaps and seeds."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from expertgen.base.defaults import EVALUATION_COUNT
from expertgen.base.errors import InputError, require, require_choice
from expertgen.base.files import write_atomically
from expertgen.base.limits import require_few
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim
from expertgen.data.dataset import Dataset, splits
from expertgen.data.format import software_versions
from expertgen.engines.search import Settings
from expertgen.evaluate.drawing import draw_typical
from expertgen.evaluate.play import check_policies
from expertgen.evaluate.report import page
from expertgen.evaluate.runs import Job, Journal, Runner
from expertgen.evaluate.statistics import summarise
from expertgen.evaluate.tables import csv_text
from expertgen.evaluate.verdict import verdict
from expertgen.experts.policy import Agent
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import Source, SourceLike, check_sources, labels, parse_sources, take

logger = logging.getLogger("expertgen")

_OUTPUTS = {
    "runs.jsonl": "journal",
    "runs.csv": "runs",
    "summary.csv": "summary",
    "summary.json": "summary",
    "report.html": "report",
    "trees.png": "drawing",
}
_DRAWN = 9  # The picture shows one of this many first instances.


def _held_out(sources: Sequence[Source], folder: Path) -> list[Source]:
    """The files and models that are in the dataset's test split, or of which it has no sample."""
    learnt, kept = {instance for instance, split in splits(Dataset(folder).episodes).items() if split != "test"}, []
    for source in sources:
        require(source.fixed, f"--held-out chooses among files; the test instances of {source.label} are unseen anyway")
        item = source.at(0, 0, "test")
        try:
            kept += [source] * (item.load().hash not in learnt)
        except InputError as error:
            if not item.optional:
                raise
            logger.warning(f"skipped {error}")
    require(kept, f"--held-out {folder}: all of these files are in its training and validation splits")
    return kept


def _in_turns(jobs: Sequence[Job], policies: int) -> list[Job]:
    """Each case's policies run together, and another goes first each time, so a drifting machine hits all alike."""
    cases = (jobs[first : first + policies] for first in range(0, len(jobs), policies))
    return [case[(number + turn) % policies] for number, case in enumerate(cases) for turn in range(policies)]


def compare(
    sources: Sequence[SourceLike],
    policies: Sequence[Agent],
    out: Path,
    settings: Settings,
    resources: Resources,
    *,
    count: int | None = None,
    seed: int = 0,
    seeds: int = 1,
    primal_gaps: Sequence[float] = (),
    solu: Path | None = None,
    expert: str | None = None,
    held_out: Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run, or finish, the comparison, and write its CSV files and its page into `out`.

    Families give instances from a stream that generation never draws from, whatever the seed.
    """
    names = [policy.name for policy in policies]
    require(names, "give at least one --policy")
    require(len(set(names)) == len(names), "a --policy is given twice; two objects of one class need a `name` each")
    require(seeds >= 1, f"--seeds must be at least 1, got {seeds}")
    expert = expert or next((p.name for p in policies if p.is_strong_branching), names[0])
    require_choice("--expert (one of the policies)", expert, names)
    for policy in policies:
        check_policies(settings.with_params(policy.scip_params), policy)
    grid = [replace(settings, primal_gap=gap) for gap in dict.fromkeys(primal_gaps)] or [settings]
    found = parse_sources(sources)
    found = _held_out(found, held_out) if held_out else found
    items = take(found, count, EVALUATION_COUNT, seed, "test")
    require_few(len(items) * len(grid) * seeds * len(policies), "runs (--count × --seeds × gaps × policies)")
    claim({out / name: kind for name, kind in _OUTPUTS.items()}, overwrite)
    check_sources(found, linear=not settings.abilities.has_scip)
    optima = published_optima(solu, (item.name for item in items))
    jobs = [
        Job(item, p, point.with_params(p.scip_params), seed + s, i < _DRAWN and s == 0)
        for i, item in enumerate(items)
        for point in grid
        for s in range(seeds)
        for p in policies
    ]

    with Pool(resources) as pool, exclusive(out):
        runner = Runner(pool, Journal(out / "runs.jsonl"), optima)
        runner.run(_in_turns(jobs, len(policies)), progress)
        records = runner.run(jobs)
        write_atomically(
            out / "runs.csv",
            csv_text([{key: value for key, value in vars(record).items() if key != "outline"} for record in records]),
        )
        rows = summarise(records, names, expert)
        if not rows:
            raise InputError(f"no instance ran with every policy: {next(r.fault for r in records if r.fault)}")
        for policy in policies:
            if seen := {record.instance for record in records if record.instance_hash[:12] in policy.seen}:
                logger.warning(f"{policy.name} was trained on {len(seen)} of these instances, such as {min(seen)}")
        groups: list[dict[str, Any]] = [
            {"primal_gap": gap, "policies": summarise([r for r in records if r.primal_gap == gap], names, expert)}
            for gap in (point.primal_gap for point in grid if len(grid) > 1)
        ]
        summary = {
            "sources": labels(sources),
            "instances": len({record.instance for record in records if not record.fault}),
            "settings": {
                **asdict(settings),
                "primal_gap": [point.primal_gap for point in grid if point.primal_gap is not None],
                "seed": seed,
                "seeds": seeds,
                **({"held_out": str(held_out)} if held_out else {}),
            },
            "versions": software_versions(),
            "expert": expert,
            "policies": rows,
            "by_primal_gap": groups,
            "faults": sorted({record.fault for record in records if record.fault}),
        }
        summary["verdict"] = verdict(summary)
        split = [{"primal_gap": group["primal_gap"], **row} for group in groups for row in group["policies"]]
        write_atomically(out / "summary.csv", csv_text([*rows, *split]))
        write_atomically(out / "summary.json", json.dumps(summary, indent=1))
        if trees := draw_typical(records, names, expert):
            write_atomically(out / "trees.png", trees)
        write_atomically(out / "report.html", page(summary, records, trees))
    return summary
