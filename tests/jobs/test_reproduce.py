import pytest
from support import PORTFOLIO, SHARED, needs_shared, rows_of

from expertgen.evaluate.statistics import shifted_mean
from expertgen.jobs import miplib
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


@needs_shared
def test_miplib_files_are_prepared_and_stand_beside_the_papers_figures(tmp_path, cli):
    folder = SHARED / "instances/miplib2017"
    arguments = "reproduce", "--miplib", folder / "pk1.mps.gz", "--solu", folder / "optima.solu", "--rule", "pa-la-rb"
    arguments += "--primal-gap", 0.05, "--node-limit", 501, "--jobs", 1, "--out", tmp_path
    result = cli.json(*arguments)
    (base, rule), (mean,) = result["rows"], result["means"]
    assert [(row["rule"], row["nodes"], row["paper_gap_remaining"]) for row in (base, rule)] == [
        ("def-rb", 501, 89.6),
        ("pa-la-rb", 501, 88.3),
    ]
    assert mean["reduction"] == pytest.approx(base["gap_remaining"] - rule["gap_remaining"])
    assert mean["paper_reduction"] == pytest.approx(1.3)
    assert len(result["left_out"]["def-rb"]) == 43
    assert "pk1" in cli.json(*arguments, "--time-limit", 1e-6)["left_out"]["def-rb"]


def test_the_miplib_figures_give_the_papers_means():
    for rule, mean in (("def-sb", 907), ("def-rb", 943)):
        sizes = [figures[rule] for figures in miplib.PAPER.values() if isinstance(figures.get(rule), int)]
        sizes += [20_000] * (rule == "def-rb")  # neos-5188808-nattai, which only some of its runs solve
        assert shifted_mean(sizes, 100) == pytest.approx(mean, rel=0.01)
