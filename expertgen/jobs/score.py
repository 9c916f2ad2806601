"""How often policies agree with a dataset's expert."""

import logging
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.data.dataset import SPLITS, Dataset
from expertgen.data.sample import Sample
from expertgen.evaluate.statistics import interval, resampled_averages
from expertgen.experts.policy import Agent, best, tied_best
from expertgen.experts.rules import name_of
from expertgen.jobs.entrants import Entrant
from expertgen.parallel.pool import Progress

TOPS = (1, 5, 10)


def _rank(policy: Agent, sample: Sample) -> int:
    """How many candidates the policy prefers to all of the expert's best. Its own ties go as they would in a search."""
    scores, tied = np.asarray(policy.scores(sample.state), float), tied_best(sample.scores)
    return 0 if tied[best(scores)] else max(int(tied[np.argsort(-scores, kind="stable")].argmax()), 1)


def _row(name: str, ranks: np.ndarray, instances: Sequence[str]) -> dict[str, Any]:
    """`ranks` is (samples, members)."""
    row: dict[str, Any] = {"name": name, "members": ranks.shape[1]}
    for top in TOPS:
        hits = ranks < top
        row[f"top{top}"] = float(hits.mean())
        row[f"top{top}_interval"] = interval(resampled_averages(hits.mean(axis=1), instances), len(set(instances)))
        row[f"top{top}_spread"] = float(hits.mean(axis=0).std(ddof=1)) if ranks.shape[1] > 1 else None
    return row


def score(folder: Path, entrants: Sequence[Entrant], split: str, progress: Progress | None = None) -> dict[str, Any]:
    require_choice("split", split, (*SPLITS, "all"))
    dataset, agents = Dataset(folder, None if split == "all" else split), [a for e in entrants for a in e.agents]
    require(len(dataset), f"{folder}: its {split} split has no samples; try --split all")
    for agent in agents:
        require(not agent.needs.native, f"{agent.name} is SCIP's own rule, and gives no scores; try def-rb or pscost")
        if seen := agent.seen & {episode.instance_hash[:12] for episode in dataset.episodes}:
            logging.getLogger("expertgen").warning(f"{agent.name} was trained on {len(seen)} of these instances")
    ranks, instances = [], list[str]()
    for episode in dataset.episodes:
        for _, of_one_tree in groupby(dataset.shard(episode), lambda sample: sample.restarts):
            for agent in agents:
                agent.reset(episode.seed)
            for sample in of_one_tree:
                ranks.append([_rank(agent, sample) for agent in agents])
                instances.append(episode.instance_hash)
                if progress is not None:
                    progress(len(ranks), len(dataset))
    blocks = np.split(np.array(ranks), np.cumsum([len(entrant.agents) for entrant in entrants])[:-1], axis=1)
    return {
        "expert": name_of(dataset.manifest.settings["expert"]),
        "split": split,
        "samples": len(ranks),
        "instances": len(set(instances)),
        "policies": [_row(entrant.name, block, instances) for entrant, block in zip(entrants, blocks, strict=True)],
    }
