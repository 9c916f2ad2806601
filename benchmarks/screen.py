"""Find the files on which a branching rule can be chosen.

    python benchmarks/screen.py ../shared/instances/pool/*.mps.gz

Each file gets one plain `optimize()`. It is kept if SCIP solves it in 1 to 60 s of CPU
time with at least 50 nodes. A stopped run goes on where it was.
"""

import argparse
import csv
from pathlib import Path

from pyscipopt import Model

RESULTS = Path(__file__).parent / "results" / "screen.csv"
FIELDS = ("folder", "file", "status", "seconds", "nodes", "kept")
SHORTEST, LONGEST, FEWEST_NODES = 1, 60, 50


def screened(path: Path) -> tuple[str, str, str, float, int, int]:
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"timing/clocktype": 1, "limits/time": LONGEST})
    model.optimize()
    status, seconds, nodes = model.getStatus(), model.getSolvingTime(), model.getNTotalNodes()
    kept = status in ("optimal", "infeasible") and seconds >= SHORTEST and nodes >= FEWEST_NODES
    return path.parent.name, path.name, status, round(seconds, 1), nodes, int(kept)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    files = parser.parse_args().files
    if not RESULTS.exists():
        RESULTS.write_text(",".join(FIELDS) + "\n")
    for path in files:
        if all(row["file"] != path.name for row in csv.DictReader(RESULTS.read_text().splitlines())):
            row = screened(path)
            with RESULTS.open("a") as file:
                csv.writer(file, lineterminator="\n").writerow(row)


if __name__ == "__main__":
    main()
