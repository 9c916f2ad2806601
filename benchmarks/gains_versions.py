"""Times the gains of this checkout and of earlier ones at the same stored nodes, against SCIP's strong branching.

    python benchmarks/gains_versions.py NAME=CHECKOUT... [--nodes DIR] [--tuning]

The files are the first 20 of the largest third of `pool` that SCIP branches on within 15 seconds. `--tuning` takes
them from the middle third, on which the kernel's constants may be chosen. A node has the candidates that SCIP solves
in half a second, and a time is the least of six, for which the versions take turns.
"""

import argparse
import importlib
import json
import os
import pickle
import subprocess
import sys
import time
from dataclasses import fields
from itertools import islice
from pathlib import Path

import numpy as np

import expertgen
from expertgen.tree.node import LP, Node

FILES, THIRD, ROOT_SECONDS, NODE_SECONDS, ROUNDS = 20, 51, 15.0, 0.5, 3


def stored_nodes(file: Path) -> list[tuple[dict, dict, np.ndarray, float]]:
    """For each: the LP's fields, the node's, the variables, and SCIP's seconds."""
    from nodes import walk

    found = []
    for search, node in islice(walk(str(file), time_limit=ROOT_SECONDS), 0, 23, 11):
        model, began, chosen = search.model, time.process_time(), []
        variables = model.getVars(transformed=True)
        model.setParam("limits/time", 1e20)
        model.startStrongbranch()
        for j in np.random.RandomState(0).permutation(node.candidates):
            model.getVarStrongbranch(variables[j], 2**31 - 1, idempotent=True)
            chosen.append(j)
            if time.process_time() - began > NODE_SECONDS:
                break
        model.endStrongbranch()
        own = vars(node) | {"lp": None, "leaves": None, "_memo": None}
        found.append((vars(node.lp) | {"_memo": None}, own, np.sort(chosen), time.process_time() - began))
    return found


def against_scip(path: Path) -> float:
    """With whichever version is imported."""
    home = "strong" if Path(expertgen.__file__).with_name("strong").is_dir() else "gains"
    oracle, ours, scips = importlib.import_module(f"expertgen.{home}.oracle").Oracle(), 0.0, 0.0
    for of_lp, of_node, variables, seconds in pickle.loads(path.read_bytes()):
        lp, times = LP(**{field.name: of_lp[field.name] for field in fields(LP) if field.init}), []
        for _ in range(2):
            node = Node(**{field.name: of_node[field.name] for field in fields(Node) if field.init} | {"lp": lp})
            began = time.process_time()
            oracle.of_variables(node, variables)
            times.append(time.process_time() - began)
        ours, scips = ours + min(times), scips + seconds
    return scips / ours


def main() -> None:
    from nodes import RESULTS, SHARED, save
    from scipy.stats import gmean

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("earlier", nargs="*", metavar="NAME=CHECKOUT")
    parser.add_argument("--nodes", type=Path, default=Path("out/nodes"))
    parser.add_argument("--tuning", action="store_true")
    arguments, paths = parser.parse_args(), list[Path]()
    arguments.nodes.mkdir(parents=True, exist_ok=True)
    files = sorted((SHARED / "instances/pool").glob("*.gz"), key=lambda file: file.stat().st_size)
    for file in files[THIRD : 2 * THIRD][::-1] if arguments.tuning else files[2 * THIRD :]:
        if len(paths) < FILES:
            if not (path := arguments.nodes / file.name.removesuffix(".mps.gz")).exists():
                path.write_bytes(pickle.dumps(stored_nodes(file)))
            paths += [path] * bool(pickle.loads(path.read_bytes()))
    speeds: dict[str, np.ndarray] = {}
    for name, checkout in ROUNDS * [("now", RESULTS.parents[1]), *(text.split("=") for text in arguments.earlier)]:
        line, environment = [sys.executable, __file__, "--time", *paths], os.environ | {"PYTHONPATH": str(checkout)}
        speeds[name] = np.maximum(json.loads(subprocess.check_output(line, env=environment)), speeds.get(name, 0))
    for k, path in enumerate(paths):
        print(f"{path.name:24}", *(f"{own[k]:7.2f}" for own in speeds.values()))
    for name, own in speeds.items():
        print(f"{name}: {gmean(own):.2f} times as fast as SCIP; now at least {min(speeds['now'] / own):.2f} of that")
    if not arguments.tuning:
        listed = {name: own.round(2).tolist() for name, own in speeds.items()}
        save(RESULTS / "gains-versions.json", {"files": [path.name for path in paths], "against_scip": listed})


if __name__ == "__main__":
    if sys.argv[1:2] == ["--time"]:
        print(json.dumps([against_scip(Path(path)) for path in sys.argv[2:]]))
    else:
        main()
