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


def resampled_averages(values: ArrayLike, instances: Sequence[str], seed: int = 0) -> np.ndarray:
    """The mean over bootstrap draws of the instances. Equal `instances` give equal, so paired, draws.

    An instance's runs with other seeds or gaps are not independent, so they are drawn together.
    """
    _, owner = np.unique(np.asarray(instances), return_inverse=True)
    sums, counts = np.bincount(owner, np.asarray(values, float)), np.bincount(owner)
    draws = np.random.RandomState(seed).randint(len(sums), size=(_RESAMPLES, len(sums)))
    return sums[draws].sum(axis=1) / counts[draws].sum(axis=1)


def resampled_means(values: ArrayLike, instances: Sequence[str], shift: float, seed: int = 0) -> np.ndarray:
    """`shifted_mean` over those draws."""
    return np.exp(resampled_averages(np.log(np.asarray(values, float) + shift), instances, seed)) - shift


def interval(resampled: np.ndarray, instances: int) -> list[float | None]:
    """The central 95% of bootstrap draws of so many instances; None for both ends where those are too few."""
    return np.percentile(resampled, [2.5, 97.5]).tolist() if instances >= FEWEST_INSTANCES else [None, None]


def paired_ratio(
    values: ArrayLike, base: ArrayLike, instances: Sequence[str], shift: float
) -> tuple[float, list[float | None]]:
    """The ratio of two shifted geometric means, and its 95% interval."""
    draws = resampled_means(values, instances, shift) / np.maximum(resampled_means(base, instances, shift), 1e-12)
    return shifted_mean(values, shift) / max(shifted_mean(base, shift), 1e-12), interval(draws, len(set(instances)))


def complete_cases(records: Sequence[Record], policies: Sequence[str], member: int = 0) -> list[list[Record]]:
    """For each instance, gap and seed that every policy ran without a fault: their records, in order.

    Of a policy with several training seeds, this one's.
    """
    cases: dict[tuple[Any, ...], dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        cases[record.instance, record.primal_gap, record.seed][record.policy].append(record)
    return [
        [case[name][member % len(case[name])] for name in policies]
        for case in cases.values()
        if all(case[name] and not any(record.fault for record in case[name]) for name in policies)
    ]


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


def _wins(cases: Sequence[Sequence[Record]], p: int, measure: str) -> int:
    return sum(
        case[p].solved and getattr(case[p], measure) == min(getattr(r, measure) for r in case if r.solved)
        for case in cases
    )


def _spread(runs: Sequence[Record], members: int, measure: str, shift: float) -> float | None:
    """The standard deviation of the training seeds' means."""
    means = [shifted_mean(values, shift) for values in np.split(np.array([getattr(r, measure) for r in runs]), members)]
    return float(np.std(means, ddof=1)) if members > 1 else None


def _row(records: Sequence[Record], policies: Sequence[str], p: int, e: int) -> dict[str, Any]:
    """Of policy `p`, against policy `e`."""
    members = 1 + max(record.member for record in records if record.policy == policies[p])
    cases = [case for member in range(members) for case in complete_cases(records, policies, member)]
    runs, instances = [case[p] for case in cases], [case[p].instance for case in cases]
    # Each of a policy's runs meets each of the reference's, so that no training seed of that is left out.
    others = 1 + max(record.member for record in records if record.policy == policies[e])
    bases = [case[e] for other in range(others) for case in complete_cases(records, policies, other) * members]
    open_cases = [case for case in cases if not all(record.solved for record in case)]
    gaps_left, experts_gaps = ([gap_remaining(case[place], case) for case in open_cases] for place in (p, e))
    nodes, seconds = [record.nodes for record in runs], [record.seconds for record in runs]
    gaps, count = [gap for gap in gaps_left if gap is not None], len(set(instances))
    policy, features = (float(np.mean([getattr(r, f"{part}_seconds") for r in runs])) for part in ("policy", "feature"))
    decisions, wins, time_wins = (
        sum(r.decisions for r in runs),
        _wins(cases, p, "fair_nodes"),
        _wins(cases, p, "cpu_seconds"),
    )
    return {
        "name": policies[p],
        "nodes": shifted_mean(nodes, NODE_SHIFT),
        "nodes_interval": interval(resampled_means(nodes, instances, NODE_SHIFT), count),
        "fair_nodes": shifted_mean([record.fair_nodes for record in runs], NODE_SHIFT),
        **_ratio("ratio", runs * others, bases, "nodes", NODE_SHIFT),
        "seconds": shifted_mean(seconds, TIME_SHIFT),
        "seconds_interval": interval(resampled_means(seconds, instances, TIME_SHIFT), count),
        "mean_seconds": {"solver": float(np.mean(seconds)) - policy - features, "features": features, "policy": policy},
        "decision_ms": 1e3 * (policy + features) * len(runs) / decisions if decisions else None,
        "runs": len(runs),
        "solved": sum(record.solved for record in runs),
        "failed": sum(record.policy == policies[p] and record.status == "failed" for record in records),
        "wins": wins if members == 1 else round(wins / members, 1),
        "gap_remaining": max(0.0, shifted_mean(gaps, GAP_SHIFT)) if gaps else None,
        **_ratio("fair_ratio", runs * others, bases, "fair_nodes", NODE_SHIFT),
        **_ratio("seconds_ratio", runs * others, bases, "cpu_seconds", TIME_SHIFT),
        **_gap_difference(gaps_left, experts_gaps, [case[0].instance for case in open_cases]),
        **_cpu_times(runs),
        "time_wins": time_wins if members == 1 else round(time_wins / members, 1),
        "members": members,
        "nodes_spread": _spread(runs, members, "nodes", NODE_SHIFT),
        "fair_nodes_spread": _spread(runs, members, "fair_nodes", NODE_SHIFT),
        "cpu_seconds_spread": _spread(runs, members, "cpu_seconds", TIME_SHIFT),
    }


def summarise(records: Sequence[Record], policies: Sequence[str], expert: str) -> list[dict[str, Any]]:
    """A row for each policy over the complete cases. An unfinished run counts with the size that it reached."""
    if not complete_cases(records, policies):
        return []
    return [_row(records, policies, p, policies.index(expert)) for p in range(len(policies))]
