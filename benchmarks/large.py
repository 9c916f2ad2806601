"""Memory and time on two large models whose LPs are easy, each run in a process of its own.

    python benchmarks/large.py

The models are those of `shared/faults/large.py`, at 6,000 and 60,000 columns. Each run makes one decision, and then
goes on under a time limit, to see how far past it the solve ends.
"""

import resource
import sys
import time
import tracemalloc
from itertools import product
from multiprocessing import get_context

import numpy as np
from nodes import RESULTS, SHARED, save
from pyscipopt import SCIP_PARAMSETTING

import expertgen

sys.path.insert(0, str(SHARED / "faults"))
import large

COLUMNS_EACH = {"many_candidates": 3, "odd_cycles": 15}
POLICIES = "eff-sb", "pretrained:general:fast=true"
SECONDS = 3.0


def measure(name: str, columns: int, policy_name: str) -> dict[str, float | str]:
    policy, seconds, peaks = expertgen.load_policy(policy_name), [], []
    plain_move = policy.move

    def move(node):
        if len(seconds) == 1:
            tracemalloc.start()
        began = time.process_time()
        chosen = plain_move(node)
        seconds.append(time.process_time() - began)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return chosen

    policy.move = move
    for size in (300, columns):  # The first loads the compiled code.
        model = getattr(large, name)(np.random.default_rng(0), size // COLUMNS_EACH[name])
        for switch in (model.setPresolve, model.setHeuristics, model.setSeparating):
            switch(SCIP_PARAMSETTING.OFF)
        model.hideOutput()
        model.setParams({"misc/usesymmetry": 0, "limits/nodes": 2})
        expertgen.attach(model, policy)
        seconds.clear()
        peaks.clear()
        model.optimize()
    model.setParams({"limits/nodes": -1, "limits/time": model.getSolvingTime() + SECONDS})
    model.optimize()
    return {
        "model": name,
        "columns": columns,
        "policy": policy_name,
        "decision_seconds": round(seconds[0], 4),
        "decision_mb": round(peaks[1] / 1e6, 1),
        "process_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        "seconds_past_limit": round(model.getSolvingTime() - model.getParam("limits/time"), 3),
    }


def main() -> None:
    rows = []
    with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in product(COLUMNS_EACH, (300,), POLICIES):  # Compiling takes more memory than any of the solves.
            pool.apply(measure, case)
        for case in product(COLUMNS_EACH, (6000, 60000), POLICIES):
            rows.append(pool.apply(measure, case))
            print(rows[-1], flush=True)
    save(RESULTS / "large.json", {"runs": rows})


if __name__ == "__main__":
    main()
