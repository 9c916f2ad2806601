"""Chooses among the best epochs by the trees that they build on validation instances."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path

from expertgen.data.dataset import Dataset
from expertgen.data.manifest import generations
from expertgen.engines.search import ENGINES, Settings
from expertgen.evaluate.runs import Job, Journal, Runner
from expertgen.evaluate.statistics import summarise
from expertgen.learn.student import Student
from expertgen.parallel.pool import Pool, Resources
from expertgen.problems.fixed import InMemory
from expertgen.problems.instance import Instance
from expertgen.problems.problem import Problem
from expertgen.problems.sources import Item, parse_sources

_NODES_A_DECISION = 100
"""A validation tree may have this many nodes for each decision of the dataset's longest episode."""


def _stored_roots(dataset: Dataset, validation: set[str]) -> Iterator[Item]:
    left = set(validation)
    for episode in dataset.episodes:
        if episode.instance_hash in left and (root := next(iter(dataset.shard(episode))).state).depth == 0:
            left.remove(episode.instance_hash)
            lp = replace(root.lp, names=tuple(f"x{j}" for j in range(len(root.lower))))
            yield InMemory(Instance.from_problem(f"root of {episode.instance}", Problem(lp, root.lower, root.upper)))


def _items(dataset: Dataset, validation: set[str], count: int) -> list[Item]:
    """Fresh instances of the dataset's families, and its validation files where they can still be found.

    A dataset does not hold a user's generator or model, so the roots that it stored stand in for those.
    """
    sources = generations(dataset.manifest.settings)[0].get("sources", [])
    families = [
        source["family"] + ":" + ",".join(f"{key}={value}" for key, value in source.items() if key != "family")
        for source in sources
        if "family" in source
    ]
    files = {e.instance for e in dataset.episodes if e.instance_hash in validation and os.path.isfile(e.instance)}
    items: list[Item] = [source.at(0, 0, "validation") for source in (parse_sources(sorted(files)) if files else [])]
    drawn = parse_sources(families) if families else []
    items += [source.at(i, 0, "validation") for i in range(count) for source in drawn]
    return items[:count] or list(islice(_stored_roots(dataset, validation), count))


def _settings(dataset: Dataset) -> Settings:
    stored = generations(dataset.manifest.settings)[0]
    values = {field.name: stored[field.name] for field in fields(Settings) if field.name in stored}
    values["engine"] = ENGINES[values["engine"]].stand_in or values["engine"]
    longest = max(episode.decisions for episode in dataset.episodes)
    values["node_limit"] = values["node_limit"] or _NODES_A_DECISION * longest
    return Settings(**values)


def tree_sizes(
    students: Sequence[Student],
    datasets: Sequence[Dataset],
    validation: set[str],
    count: int,
    folder: Path,
    resources: Resources,
) -> list[float] | None:
    """Each student's mean tree size under the datasets' settings; None without instances to run on."""
    runs: list[Job] = []
    optima: dict[str, float] = {}
    for dataset in datasets:
        items = _items(dataset, validation, -(-count // len(datasets)))
        runs += [Job(item, student, _settings(dataset), 0) for item in items for student in students]
        optima |= generations(dataset.manifest.settings)[0].get("optima", {})
    if not runs:
        if count:
            logging.getLogger("expertgen").warning(
                "the epoch is chosen by its loss and not by trees, since no validation instance can be found or rebuilt"
            )
        return None
    with Pool(resources) as pool:
        records = Runner(pool, Journal(folder / "runs.jsonl"), optima).run(runs)
    return [row["nodes"] for row in summarise(records, [student.name for student in students], "0")] or None
