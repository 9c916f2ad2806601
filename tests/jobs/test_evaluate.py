import json
import re
import shutil
import time

import pytest
from support import BARE, KNAPSACK, PORTFOLIO, TEXTBOOK, generate, rows_of, solve

import expertgen
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.evaluate.statistics import shifted_mean
from expertgen.problems.sources import parse_sources

pytestmark = pytest.mark.usefixtures("warm_workers")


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


def test_versions_are_recorded_and_runs_of_other_versions_are_repeated(tmp_path, cli):
    arguments = "evaluate", KNAPSACK, "--policy", "pscost", "--count", 1, *TEXTBOOK, "--out", tmp_path
    scip, journal = cli.json(*arguments)["versions"]["scip"], tmp_path / "runs.jsonl"
    assert f"scip {scip}" in (tmp_path / "report.html").read_text()
    journal.write_text(journal.read_text().replace(f'"scip": "{scip}"', '"scip": "9.0.0"'))
    assert "other versions" in cli(*arguments)[2]
    assert (cli(*arguments)[2], journal.read_text().count("\n")) == ("", 2)


def test_scips_own_rule_reports_its_progress():
    beats, settings = [], Settings(time_limit=2.0, scip_params=BARE)
    run_policy(
        expertgen.load_instance("portfolio"), expertgen.load_policy("relpscost"), settings, 0, lambda: beats.append(1)
    )
    assert beats


def test_the_table_fits_80_columns_and_a_skipped_file_is_no_failure(tmp_path, cli):
    (tmp_path / "good.mps").write_bytes(expertgen.load_instance(PORTFOLIO).text)
    (tmp_path / "bad.lp").write_text("Dear reader")
    (rule := tmp_path / "a-rule-with-a-long-name.toml").write_text('rule = "def-sb"')
    options = "--policy", rule, "--policy", "random", "--node-limit", 101, *TEXTBOOK, "--out", tmp_path / "out"
    lines = cli("evaluate", tmp_path, *options)[1].split("\n\n")[2].splitlines()
    assert (lines[1], "gap left" in lines[0], "failed" in lines[0]) == (str(rule), True, False)
    assert max(map(len, [lines[0], *lines[2:]])) <= 80
    assert re.search(r" \d+\.\d%$", lines[2])


def test_policies_take_turns_and_their_cpu_time_is_split(tmp_path, cli):
    options = "--policy", "scip:fullstrong", "--policy", "eff-sb", "--count", 2, "--jobs", 1, "--out", tmp_path
    bare = [word for pair in BARE.items() for word in ("--scip-param", "{}={}".format(*pair))]
    assert cli("evaluate", PORTFOLIO, *options, *bare)[1].startswith("Under the gasse protocol with your settings")
    ran = [json.loads(line)["value"] for line in (tmp_path / "runs.jsonl").read_text().splitlines()]
    assert [run["decisions"] > 0 for run in ran] == [False, True, True, False]
    for run in ran:
        assert min(run["root_seconds"], run["branching_seconds"]) > 0
        assert run["root_seconds"] + run["branching_seconds"] < run["cpu_seconds"]


def test_time_in_which_a_policy_sleeps_is_no_cpu_time():
    sleepy = expertgen.load_policy(lambda node: time.sleep(0.5) or node.candidates)
    result = run_policy(expertgen.load_instance(KNAPSACK), sleepy, Settings("textbook", node_limit=5), 0).result
    assert result.seconds - result.cpu_seconds > 0.9


def test_held_out_takes_the_test_split_and_the_files_that_were_never_visited(tmp_path, cli, caplog):
    files = cli.json("instances", KNAPSACK, "--count", 6, "--out", tmp_path / "files")["files"]
    generate(data := tmp_path / "data", tmp_path / "files", 3, episode_samples=1)
    learnt = {one.instance for split in ("train", "validation") for one in expertgen.open_dataset(data, split=split)}
    cli("evaluate", tmp_path / "files", "--policy", "pscost", "--held-out", data, *TEXTBOOK, "--out", tmp_path / "out")
    assert ({row["instance"] for row in rows_of(tmp_path / "out/runs.csv")}, len(learnt)) == (set(files) - learnt, 2)
    expertgen.train_student(data, tmp_path / "net.pt", epochs=1, jobs=1)
    assert "of 3 instances, the validation split has 1 and the test split has 1" in caplog.text
