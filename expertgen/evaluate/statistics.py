"""Shifted geometric means, paired bootstrap intervals, wins and the gap remaining."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from expertgen.evaluate.runs import Record

NODE_SHIFT, TIME_SHIFT, GAP_SHIFT = 100.0, 1.0, 0.01

FEWEST_INSTANCES, _RESAMPLES = 5, 2000


def shifted_mean(values: ArrayLike, shift: float) -> float:
    """The geometric mean of `values + shift`, minus `shift`."""
    return float(np.exp(np.log(np.asarray(values, float) + shift).mean()) - shift)


def resampled_means(values: ArrayLike, instances: Sequence[str], shift: float, seed: int = 0) -> np.ndarray:
    """`shifted_mean` over bootstrap draws of the instances. Equal `instances` give equal, so paired, draws.

    An instance's runs with other seeds or gaps are not independent, so they are drawn together.
    """
    _, owner = np.unique(np.asarray(instances), return_inverse=True)
    sums, counts = np.bincount(owner, np.log(np.asarray(values, float) + shift)), np.bincount(owner)
    draws = np.random.RandomState(seed).randint(len(sums), size=(_RESAMPLES, len(sums)))
    return np.exp(sums[draws].sum(axis=1) / counts[draws].sum(axis=1)) - shift


def interval(resampled: np.ndarray, instances: int) -> list[float | None]:
    """The central 95% of bootstrap draws of so many instances; None for both ends where those are too few."""
    return np.percentile(resampled, [2.5, 97.5]).tolist() if instances >= FEWEST_INSTANCES else [None, None]


def paired_ratio(
    values: ArrayLike, base: ArrayLike, instances: Sequence[str], shift: float
) -> tuple[float, list[float | None]]:
    """The ratio of two shifted geometric means, and its 95% interval."""
    draws = resampled_means(values, instances, shift) / np.maximum(resampled_means(base, instances, shift), 1e-12)
    return shifted_mean(values, shift) / max(shifted_mean(base, shift), 1e-12), interval(draws, len(set(instances)))


def complete_cases(records: Sequence[Record], policies: Sequence[str]) -> list[list[Record]]:
    """For each instance, gap and seed that every policy ran without a fault: their records, in order."""
    cases: dict[tuple[Any, ...], dict[str, Record]] = defaultdict(dict)
    for record in records:
        if not record.fault:
            cases[record.instance, record.primal_gap, record.seed][record.policy] = record
    return [[case[name] for name in policies] for case in cases.values() if all(name in case for name in policies)]


def gap_remaining(record: Record, case: Sequence[Record]) -> float | None:
    """The share of the root's gap that a run left open; None where no optimum or solution is known.

    The policies of a case share one measure: the optimum or else their best solution, and their weakest root.
    """
    if record.solved:
        return 0.0
    roots = [other.root_bound for other in case if other.root_bound is not None]
    found = [other.objective for other in case if other.objective is not None]
    if record.dual_bound is None or not roots or not (found or record.optimum is not None):
        return None
    target = record.optimum if record.optimum is not None else min(found, key=lambda value: abs(value - roots[0]))
    width = max(abs(target - root) for root in roots)
    return min(1.0, abs(target - record.dual_bound) / width) if width > 0 else 0.0


def _ratio(name: str, runs: Sequence[Record], base: Sequence[Record], measure: str, shift: float) -> dict[str, Any]:
    values, base_values = ([getattr(record, measure) for record in records] for records in (runs, base))
    ratio, limits = paired_ratio(values, base_values, [record.instance for record in runs], shift)
    return {name: ratio, f"{name}_interval": limits}


def _gap_difference(
    left: Sequence[float | None], expert: Sequence[float | None], names: Sequence[str]
) -> dict[str, Any]:
    """A difference, since a ratio has no value where the expert leaves no gap."""
    pairs = [entry for entry in zip(names, left, expert, strict=True) if None not in entry]
    if not pairs:
        return {"gap_difference": None, "gap_difference_interval": [None, None]}
    instances, gaps, base = zip(*pairs, strict=True)
    draws = resampled_means(gaps, instances, GAP_SHIFT) - resampled_means(base, instances, GAP_SHIFT)
    difference = shifted_mean(gaps, GAP_SHIFT) - shifted_mean(base, GAP_SHIFT)
    return {"gap_difference": difference, "gap_difference_interval": interval(draws, len(set(instances)))}


def _cpu_times(runs: Sequence[Record]) -> dict[str, Any]:
    """Their mean, its parts, and the share that comes before the first decision, which no branching rule can save."""
    totals, roots = (
        [run.cpu_seconds for run in runs],
        [run.root_seconds for run in runs if run.root_seconds is not None],
    )
    mean, branching = shifted_mean(totals, TIME_SHIFT), float(np.mean([run.branching_seconds for run in runs]))
    root = float(np.mean(roots)) if len(roots) == len(runs) else None
    return {
        "cpu_seconds": mean,
        "cpu_split": {"root": root, "branching": branching, "rest": float(np.mean(totals)) - branching - (root or 0)},
        "root_share": None if root is None else shifted_mean(roots, TIME_SHIFT) / max(mean, 1e-12),
    }


def summarise(records: Sequence[Record], policies: Sequence[str], expert: str) -> list[dict[str, Any]]:
    """A row for each policy over the complete cases. An unfinished run counts with the size that it reached."""
    cases = complete_cases(records, policies)
    instances, base = [case[0].instance for case in cases], [case[policies.index(expert)] for case in cases]
    open_cases = [case for case in cases if not all(record.solved for record in case)]
    open_instances = [case[0].instance for case in open_cases]
    gaps_left = {name: [gap_remaining(case[p], case) for case in open_cases] for p, name in enumerate(policies)}
    rows, count = [], len(set(instances))
    for p, name in enumerate(policies if cases else ()):
        runs = [case[p] for case in cases]
        nodes, seconds = [record.nodes for record in runs], [record.seconds for record in runs]
        gaps = [gap for gap in gaps_left[name] if gap is not None]
        policy, features = (
            float(np.mean([getattr(r, f"{part}_seconds") for r in runs])) for part in ("policy", "feature")
        )
        decisions = sum(record.decisions for record in runs)
        rows.append(
            {
                "name": name,
                "nodes": shifted_mean(nodes, NODE_SHIFT),
                "nodes_interval": interval(resampled_means(nodes, instances, NODE_SHIFT), count),
                "fair_nodes": shifted_mean([record.fair_nodes for record in runs], NODE_SHIFT),
                **_ratio("ratio", runs, base, "nodes", NODE_SHIFT),
                "seconds": shifted_mean(seconds, TIME_SHIFT),
                "seconds_interval": interval(resampled_means(seconds, instances, TIME_SHIFT), count),
                "mean_seconds": {
                    "solver": float(np.mean(seconds)) - policy - features,
                    "features": features,
                    "policy": policy,
                },
                "decision_ms": 1e3 * (policy + features) * len(runs) / decisions if decisions else None,
                "runs": len(runs),
                "solved": sum(record.solved for record in runs),
                "failed": sum(record.policy == name and record.status == "failed" for record in records),
                "wins": sum(
                    case[p].solved and case[p].nodes == min(r.nodes for r in case if r.solved) for case in cases
                ),
                "gap_remaining": max(0.0, shifted_mean(gaps, GAP_SHIFT)) if gaps else None,
                **_ratio("fair_ratio", runs, base, "fair_nodes", NODE_SHIFT),
                **_ratio("seconds_ratio", runs, base, "cpu_seconds", TIME_SHIFT),
                **_gap_difference(gaps_left[name], gaps_left[expert], open_instances),
                **_cpu_times(runs),
            }
        )
    return rows
