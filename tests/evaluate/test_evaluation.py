import csv
import shutil
import tomllib

import numpy as np
import pytest
from support import BARE, KNAPSACK, PORTFOLIO, SHARED, needs_shared, solve

import expertgen
from expertgen.evaluate.reproduce import paper_nodes
from expertgen.evaluate.runs import Record
from expertgen.evaluate.statistics import paired_ratio, shifted_mean, summarise
from expertgen.problems.sources import parse_sources

TEXTBOOK = "--engine", "textbook", "--jobs", 1


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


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


def test_evaluate_reports_the_trees_of_unseen_instances_and_resumes(tmp_path, cli):
    arguments = "evaluate", KNAPSACK, "--policy", "pscost", "--policy", "def-sb", *TEXTBOOK, "--out", tmp_path
    first = cli.json(*arguments, "--count", 2)
    journal = tmp_path / "runs.jsonl"
    kept = journal.read_text()
    journal.write_text(kept + '{"key": "torn')
    result = cli.json(*arguments, "--count", 3)
    unseen = [parse_sources([KNAPSACK])[0].at(i, 0, "test").load() for i in range(3)]
    expected = [
        shifted_mean([solve(own, policy=name)["nodes"] for own in unseen], 100) for name in ("pscost", "def-sb")
    ]
    assert [row["nodes"] for row in result["policies"]] == pytest.approx(expected)
    assert [row["ratio"] for row in result["policies"]] == pytest.approx([expected[0] / expected[1], 1])
    assert (journal.read_text().startswith(kept), journal.read_text().count('"nodes"')) == (True, 6)
    assert [float(row["nodes"]) for row in rows_of(tmp_path / "summary.csv")] == pytest.approx(expected)
    assert cli.json(*arguments, "--count", 2) == first


def test_gaps_seeds_published_optima_and_the_gap_remaining(tmp_path, cli):
    (file,) = cli.json("instances", PORTFOLIO, "--out", tmp_path)["files"]
    best = solve(file)["objective"]
    (tmp_path / "my.solu").write_text(f"=opt= {file.rpartition('/')[2].removesuffix('.mps')} {best}\n")
    options = "--primal-gap", 0, "--primal-gap", 0.1, "--seeds", 2, "--node-limit", 5, "--solu", tmp_path / "my.solu"
    result = cli.json("evaluate", file, "--policy", "def-sb", *options, *TEXTBOOK, "--out", tmp_path / "out")
    info = solve(file, policy="def-sb", node_limit=5)
    assert result["policies"][0]["gap_remaining"] == pytest.approx(
        (best - info["dual_bound"]) / (best - info["root_bound"])
    )
    assert [(row["primal_gap"], row["seed"]) for row in rows_of(tmp_path / "out/runs.csv")] == [
        (g, s) for g in ("0.0", "0.1") for s in "01"
    ]
    assert [group["policies"][0]["solved"] for group in result["by_primal_gap"]] == [0, 0]


def test_fair_nodes_count_what_scips_strong_branching_hides(tmp_path):
    source = "cauctions:items=60,bids=250"
    ours, scips = expertgen.evaluate_policies(
        source, ["eff-sb", "relpscost"], tmp_path, count=2, scip_params=BARE, jobs=1
    )["policies"]
    assert ours["fair_nodes"] == ours["nodes"]
    assert scips["fair_nodes"] > scips["nodes"]


def test_users_text_stays_text_and_a_bad_file_is_skipped(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (file,) = cli.json("instances", KNAPSACK, "--out", "=files")["files"]
    shutil.move(file, "=files/<script>&.mps")
    (tmp_path / "=files/bad.lp").write_text("Dear reader")
    (tmp_path / "@$\\x<b>$.toml").write_text('rule = "def-sb"')
    result = cli.json("evaluate", "=files", "--policy", "@$\\x<b>$.toml", *TEXTBOOK, "--out", "out")
    page, row = (tmp_path / "out/report.html").read_text(), rows_of(tmp_path / "out/runs.csv")[0]
    assert (row["instance"], row["policy"]) == ("'=files/<script>&.mps", "'@$\\x<b>$.toml")
    assert "&lt;script&gt;&amp;" in page
    assert not any(part in page for part in ("<script", "<b>", "http:", "https:"))
    assert (result["instances"], "bad.lp" in result["faults"][0]) == (1, True)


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


def test_tune_improves_a_poor_rule_and_its_file_is_a_policy(tmp_path, cli):
    source, out = "knapsack-large:rows=25,cols=45,density=0.12", tmp_path / "rule.toml"
    result = cli.json(
        "tune", source, "--rule", "eff-sb", "--trials", 4, "--count", 6, "--primal-gap", 0, *TEXTBOOK, "--out", out
    )
    assert (result["kept"], tomllib.loads(out.read_text())["tuning"]["kept"]) == (True, True)
    held = [parse_sources([source])[0].at(i, 0, "holdout").load() for i in range(6)]
    sizes = [
        shifted_mean([solve(own, policy=rule, primal_gap=0)["nodes"] for own in held], 100) for rule in (out, "eff-sb")
    ]
    assert sizes[0] / sizes[1] == pytest.approx(result["held_out_ratio"], abs=1e-4)


def test_tune_tries_the_plain_product_whatever_its_trials_are(tmp_path, cli):
    source, out = "matching:nodes=150,edges=300", tmp_path / "rule.toml"
    result = cli.json("tune", source, "--trials", 1, "--count", 4, *TEXTBOOK, "--out", out)
    fit = [parse_sources([source])[0].at(i, 0, "tune").load() for i in range(4)]
    product, default = (
        shifted_mean([solve(own, policy=rule)["nodes"] for own in fit], 100) for rule in ("eff-sb", "pa-la-sb")
    )
    assert result["fitted_ratio"] == pytest.approx(product / default, abs=1e-4)
    assert product < default


def test_tune_keeps_the_default_where_nothing_is_gained(tmp_path, cli):
    out = tmp_path / "rule.toml"  # With one row there is one candidate, so all rules are equal.
    result = cli.json(
        "tune", "knapsack-medium:rows=1,cols=12,density=1", "--trials", 2, "--count", 3, *TEXTBOOK, "--out", out
    )
    assert not result["kept"]
    assert expertgen.load_policy(out).score == expertgen.load_policy("pa-la-sb").score
