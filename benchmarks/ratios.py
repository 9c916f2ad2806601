"""An evaluation's time ratio for each file, and its means with 95% intervals. Fails if two optima of a file differ.

python benchmarks/ratios.py benchmarks/results/real.csv [--policy quick] [--reference relpscost] [--draw FILE.png]
"""

import argparse
import csv
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from expertgen.evaluate.plots import png
from expertgen.evaluate.runs import FINISHED
from expertgen.evaluate.statistics import NODE_SHIFT, TIME_SHIFT, paired_ratio, shifted_mean
from expertgen.problems.instance import stem


def draw(times: dict[str, np.ndarray], ratios: dict[str, float], label: str) -> bytes:
    figure = Figure((9, 3.8), layout="constrained")
    axes = figure.subplots()
    for place, (name, ratio) in enumerate(ratios.items()):
        axes.bar(place, ratio - 1, bottom=1, color="C0" if ratio < 1 else "C3", alpha=0.75)
        axes.plot([place] * times[name].shape[1], times[name][0] / times[name][1], ".", color="black", markersize=3)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set_yscale("log", base=2)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xticks(range(len(ratios)), list(ratios), rotation=60, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set(ylabel=label, xlim=(-1, len(ratios)))
    return png(figure)


def rounding(value: float) -> float:
    """Of a published optimum, or of one whose run gives no tolerance."""
    return 1e-6 * max(abs(value), 1.0) if math.isfinite(value) else 0.0


def print_means(runs: list[dict[str, str]], policies: list[str], reference: str) -> None:
    def column(policy: str, name: str) -> list[str]:
        return [run[name] for run in runs if run["policy"] == policy]

    for policy in policies:
        statuses = column(policy, "status")
        print(f"{policy}: {sum(status in FINISHED for status in statuses)} of {len(statuses)} solved")
        for measure, shift in (("cpu_seconds", TIME_SHIFT), ("nodes", NODE_SHIFT), ("fair_nodes", NODE_SHIFT)):
            ours, theirs = (np.array(column(name, measure), float) for name in (policy, reference))
            ratio, limits = paired_ratio(ours, theirs, column(policy, "instance"), shift)
            print(f"    {measure:12}{shifted_mean(ours, shift):10.1f}  {ratio:.2f}", np.array(limits, float).round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--policy", help="of the ratios for each file; by default the second")
    parser.add_argument("--reference", help="by default the first")
    parser.add_argument("--source", help="keep only the runs of this family or folder")
    parser.add_argument("--draw", type=Path)
    arguments, seconds, optima = parser.parse_args(), defaultdict(list), defaultdict(list)
    runs = list(csv.DictReader(arguments.runs.read_text().splitlines()))
    if arguments.source:
        sources = dict.fromkeys(run["source"] for run in runs)
        if arguments.source not in sources:
            parser.error(f"the file's sources are {', '.join(sources)}")
        runs = [run for run in runs if run["source"] == arguments.source]
    policies = list(dict.fromkeys(run["policy"] for run in runs))
    reference, policy = arguments.reference or policies[0], arguments.policy or policies[1]
    if not {reference, policy} <= set(policies):
        parser.error(f"the file's policies are {', '.join(policies)}")
    for run in runs:
        seconds[stem(run["instance"]), run["policy"]].append(float(run["cpu_seconds"]))
        if run["status"] in FINISHED:
            value = float(run["objective"] or run["dual_bound"] or "inf")
            optima[stem(run["instance"])].append((value, float(run.get("objective_tolerance") or rounding(value))))
            if run["optimum"]:
                optima[stem(run["instance"])].append((float(run["optimum"]), rounding(float(run["optimum"]))))
    times = {name: np.array([seconds[name, policy], seconds[name, reference]]) for name, _ in seconds}
    ratios = {name: shifted_mean(ours, 1) / shifted_mean(theirs, 1) for name, (ours, theirs) in times.items()}
    ratios = dict(sorted(ratios.items(), key=lambda item: item[1]))
    for name, ratio in ratios.items():
        print(f"{name:28} {ratio:5.2f}", *(side.round(1) for side in times[name]))
    print_means(runs, policies, reference)
    if arguments.draw:
        arguments.draw.write_bytes(draw(times, ratios, f"time, {policy} over {reference}"))
    wrong = {
        name: all_
        for name, all_ in optima.items()
        if max(value - margin for value, margin in all_) > min(value + margin for value, margin in all_)
    }
    raise SystemExit(f"different optima: {wrong}" if wrong else 0)


if __name__ == "__main__":
    main()
