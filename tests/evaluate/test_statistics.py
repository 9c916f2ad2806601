import numpy as np
import pytest

from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import paired_ratio, shifted_mean, summarise
from expertgen.evaluate.tables import ratio_table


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
        Record("a", "x", None, 0, "optimal", 301, **bounds),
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
    sizes = [300, 5_000, 70_000]
    records = [Record(str(n), "x", None, 0, "optimal", n, fair_nodes=4 * n, seconds=n) for n in sizes]
    records += [Record(str(n), "y", None, 0, "optimal", 2 * n, fair_nodes=2 * n, seconds=3 * n) for n in sizes]
    rows = summarise(records, ["x", "y"], "x")
    assert [rows[1]["seconds_ratio"], *rows[1]["seconds_ratio_interval"]] == pytest.approx([3, 3, 3], rel=0.01)
    assert [rows[1]["fair_ratio"], *rows[1]["fair_ratio_interval"]] == pytest.approx([0.5, 0.5, 0.5], rel=0.05)
    header, expert, other = ratio_table(rows)
    assert header == ["policy", "time ratio [95%]", "fair ratio [95%]"]
    assert (expert[1], other[1]) == ("1.00 [1.00, 1.00]", "3.00 [3.00, 3.00]")


def test_the_gap_difference_is_paired_and_has_a_value_where_the_expert_finishes():
    def run(instance, policy, bound):
        status = "optimal" if bound == 100 else "time_limit"
        return Record(instance, policy, None, 0, status, 9, dual_bound=bound, root_bound=0.0, optimum=100.0)

    bounds = {"a": 97.0, "b": 85.0, "c": 37.0}
    records = [run(name, "done", 100.0) for name in bounds]
    records += [run(name, policy, bound) for name, bound in bounds.items() for policy in ("x", "twin")]
    records += [run("no bound", "done", 100.0), run("no bound", "x", None), run("no bound", "twin", None)]
    rows = summarise(records, ["done", "x", "twin"], "done")
    assert [rows[1]["gap_difference"], *rows[1]["gap_difference_interval"]] == pytest.approx([0.15, 0.03, 0.63])
    assert [line[-1] for line in ratio_table(rows)[::2]] == ["gap difference [95%]", "15.0% [3.0%, 63.0%]"]
    done, _, twin = summarise(records, ["done", "x", "twin"], "x")
    assert done["gap_difference"] == pytest.approx(-0.15)
    assert twin["gap_difference_interval"] == [0, 0]
