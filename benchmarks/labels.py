"""Times the fitted teachers' labels against those of `eff-sb`, at the same nodes of the teacher's searches under SCIP.

    python benchmarks/labels.py [FAMILY...]

A sample's time adds what SCIP takes to reach the node, root included.
"""

import argparse
import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from nodes import RESULTS, save

from expertgen.base.defaults import EPISODE_SAMPLES
from expertgen.engines.scip import ScipSearch
from expertgen.engines.search import Settings
from expertgen.lp.matrix import scaled
from expertgen.policies import load_policy
from expertgen.problems.sources import parse_sources

INSTANCES = {"cauctions": 20, "setcover": 10, "indset": 5, "mknapsack": 20}


def time_episode(family: str, index: int, most: int) -> np.ndarray:
    """The seconds of `eff-sb`'s labels, the teacher's and SCIP, and the number of nodes."""
    policies, totals = [load_policy(name) for name in ("eff-sb", f"fitted:{family}")], np.zeros(4)
    instance, began = parse_sources([family])[0].at(index, 0, "test").load(), time.perf_counter()
    with closing(ScipSearch(instance, Settings(node_limit=2 * most + 1), index)) as search:
        node = search.start(policies[1].needs_leaves)
        while node is not None:
            node.lp.derived(scaled)
            labels = {}
            for number in (0, 1) if totals[3] % 2 else (1, 0):  # The second one finds warm caches.
                before = time.perf_counter()
                labels[number] = policies[number].label(replace(node))
                totals[number] += time.perf_counter() - before
            totals[3] += 1
            node = search.branch(int(node.candidates[labels[1].choice]))
    totals[2] = time.perf_counter() - began - totals[:2].sum()
    return totals


def time_family(family: str) -> dict[str, Any]:
    time_episode(family, 0, 5)  # loads or compiles the kernel
    each = np.array([time_episode(family, index, EPISODE_SAMPLES) for index in range(INSTANCES[family])])
    plain, own, scip, nodes = each.sum(axis=0).tolist()
    drawn = each[np.random.RandomState(0).randint(len(each), size=(2000, len(each)))].sum(axis=1)
    drawn = drawn[drawn[:, 3] > 0]  # SCIP solves some instances at the root.
    return {
        "nodes": int(nodes),
        "eff_sb_ms": round(1e3 * plain / nodes, 2),
        "label_ratio": round(own / plain, 2),
        "interval": np.percentile(drawn[:, 1] / drawn[:, 0], [2.5, 97.5]).round(2).tolist(),
        "sample_ratio": round((own + scip) / (plain + scip), 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("families", nargs="*", default=list(INSTANCES))
    results = {}
    for family in parser.parse_args().families:
        results[family] = time_family(family)
        print(family, results[family], flush=True)
    save(RESULTS / "labels.json", {"families": results})


if __name__ == "__main__":
    main()
