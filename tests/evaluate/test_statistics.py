import numpy as np
import pytest

from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import paired_ratio, shifted_mean, summarise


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
