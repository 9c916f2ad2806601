"""What a dataset holds, and whether it can be trusted."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import NumericalError, require
from expertgen.data.dataset import SPLITS, Dataset, splits
from expertgen.data.manifest import Episode, Manifest, generations
from expertgen.data.origin import origin_of
from expertgen.data.quality import repeat_share
from expertgen.data.sample import Sample
from expertgen.data.shard import Damaged
from expertgen.data.writer import ShardWriter
from expertgen.experts.own_bound import bounded
from expertgen.experts.policy import Agent, best, tied_best
from expertgen.experts.rules import FULL_STRONG_BRANCHING, score_of, teacher_of
from expertgen.lp.highs import Solver, other_value
from expertgen.parallel.pool import Progress
from expertgen.problems.drawn import random_state
from expertgen.tree.node import INTEGER

_STATISTICS_SAMPLES = 5000


def summary(manifest: Manifest) -> dict[str, Any]:
    """What the manifest alone says."""
    listed = manifest.listed()
    assigned = splits(listed)
    stored = [episode for episode in listed if episode.samples]
    return {
        "format_version": manifest.format_version,
        "samples": manifest.samples,
        "requested": manifest.requested,
        "episodes": len(stored),
        "instances": len(assigned),
        "bytes": sum(episode.size for episode in stored),
        "digest": manifest.digest,
        "splits": {name: sum(e.samples for e in stored if assigned[e.instance_hash] == name) for name in SPLITS},
        "statuses": dict(Counter(episode.status for episode in listed)),
        "cut_by_time_limit": [episode.episode for episode in listed if episode.status == "time_limit"],
        "faults": [{"episode": e.episode, "status": e.status, "cause": e.fault} for e in listed if e.fault],
        "origin": origin_of(manifest.settings),
        "settings": manifest.settings,
        "versions": manifest.versions,
    }


def statistics(dataset: Dataset) -> dict[str, Any]:
    """Depths, candidates, ties and the rules' disagreements, over evenly spaced samples."""
    if not len(dataset):
        return {}
    rows, differs = [], []
    counted = all(part.get("leaves", True) for part in generations(dataset.manifest.settings))
    rules = {
        name: rule for name, rule in FULL_STRONG_BRANCHING.items() if counted or not rule.policy(name).needs_leaves
    }
    for index in np.unique(np.linspace(0, len(dataset) - 1, _STATISTICS_SAMPLES).astype(int)):
        sample = dataset[index]
        gains, tied = sample.lp_gains, tied_best(sample.scores)
        pruned = np.isfinite(gains) & (gains >= sample.gap)
        rows.append(
            [sample.depth, len(gains), tied.sum() > 1, np.isinf(gains).sum(), pruned.sum(), sample.estimated.sum()]
        )
        differs.append(
            [not tied[best(rule(bounded(sample.state, sample.label.bound), gains))] for rule in rules.values()]
        )
    depth, candidates, ties, *children = np.array(rows, float).T
    shares = [float(count.sum() / (2 * candidates.sum())) for count in children]
    return {
        "samples": len(rows),
        **{
            name: {
                "min": int(values.min()),
                "median": float(np.median(values)),
                "mean": float(values.mean()),
                "max": int(values.max()),
            }
            for name, values in (("depth", depth), ("candidates", candidates))
        },
        "ties": float(ties.mean()),
        "repeats": repeat_share(dataset),
        **dict(zip(("infeasible_children", "pruned_children", "estimated_gains"), shares, strict=True)),
        "disagreement": dict(zip(rules, np.mean(differs, axis=0).tolist(), strict=True)),
    }


def _has_scores_of(expert: Agent, sample: Sample) -> bool:
    """A scorer computes in float32, and rounds its logits."""
    scores = expert.relabel(sample.state, sample.lp_gains, sample.label.bound).scores
    return bool(np.allclose(scores, sample.scores, 1e-12 if expert.scorer is None else 1e-3, 0))


