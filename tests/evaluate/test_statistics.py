import re

import numpy as np
import pytest

from expertgen.evaluate.paper_table import as_latex
from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import paired_ratio, shifted_mean, summarise
from expertgen.evaluate.tables import policy_table, ratio_table
from expertgen.evaluate.verdict import disputes, headroom, verdict


def test_shifted_means_and_paired_intervals():
    assert shifted_mean([0, 300], 100) == pytest.approx(100)
    base, names = np.geomspace(10, 1e6, 20), [f"i{i}" for i in range(20)]
    ratio, interval = paired_ratio(2 * base, base, names, 0)
    assert [ratio, *interval] == pytest.approx([2, 2, 2])  # Unpaired, this would be very wide.
    _, (low, high) = paired_ratio(base * np.tile([0.5, 2], 10), base, names, 0)
    assert np.log([low, high]) == pytest.approx(np.array([-1.96, 1.96]) * np.log(2) / np.sqrt(20), abs=0.05)


def test_unfinished_and_failed_runs_are_counted_openly():
    bounds = {"root_bound": 0.0, "optimum": 10.0}
    records = [
        Record("a", "x", None, 0, "optimal", 301, 301, **bounds),
        Record("a", "y", None, 0, "node_limit", 99, dual_bound=6.0, **bounds),
        Record("b", "x", None, 0, "node_limit", 99, dual_bound=9.0, **bounds),
        Record("b", "y", None, 0, "node_limit", 99, dual_bound=9.0, **bounds),
        Record("c", "x", None, 0, "optimal", 1),
        Record("c", "y", None, 0, "failed", fault="died"),
    ]
    x, y = summarise(records, ["x", "y"], "x")
    assert [(row["runs"], row["solved"], row["wins"], row["failed"]) for row in (x, y)] == [(2, 1, 1, 0), (2, 0, 0, 1)]
    assert [x["gap_remaining"], y["gap_remaining"]] == pytest.approx(np.sqrt([0.01 * 0.11, 0.41 * 0.11]) - 0.01)


def test_time_and_fair_nodes_have_their_own_paired_ratios():
    sizes = [300, 900, 5_000, 20_000, 70_000]
    records = [Record(str(n), "x", None, 0, "optimal", n, fair_nodes=4 * n, seconds=9, cpu_seconds=n) for n in sizes]
    records += [
        Record(str(n), "y", None, 0, "optimal", 2 * n, fair_nodes=2 * n, seconds=9, cpu_seconds=3 * n) for n in sizes
    ]
    rows = summarise(records, ["x", "y"], "x")
    assert [rows[1]["seconds_ratio"], *rows[1]["seconds_ratio_interval"]] == pytest.approx([3, 3, 3], rel=0.01)
    assert [rows[1]["fair_ratio"], *rows[1]["fair_ratio_interval"]] == pytest.approx([0.5, 0.5, 0.5], rel=0.05)
    header, expert, other = ratio_table(rows)
    assert header == ["policy", "time ratio [95%]", "SCIP's own nodes [95%]"]
    assert (expert[1], other[1]) == ("1.00 [1.00, 1.00]", "3.00 [3.00, 3.00]")


def test_the_gap_difference_is_paired_and_has_a_value_where_the_expert_finishes():
    def run(instance, policy, bound):
        status = "optimal" if bound == 100 else "time_limit"
        return Record(instance, policy, None, 0, status, 9, dual_bound=bound, root_bound=0.0, optimum=100.0)

    bounds = {"a": 97.0, "b": 85.0, "c": 37.0, "d": 85.0, "e": 85.0}
    records = [run(name, "done", 100.0) for name in bounds]
    records += [run(name, policy, bound) for name, bound in bounds.items() for policy in ("x", "twin")]
    records += [run("no bound", "done", 100.0), run("no bound", "x", None), run("no bound", "twin", None)]
    rows = summarise(records, ["done", "x", "twin"], "done")
    # The shifted gaps are 0.16 times 1/4, 1 or 4, and a draw's net count of the two extremes is within 3 either way.
    ends = [0.16 * 4 ** (count / 5) - 0.01 for count in (-3, 3)]
    assert [rows[1]["gap_difference"], *rows[1]["gap_difference_interval"]] == pytest.approx([0.15, *ends])
    assert [line[-1] for line in ratio_table(rows)[::2]] == ["gap difference [95%]", "15.0% [6.0%, 35.8%]"]
    done, _, twin = summarise(records, ["done", "x", "twin"], "x")
    assert done["gap_difference"] == pytest.approx(-0.15)
    assert twin["gap_difference_interval"] == [0, 0]


