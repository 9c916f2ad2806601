"""Whether a policy that was fitted to some instances is ahead on others."""

from collections.abc import Sequence
from typing import Any

from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import FEWEST_INSTANCES, NODE_SHIFT, TIME_SHIFT, paired_ratio, resampled_means

_CONFIDENCE = 0.9  # the share of bootstrap draws in which it must be


def verdict_on(pairs: Sequence[tuple[Record, Record]], is_timed: bool = False) -> dict[str, Any]:
    """Each pair has its run and that of the policy that it came from. Of too few instances, each seed counts alone."""
    measure, shift = ("cpu_seconds", TIME_SHIFT) if is_timed else ("nodes", NODE_SHIFT)
    new, old = ([getattr(pair[side], measure) for pair in pairs] for side in (0, 1))
    names = [run.instance for run, _ in pairs]
    units = names if len(set(names)) >= FEWEST_INSTANCES else [f"{run.instance} {run.seed}" for run, _ in pairs]
    ratio, interval = paired_ratio(new, old, units, shift) if pairs else (None, [None, None])
    wins = (resampled_means(new, units, shift) < resampled_means(old, units, shift)).mean() if pairs else 0.0
    return {
        "measure": measure,
        "ratio": ratio,
        "ratio_interval": interval,
        "held_out_instances": len(set(names)),
        "held_out_runs": len(pairs),
        "unfinished": sum(not run.solved for pair in pairs for run in pair),
        "kept": bool(wins >= _CONFIDENCE),
    }
