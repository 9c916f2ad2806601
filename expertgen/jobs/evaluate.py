"""Policies side by side, on the same instances, primal gaps and seeds."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import Any

from expertgen.base.defaults import EVALUATION_COUNT
from expertgen.base.errors import InputError, require, require_choice
from expertgen.base.files import write_atomically
from expertgen.base.limits import require_few
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim, is_free
from expertgen.data.dataset import Dataset, splits
from expertgen.data.format import software_versions
from expertgen.engines.search import Settings
from expertgen.evaluate.drawing import draw_typical
from expertgen.evaluate.paper_table import as_latex, as_markdown
from expertgen.evaluate.play import check_policies
from expertgen.evaluate.report import page
from expertgen.evaluate.runs import Job, Journal, Record, Runner, key_of
from expertgen.evaluate.statistics import summarise
from expertgen.evaluate.tables import csv_text
from expertgen.evaluate.verdict import disputes, verdict
from expertgen.jobs.entrants import Policies, entrants_of
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.drawn import FamilySource
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import Source, SourceLike, check_sources, grouped_sources, labels, take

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


def _in_turns(cases: Sequence[Sequence[Job]]) -> list[Job]:
    """Each case's policies run together, and another goes first each time, so a drifting machine hits all alike."""
    return [case[(number + turn) % len(case)] for number, case in enumerate(cases) for turn in range(len(case))]


def _groups(records: Sequence[Record], key: str, names: Sequence[str], expert: str) -> list[dict[str, Any]]:
    """The rows for each value of this field, where it has several."""
    values = dict.fromkeys(getattr(record, key) for record in records)
    rows = {value: summarise([r for r in records if getattr(r, key) == value], names, expert) for value in values}
    return [{key: value, "policies": rows[value]} for value in values if len(values) > 1 and rows[value]]


def _write(out: Path, summary: dict[str, Any], records: Sequence[Record], overwrite: bool) -> None:
    split = [
        {key: group[key], **row}
        for key in ("primal_gap", "source")
        for group in summary[f"by_{key}"]
        for row in group["policies"]
    ]
    write_atomically(out / "summary.csv", csv_text([*summary["policies"], *split]))
    write_atomically(out / "summary.json", json.dumps(summary, indent=1))
    for path, text in ((out / "table.tex", as_latex(summary)), (out / "table.md", as_markdown(summary))):
        if overwrite or is_free(path, "table"):
            write_atomically(path, text)
        else:
            logger.warning(f"{path}: expertgen did not write this file, so it stays; --overwrite replaces it")
    if trees := draw_typical(records, [row["name"] for row in summary["policies"]], summary["expert"]):
        write_atomically(out / "trees.png", trees)
    write_atomically(out / "report.html", page(summary, records, trees))


def compare(
    sources: Sequence[SourceLike],
    policies: Policies,
    out: Path,
    settings: Settings,
    resources: Resources,
    *,
    gains: str = "auto",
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
    require(seeds >= 1, f"--seeds must be at least 1, got {seeds}")
    groups = grouped_sources(sources)
    found = [source for group in groups for source in group]
    families = [source.name if isinstance(source, FamilySource) else None for source in found]
    entrants = entrants_of(policies, gains, families)
    names, agents = [entrant.name for entrant in entrants], [agent for e in entrants for agent in e.agents]
    expert = expert or next((e.name for e in entrants if e.agents[0].is_strong_branching), names[0])
    require_choice("--expert (one of the policies)", expert, names)
    for agent in agents:
        check_policies(settings.with_params(agent.scip_params), agent)
    grid = [replace(settings, primal_gap=gap) for gap in dict.fromkeys(primal_gaps)] or [settings]
    kept = _held_out(found, held_out) if held_out else found
    items = take(kept, count, EVALUATION_COUNT, seed, "test")
    require_few(len(items) * len(grid) * seeds * len(agents), "runs (--count × --seeds × gaps × policies)")
    claim({out / name: kind for name, kind in _OUTPUTS.items()}, overwrite)
    check_sources(kept, linear=not settings.abilities.has_scip_tree)
    optima = published_optima(solu, (item.name for item in items))
    homes: dict[str, tuple[str, str | None]] = {}  # by the instance's name: its argument and its family
    titles = [title for title, group in zip(labels(sources), groups, strict=True) for _ in group]
    for source, title, family in zip(found, titles, families, strict=True):
        for item in take([source], count, EVALUATION_COUNT, seed, "test"):
            homes.setdefault(item.name, (title, family))
    looks = [key_of(agent.identity(), agent.scip_params) for agent in agents]
    twins = {agent: looks[:place].count(looks[place]) for place, agent in enumerate(agents)}
    cases, tags = [], list[dict[str, Any]]()
    for (i, item), point, s in product(enumerate(items), grid, range(seeds)):
        title, family = homes[item.name]
        running = [(e.name, number, agent) for e in entrants for number, agent in enumerate(e.members(family))]
        is_drawn = i < _DRAWN and s == 0
        cases.append(
            [Job(item, p, point.with_params(p.scip_params), seed + s, is_drawn, twins[p]) for *_, p in running]
        )
        tags += [{"policy": name, "member": number, "source": title} for name, number, _ in running]

    with Pool(resources) as pool, exclusive(out):
        runner, jobs = Runner(pool, Journal(out / "runs.jsonl"), optima), [job for case in cases for job in case]
        runner.run(_in_turns(cases), progress)
        records = [replace(record, **tag) for record, tag in zip(runner.run(jobs), tags, strict=True)]
        write_atomically(
            out / "runs.csv",
            csv_text([{key: value for key, value in vars(record).items() if key != "outline"} for record in records]),
        )
        rows = summarise(records, names, expert)
        if not rows:
            raise InputError(f"no instance ran with every policy: {next(r.fault for r in records if r.fault)}")
        for agent in agents:
            if seen := {record.instance for record in records if record.instance_hash[:12] in agent.seen}:
                logger.warning(f"{agent.name} was trained on {len(seen)} of these instances, such as {min(seen)}")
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
            "by_primal_gap": _groups(records, "primal_gap", names, expert),
            "by_source": _groups(records, "source", names, expert),
            "faults": sorted({record.fault for record in records if record.fault}),
        }
        summary["verdict"] = f"{verdict(summary)} {disputes(records)}".strip()
        _write(out, summary, records, overwrite)
    return summary
