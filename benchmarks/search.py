"""Times our search from stored roots: against the subtree search of version 0.3.0, and without each of its parts.

    python benchmarks/search.py rates --earlier CHECKOUT
    python benchmarks/search.py parts

The roots are SCIP's under `gasse`. They are kept in `--roots`, so only the first run solves them.
"""

import argparse
import os
import pickle
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nodes import RESULTS, SHARED, STANDARD, save

import expertgen
from expertgen.bnb.rule import PROBING, Rule
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import FINISHED
from expertgen.engines.environment import open_search
from expertgen.engines.search import Settings
from expertgen.problems.instance import stem
from expertgen.problems.optima import optimum, read_solu
from expertgen.tree.cutoff import cutoff_below, rule_at
from expertgen.tree.node import Node

REAL, PUBLIC_FILES, INSTANCES = SHARED / "instances/real", 20, 3
FEWEST, SECONDS, MOST_WORK = 30, 1.5, int(8e9)  # branchings and seconds for a rate, and the work for a whole tree
OLD_RULE, DEPTH_FIRST = PROBING._replace(probes=4, reliability=2.0), Method(is_depth_first=True)
PARTS = {
    "all": Method(),
    "no kept factors or weights": Method(most_entries=0),
    "no shrinking": Method(shrinks=False),
    "no propagation": Method(propagates=False),
    "depth first": DEPTH_FIRST,
    "best bound without dives": Method(dive=0),
}
EARLIER = """
import pickle, sys, time
from expertgen.experts.closing import Closer

root, most = pickle.load(sys.stdin.buffer), 1
while True:
    closer, began = Closer(len(root.lower), 1), time.process_time()
    closer._earned = 1e12
    made, seconds = closer.search(root, most).branchings, time.process_time() - began
    if most > 1 and (made < most or seconds > float(sys.argv[1])):
        break
    most = max(int(most * min(10, 1.5 * float(sys.argv[1]) / seconds)), int(sys.argv[2]))
print(made, seconds)
"""


def sources() -> list[tuple[str, str, int]]:
    """Each with its group and index. The public files are the smallest that have a published optimum."""
    known, series = read_solu(REAL / "optima.solu"), sorted((SHARED / "instances/series/switching").glob("*.gz"))
    files = sorted((file for file in REAL.glob("*.gz") if stem(file.name) in known), key=os.path.getsize)
    drawn = {family: family for family in STANDARD} | {"plant": f"{Path(__file__).with_name('series.py')}:plant"}
    found = [(group, source, index) for group, source in drawn.items() for index in range(INSTANCES)]
    found += [("switching", str(file), 0) for file in series[-INSTANCES:]]
    return found + [(stem(file.name), str(file), 0) for file in files[:PUBLIC_FILES]]


def stored_root(folder: Path, source: str, index: int) -> tuple[Node | None, float]:
    """The root with SCIP's own cutoff, and the cutoff that the optimum would give it."""
    path = folder / f"{stem(Path(source).name)}-{index}.pickle"
    if not path.exists():
        instance, cutoff = expertgen.load_instance(source, index), np.inf
        with open_search(instance, Settings("kernel"), 0) as search:
            root = search.start()
        if root is not None:
            best = read_solu(REAL / "optima.solu").get(stem(instance.name))
            best = optimum(instance, None) if best is None else best
            cutoff = cutoff_below(rule_at(root), (best - root.lp.file_offset) / root.lp.file_scale)
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps((root, cutoff)))
    return pickle.loads(path.read_bytes())  # written just above


def timed(root: Node, method: Method, rule: Rule, **limits: int) -> tuple[TreeSearch, bool, float]:
    TreeSearch(root, method).advance(rule, 1)
    began, search = time.process_time(), TreeSearch(root, method)
    return search, search.advance(rule, **limits) == FINISHED, time.process_time() - began


def rate(root: Node, earlier: Path) -> dict[str, Any] | None:
    """Both make the same number of branchings, unless one finishes sooner."""
    program, environment = [sys.executable, "-c", EARLIER, str(SECONDS), str(FEWEST)], {"PYTHONPATH": str(earlier)}
    printed = subprocess.check_output(program, input=pickle.dumps(root), cwd=earlier, env=os.environ | environment)
    made, seconds = map(float, printed.split())
    search, _, ours = timed(root, DEPTH_FIRST, OLD_RULE, branchings=int(made))
    if min(made, search.branchings) < FEWEST // 2:
        return None
    counts = {"earlier_branchings": int(made), "branchings": search.branchings}
    return counts | {"earlier_us": round(1e6 * seconds / made, 1), "us": round(1e6 * ours / search.branchings, 1)}


def whole_trees(root: Node) -> dict[str, Any] | None:
    """Seconds. A search without some part gets twice the limit, and counts with that if it does not finish."""
    _, is_finished, seconds = timed(root, PARTS["all"], PROBING, work=MOST_WORK // 2)
    if not is_finished or seconds < 0.02:
        return None
    others = {name: timed(root, PARTS[name], PROBING, work=MOST_WORK)[2] for name in list(PARTS)[1:]}
    return {name: round(value, 4) for name, value in ({"all": seconds} | others).items()}


def mean_ratio(rows: list[dict[str, Any]], above: str, below: str) -> dict[str, Any]:
    """Geometric, over the groups, with a 95% interval from resampling them."""
    groups = {row["group"]: [] for row in rows}
    for row in rows:
        groups[row["group"]].append(np.log(row[above] / row[below]))
    logs = np.array([np.mean(values) for values in groups.values()])
    drawn = logs[np.random.RandomState(0).randint(len(logs), size=(2000, len(logs)))].mean(axis=1)
    interval, each = np.exp(np.percentile(drawn, [2.5, 97.5])).round(2), np.exp(logs).round(2).tolist()
    return {
        "mean": round(np.exp(logs.mean()), 2),
        "interval": interval.tolist(),
        **dict(zip(groups, each, strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=["rates", "parts"])
    parser.add_argument("--earlier", type=Path, help="a checkout of version 0.3.0")
    parser.add_argument("--roots", type=Path, default=Path("out/roots"))
    arguments, rows = parser.parse_args(), []
    is_rates = arguments.table == "rates"
    for group, source, index in sources():
        root, cutoff = stored_root(arguments.roots, source, index)
        if root is not None and root.lp_value < cutoff:
            row = rate(replace(root, primal_bound=cutoff), arguments.earlier) if is_rates else whole_trees(root)
            rows += [{"group": group, "rows": len(root.duals), "columns": len(root.lower), **row}] if row else []
            print(group, row, flush=True)
    pairs = {"speed": ("earlier_us", "us")} if is_rates else {name: (name, "all") for name in list(PARTS)[1:]}
    ratios = {name: mean_ratio(rows, *pair) for name, pair in pairs.items()}
    print(ratios)
    save(RESULTS / f"search-{arguments.table}.json", {"ratios": ratios, "roots": rows})


if __name__ == "__main__":
    main()
