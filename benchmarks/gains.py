"""Times our gains, SCIP's idempotent strong branching and warm-started HiGHS, at the same nodes on one core.

    python benchmarks/gains.py [--candidates 10] [SOURCE...]

The two solvers take a node's candidates in random order until a time budget is spent. The kernel then does the
same candidates, and pays its whole set-up for them however few they are. All times are the CPU's.
"""

import argparse
import time
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from nodes import RESULTS, STANDARD, differing, save, sources, walk
from peak import products_a_second
from scipy.stats import gmean

from expertgen.engines.environment import Environment
from expertgen.engines.scip import ScipSearch
from expertgen.evaluate.plots import png
from expertgen.lp.highs import Solver
from expertgen.lp.matrix import scaled
from expertgen.problems.families import FAMILIES
from expertgen.problems.instance import stem
from expertgen.strong.oracle import Oracle
from expertgen.tree.node import Node

STRIDE, NODES_AN_EPISODE, MOST_NODES = 11, 25, 100
INSTANCES = 5  # of a standard family, each with twice the time of another source


def time_node(search: ScipSearch, node: Node, seconds: float, most: int | None) -> dict[str, float]:
    model, clock = search.model, time.process_time
    variables, order = model.getVars(transformed=True), np.random.RandomState(0).permutation(node.candidates)
    began, by_highs = clock(), []
    solver = Solver(node.lp, node.lower, node.upper, node.basis)
    for j in order[:most]:
        by_highs.append([solver.solve_child(j, *node.child_bounds(j, side)).value for side in (0, 1)])
        if not most and clock() - began > seconds:
            break
    highs, chosen = clock() - began, order[: len(by_highs)]

    began = clock()
    model.startStrongbranch()
    by_scip = [model.getVarStrongbranch(variables[j], 2**31 - 1, idempotent=True)[:2] for j in chosen]
    model.endStrongbranch()
    scip = clock() - began

    oracle, ascending = Oracle(), np.argsort(chosen)
    began = clock()
    gains = oracle.of_variables(node, chosen[ascending])[0]
    ours = clock() - began

    values, cutoff = node.lp_value + gains, min(node.primal_bound, model.infinity())
    return {
        "ours": ours,
        "scip": scip,
        "highs": highs,
        "children": oracle.children,
        "pivots": oracle.pivots,
        "products": oracle.products,
        "fallbacks": oracle.fallbacks,
        "differ_from_highs": differing(values, np.array(by_highs)[ascending]),
        "differ_from_scip": differing(np.minimum(values, cutoff), np.clip(by_scip, node.lp_value, cutoff)[ascending]),
    }


def time_episode(
    source: str, index: int, seconds: float, for_a_node: float, most: int | None
) -> list[dict[str, float]]:
    timed: list[dict[str, float]] = []
    for decision, (search, node) in enumerate(islice(walk(source, index), STRIDE * NODES_AN_EPISODE)):
        if decision % STRIDE:
            node.lp.derived(scaled)  # As in generation, only the first node of an LP pays for scaling it.
            continue
        timed.append(time_node(search, node, for_a_node, most) | {"rows": len(node.duals), "columns": len(node.lower)})
        if spent(timed) > seconds:
            break
    return timed


def spent(timed: list[dict[str, float]]) -> float:
    return sum(one["ours"] + one["scip"] + one["highs"] for one in timed)


def interval(episodes: list[list[dict[str, float]]]) -> list[float]:
    """Of the ratio to SCIP: 95%, by resampling the instances."""
    times = np.array([[sum(one[key] for one in timed) for key in ("scip", "ours")] for timed in episodes])
    drawn = times[np.random.RandomState(0).randint(len(times), size=(2000, len(times)))].sum(axis=1)
    return np.percentile(drawn[:, 0] / drawn[:, 1], [2.5, 97.5]).round(1).tolist()


def time_source(source: str, seconds: float, most: int | None) -> dict[str, Any]:
    episodes, timed = [], []
    for index in count() if source in FAMILIES else [0]:
        if source in STANDARD:
            episodes.append(time_episode(source, index, 2 * seconds, 0.75 * seconds, most))
        else:
            episodes.append(time_episode(source, index, seconds - spent(timed), seconds / 4, most))
        episodes = list(filter(None, episodes))
        timed = [one for episode in episodes for one in episode]
        if len(episodes) == INSTANCES if source in STANDARD else spent(timed) > seconds or len(timed) >= MOST_NODES:
            break
    shape = {key: timed[0][key] for key in ("rows", "columns")}
    total = {key: sum(one[key] for one in timed) for key in timed[0] if key not in shape}
    return {
        "name": stem(source),
        **shape,
        "nodes": len(timed),
        **{key: round(value, 5) for key, value in total.items()},
        **{f"against_{solver}": round(total[solver] / total["ours"], 2) for solver in ("scip", "highs")},
        **({"interval": interval(episodes)} if source in STANDARD else {}),
    }


def chart(rows: list[dict[str, Any]]) -> bytes:
    groups = {
        title: sorted((row for row in rows if (row["name"] in FAMILIES) == wanted), key=lambda row: row["against_scip"])
        for title, wanted in (("families", True), ("MIPLIB 2017", False))
    }
    figure = Figure((10, 6), layout="constrained")
    for axes, (title, group) in zip(figure.subplots(1, 2, sharex=True), groups.items(), strict=True):
        names = [row["name"] for row in group]
        axes.plot([row["against_scip"] for row in group], names, "o", label="against SCIP (Ecole's expert)")
        axes.plot([row["against_highs"] for row in group], names, "x", label="against warm-started HiGHS")
        axes.axvline(1, color="grey", linewidth=0.8)
        axes.set(xscale="log", title=title, xlabel="times as fast")
        axes.set_xticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
        axes.grid(color="0.92")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return png(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sources", nargs="*", default=sources("miplib2017"))
    parser.add_argument("--seconds", type=float, default=4.0, help="for each source, after its root")
    parser.add_argument("--candidates", type=int, help="only this many at each node, as in a shortlist")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    out = arguments.out or RESULTS / (f"gains-{arguments.candidates}.json" if arguments.candidates else "gains.json")
    for engine, source in (("scip", "cauctions"), ("textbook", "facilities:customers=75,facilities=75")):
        with Environment(engine) as environment:  # These load or compile the kernels.
            Oracle().gains(environment.reset(source)[0])
    rows, peak = [], products_a_second()
    for source in arguments.sources:
        rows.append(time_source(source, arguments.seconds, arguments.candidates))
        rows[-1]["share_of_peak"] = round(rows[-1]["products"] / rows[-1]["ours"] / peak, 3)
        print(" ".join(f"{key}={value}" for key, value in rows[-1].items()), flush=True)
    faster = {row["name"]: min(row["against_scip"], row["against_highs"]) for row in rows}
    groups = {
        "families_against_faster": [value for name, value in faster.items() if name in FAMILIES],
        "miplib_against_scip": [row["against_scip"] for row in rows if row["name"] not in FAMILIES],
    }
    summary = {
        "peak_gflops": round(2e-9 * peak, 1),
        **{name: round(float(gmean(values)), 2) for name, values in groups.items() if values},
        "worst": min(faster.items(), key=lambda pair: pair[1]),
    }
    print(summary)
    save(out, {**summary, "sources": rows})
    if not arguments.candidates:
        out.with_suffix(".png").write_bytes(chart(rows))


if __name__ == "__main__":
    main()
