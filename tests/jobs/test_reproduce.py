import pytest
from support import PORTFOLIO, SHARED, needs_shared, rows_of

from expertgen.jobs.reproduce import paper_nodes


@needs_shared
def test_the_papers_figures_are_the_published_ones():
    rows = [
        row
        for row in rows_of(SHARED / "paper/tree-sizes.csv")
        if row["family"] != "ALL" and row["rule"] != "eff-sb-best"
    ]
    assert [paper_nodes(r["family"], r["rule"], float(r["primal_gap"] or 0)) for r in rows] == [
        int(r["nodes"]) for r in rows
    ]


def test_reproduce_runs_a_subset_beside_the_paper_and_keeps_a_budget(tmp_path, cli):
    arguments = "reproduce", "--family", "matching", "--family", PORTFOLIO, "--rule", "eff-sb-37", "--rule", "eff-card"
    arguments += "--primal-gap", 0.05, "--count", 2, "--node-limit", 199, "--jobs", 1, "--out", tmp_path
    assert cli.json(*arguments, "--minutes", 0)["runs"] == 0
    result = cli.json(*arguments)
    base, rule, *smaller = result["rows"]
    assert (base["paper_nodes"], rule["paper_nodes"], [row["paper_nodes"] for row in smaller]) == (
        3545,
        2749,
        [None] * 3,
    )
    assert rule["reduction"] == pytest.approx(100 * (1 - rule["nodes"] / base["nodes"]))
    assert result["means"][0]["reduction"] == pytest.approx((rule["reduction"] + smaller[1]["reduction"]) / 2)
    assert cli.json(*arguments, "--minutes", 0) == result
    assert (tmp_path / "reductions.png").read_bytes().startswith(b"\x89PNG")
