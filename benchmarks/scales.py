"""Solves seeded models with objectives from 1e-6 to 1e12 under the check of prunings, and fails on a lost optimum.

python benchmarks/scales.py [--models 3000]

Each is solved by `quick` and on the kernel engine.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from nodes import RESULTS, save

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from scaled_models import checked_kernel_solve, checked_solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=3000)
    models = parser.parse_args().models
    results: dict[str, Any] = {}
    for name, solve in (("quick", checked_solve), ("kernel", checked_kernel_solve)):
        totals, wrong = Counter[str](), []
        for seed in range(models):
            loss, counts = solve(seed)
            totals.update(counts, branch=int(counts["decisions"] > 0))
            wrong += [seed] * (loss > 0)
        results[name] = {"wrong": wrong, **totals}
    print(results)
    save(RESULTS / "scales.json", {"models": models, **results})
    raise SystemExit(any(own["wrong"] for own in results.values()))


if __name__ == "__main__":
    main()