def summary_of(instances, factors, protocol="stock"):
    """Each policy takes these factors of the time and the nodes of relpscost, which spends 40% at the root."""
    records = [
        Record(
            str(i),
            name,
            None,
            0,
            "optimal",
            int(1e6 * nodes),
            int(1e6 * nodes),
            cpu_seconds=1e4 * time,
            root_seconds=4e3,
        )
        for name, of_instance in {"relpscost": lambda i: (1, 1), **factors}.items()
        for i in range(instances)
        for time, nodes in [of_instance(i)]
    ]
    settings = {"engine": "scip", "protocol": protocol, "scip_params": {}}
    rows = summarise(records, ["relpscost", *factors], "relpscost")
    return {"settings": settings, "expert": "relpscost", "policies": rows}


def test_the_verdict_puts_time_first_and_says_what_the_intervals_cannot_tell():
    factors = {"lean": lambda i: (0.92, 12.8), "slow": lambda i: (2, 0.5), "even": lambda i: (2 ** (i % 2 - 0.5),) * 2}
    summary = summary_of(6, factors)
    assert re.sub(r" \[.*?\]", "", verdict(summary)) == (
        "Under the stock protocol, against relpscost (SCIP's default): lean (0.92) is faster; slow (2.00) is slower; "
        "these runs cannot tell the CPU time of even (1.00) from it. In nodes, slow (0.50) has smaller trees; "
        "lean (12.80) has larger trees; these runs cannot tell the tree size of even (1.00) from it."
    )
    assert "could save more than 60%" in headroom(summary)
    assert verdict(summary_of(6, factors, "gasse")).startswith("Under the gasse protocol, against relpscost: lean")


def test_runs_that_contradict_each_other_are_named():
    agreeing = [
        Record("a", "x", None, 0, "optimal", objective=1e6),
        Record("a", "y", None, 0, "optimal", objective=1e6 + 0.5, objective_tolerance=1.0),
        Record("a", "y", None, 1, "time_limit", objective=2e6),
        Record("a", "y", 0.0, 0, "cutoff"),
        Record("b", "x", None, 0, "infeasible"),
        Record("b", "y", None, 0, "infeasible"),
    ]
    assert disputes(agreeing) == ""
    worse, solved = (
        Record("a", "z", None, 2, "optimal", objective=1000020),
        Record("b", "z", None, 0, "optimal", objective=3),
    )
    assert disputes([*agreeing, worse, solved]) == (
        "Finished runs report different optima on 2 of the instances. On a, x has 1000000 and z has 1000020."
    )
    assert disputes([*agreeing, solved]).endswith("On b, z has 3 and x finds no solution.")
    one_off = [Record("c", name, None, 0, "optimal", objective=1200089.0 + (name == "y")) for name in "xy"]
    assert disputes(one_off).endswith("On c, x has 1200089 and y has 1200090.")


@pytest.mark.parametrize("instances", [1, 4])
def test_fewer_than_five_instances_give_no_interval_and_no_verdict(instances):
    summary = summary_of(instances, {"lean": lambda i: (0.5, 0.5)})
    intervals = [value for row in summary["policies"] for key, value in row.items() if key.endswith("_interval")]
    assert intervals == [[None, None]] * len(intervals) != []
    assert "cannot tell which policy is faster" in verdict(summary)
    assert ratio_table(summary["policies"])[2][1] == "0.50"


def test_the_verdict_the_wins_and_the_tables_compare_fair_nodes():
    records = [
        Record(str(i), name, None, 0, "optimal", nodes, fair_nodes=fair, cpu_seconds=1.0)
        for i in range(5)
        for name, nodes, fair in (("eff-sb", 100_000, 100_000), ("relpscost", 69_000, 130_000))
    ]
    rows = summarise(records, ["eff-sb", "relpscost"], "eff-sb")
    summary = summary_of(5, {}) | {
        "expert": "eff-sb",
        "policies": rows,
        "sources": ["a"],
        "by_source": [],
        "by_primal_gap": [],
    }
    assert "In fair nodes, relpscost (1.30 [1.30, 1.30]) has larger trees" in verdict(summary)
    assert [row["wins"] for row in rows] == [5, 0]
    assert policy_table(rows)[2][1:3] == ["130000", "1.30 [1.30, 1.30]"]
    assert "130000 & 1.30" in as_latex(summary)
