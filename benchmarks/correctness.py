"""Checks five million of the kernel's gains against HiGHS, on every family and shared MIPLIB file.

    python benchmarks/correctness.py [NAME...]

Every source gets a few seconds of SCIP's nodes, on the kernel that it would get, on the sparse one and, where the LP
fits, on both forms of the dense one. Textbook trees of the small families make up the rest. HiGHS starts
from the node's basis; where it disagrees, it solves that child again from scratch, and only a second disagreement
counts as wrong. With names of families or files, only those are checked again, and the others' results stay.
"""

import argparse
import json
import resource
import time
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, count, islice
from typing import Any
from unittest.mock import patch

import numpy as np
from nodes import RESULTS, STANDARD, save, sources, walk

import expertgen
from expertgen.lp.highs import Solver, other_value
from expertgen.parallel.pool import Pool, Resources
from expertgen.problems.families import FAMILIES
from expertgen.problems.instance import stem
from expertgen.strong import kernel
from expertgen.strong.oracle import Oracle
from expertgen.strong.shape import shape_of
from expertgen.tree.node import Node

SMALL = (
    "knapsack-small",
    "knapsack-medium",
    "knapsack-large",
    "lot-sizing",
    "big-bucket",
    "portfolio:scenarios=50,violations=5",
)


def planner(form: str | None) -> Callable[..., kernel.Plan | None]:
    def plan(matrix: Any, start: Any, _children: int) -> kernel.Plan | None:
        shape = shape_of(matrix, start, 4096)
        return kernel.Plan(form, shape) if form and not start.has_free and all(map(len, shape)) else None

    return plan


def check(node: Node, deadline: float) -> Counter[str]:
    solver, found, expected = Solver(node.lp, node.lower, node.upper, node.basis), Counter[str](), {}
    for j in np.random.RandomState(node.number).permutation(node.candidates):
        expected[j] = [solver.solve_child(j, *node.child_bounds(j, side)).value for side in (0, 1)]
        if time.monotonic() > deadline:
            break
    variables = np.array(sorted(expected))
    values = np.array([expected[j] for j in variables])
    found["children"], found["infeasible"] = values.size, int(np.isinf(values).sum())
    forms = (None, "square", "tall") if len(node.duals) * len(node.basis) < 1e7 else (None,)
    for plan in (kernel.plan_for, *map(planner, forms)):
        with patch.object(kernel, "plan_for", plan):
            oracle = Oracle("kernel")
            ours = node.lp_value + oracle.of_variables(node, variables)[0]
        found["fallbacks"] += oracle.fallbacks
        for k, side in np.argwhere(~np.isclose(ours, values, rtol=1e-6, atol=1e-6)):
            cold = Solver(node.lp, node.lower, node.upper)
            found["solved_again"] += 1
            found["wrong"] += other_value(cold, node, variables[k], side, ours[k, side]) is not None
    return found


def textbook_nodes(family: str) -> Iterator[Node]:
    policy = expertgen.load_policy("random")
    for index in count():
        with expertgen.Environment("textbook", node_limit=400, seed=index) as environment:
            node = environment.reset(expertgen.load_instance(family, index))[0]
            while node is not None:
                yield node
                node = environment.step(policy(node))[0]


def check_source(source: str, children: int, seconds: float) -> dict[str, float]:
    total, deadline = Counter[str](), np.inf
    episodes = range(50) if source in FAMILIES else [0]
    under_scip = (node for index in episodes for _, node in islice(walk(source, index), 0, None, 3))
    # SCIP solves a few files at the root, and the textbook search stands in once its nodes run out.
    for node in textbook_nodes(source) if children else chain(under_scip, textbook_nodes(source)):
        deadline = np.inf if children else min(deadline, time.monotonic() + seconds)
        total.update(check(node, np.inf if children else time.monotonic() + seconds / 4))
        if time.monotonic() > deadline or 0 < children <= total["children"]:
            break
    return {**total, "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--seconds", type=float, default=8.0)
    parser.add_argument("--children", type=int, default=5_000_000)
    arguments, path = parser.parse_args(), RESULTS / "correctness.json"
    rows = json.loads(path.read_text())["sources"] if arguments.names else {}

    def run(pool: Pool, tasks: dict[str, tuple[str, int, float]]) -> None:
        for name, outcome in pool.map(check_source, tasks.items()):
            if isinstance(outcome, Exception):
                raise outcome
            rows[name] = outcome
            print(name, outcome, flush=True)

    with Pool(Resources(arguments.jobs, stall_limit=1e5)) as pool:
        run(
            pool,
            {
                stem(source): (source, 0, arguments.seconds * (8 if source in STANDARD else 1))
                for source in sources("miplib3", "miplib2017")
                if not arguments.names or stem(source) in arguments.names
            },
        )
        share = max(1, (arguments.children - sum(row.get("children", 0) for row in rows.values())) // len(SMALL) + 1)
        run(pool, {f"{family} (textbook)": (family, share, 0.0) for family in SMALL if not arguments.names})
    keys = ("children", "infeasible", "fallbacks", "solved_again", "wrong")
    total = {key: sum(row.get(key, 0) for row in rows.values()) for key in keys}
    large = [name for name in rows if name in ("indset", "facilities") or name.split(":")[0].split()[0] not in FAMILIES]
    total["miplib_indset_facilities"] = sum(rows[name].get("children", 0) for name in large)
    total["peak_mb"] = max(row["peak_mb"] for row in rows.values())
    print(total)
    save(path, {**total, "sources": dict(sorted(rows.items()))})
    raise SystemExit(total["wrong"] > 0)


if __name__ == "__main__":
    main()