def _broken_invariant(sample: Sample, record: np.void, stored: np.ndarray, expert: Agent | None) -> str | None:
    node, x = sample.state, sample.state.solution
    slack = 1e-5 * np.maximum(1.0, np.abs(x))
    fractional = x[sample.candidates]
    invariants = {
        "a gain is NaN": np.all(sample.lp_gains > -np.inf),
        "the candidates do not ascend": np.all(np.diff(sample.candidates) > 0),
        "a candidate is not a fractional integer variable": np.all(
            np.abs(fractional - np.rint(fractional)) > 0.99 * node.lp.integrality
        )
        and np.all(node.lp.types[sample.candidates] <= INTEGER),
        "the solution violates its bounds": np.all((x >= node.lower - slack) & (x <= node.upper + slack)),
        "the LP value is not the solution's": abs(node.lp.cost @ x + node.lp.offset - node.lp_value)
        <= 1e-5 * max(1.0, np.abs(node.lp.cost) @ np.abs(x)),
        "the choice is not the best score": record["choice"] == sample.choice,
        "the action is no candidate": sample.action == -1 or sample.action in sample.candidates,
        "the efficacious gains are wrong": np.array_equal(
            stored["efficacious_gains"][: len(fractional)], sample.efficacious_gains
        ),
        "the scores are not the expert's": expert is None or _has_scores_of(expert, sample),
    }
    return next((f"node {sample.node}: {name}" for name, holds in invariants.items() if not holds), None)


def wrong_gain(sample: Sample, children: np.ndarray, unsolved: list[str]) -> str | None:
    """Solve the exact children in this (k, 2) mask with HiGHS, from scratch; describe the first that differs.

    Those that HiGHS cannot solve are added to `unsolved`.
    """
    node, wanted = sample.state, np.argwhere(children & ~sample.estimated)
    solver = Solver(node.lp, node.lower, node.upper) if len(wanted) else None
    for k, side in wanted:
        assert solver is not None
        variable, stored = node.candidates[k], node.lp_value + sample.lp_gains[k, side]
        child = f"node {sample.node}: child {side} of {node.lp.names[variable]}"
        try:
            value = other_value(solver, node, variable, side, stored)
        except NumericalError as error:
            unsolved.append(f"episode {sample.episode}, {child}: {error}")
            continue
        if value is not None:
            return f"{child} has the value {value}, not {stored}"
    return None


def _verify_episode(
    dataset: Dataset, episode: Episode, share: float, random: np.random.RandomState, unsolved: list[str]
) -> int:
    if not episode.intact(dataset.folder):
        path = dataset.folder / episode.file
        raise Damaged(path, "its checksum is wrong" if path.exists() else "the file is missing")
    shard, writer, solved = dataset.shard(episode), ShardWriter(), 0
    described = shard.provenance["expert"]
    expert = teacher_of(described, str(shard.path)) if score_of(described, exact=True) else None
    for index, sample in enumerate(shard):
        children = (random.random_sample(sample.lp_gains.shape) < share) & ~sample.estimated
        tree, position = shard.locate(index)
        problem = _broken_invariant(sample, tree.record(position), tree.lines(position)[2], expert)
        if problem := problem or wrong_gain(sample, children, unsolved):
            raise Damaged(shard.path, problem)
        solved += int(children.sum())
        writer.add(sample)
    if writer.digest() != episode.digest:
        raise Damaged(shard.path, "its samples do not have the recorded digest")
    return solved


def inspect(
    folder: Path, verify: bool = False, resolve: float = 0.0, seed: int = 0, progress: Progress | None = None
) -> dict[str, Any]:
    """The summary and statistics; with `verify`, also `damaged` and `unsolved_children`, lists of messages."""
    require(0 <= resolve <= 1, f"--resolve is a share between 0 and 1, got {resolve}")
    require(seed >= 0, f"--seed must not be negative, got {seed}")
    dataset = Dataset(folder)
    report, damaged, solved, unsolved = summary(dataset.manifest), [], 0, list[str]()
    if verify or resolve:
        for done, episode in enumerate(dataset.episodes, 1):
            try:
                solved += _verify_episode(dataset, episode, resolve, random_state(seed, episode.episode), unsolved)
            except Damaged as error:
                damaged.append(str(error))
            if progress is not None:
                progress(done, len(dataset.episodes))
        report |= {"verified": not damaged, "damaged": damaged, "resolved_children": max(solved - len(unsolved), 0)}
        report["unsolved_children"] = unsolved
    return report | {"statistics": {} if damaged else statistics(dataset)}
