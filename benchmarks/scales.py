"""Solves seeded models with objectives from 1e-6 to 1e12 under the check of prunings, and fails on a lost optimum.

python benchmarks/scales.py [--models 3000] [--policy quick]
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from nodes import RESULTS, save

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from scaled_models import checked_solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=3000)
    parser.add_argument("--policy", default="quick")
    arguments, totals, wrong = parser.parse_args(), Counter[str](), []
    for seed in range(arguments.models):
        loss, counts = checked_solve(seed, arguments.policy)
        totals.update(counts, branch=int(counts["decisions"] > 0))
        wrong += [seed] * (loss > 0)
    results = {"policy": arguments.policy, "models": arguments.models, "wrong": wrong, **totals}
    print(results)
    save(RESULTS / "scales.json", results)
    raise SystemExit(bool(wrong))


if __name__ == "__main__":
    main()
