import tomllib

import pytest
from support import TEXTBOOK, solve

import expertgen
from expertgen.evaluate.statistics import shifted_mean
from expertgen.problems.sources import parse_sources

pytestmark = pytest.mark.usefixtures("warm_workers")


def test_tune_improves_a_poor_rule_and_its_file_is_a_policy(tmp_path, cli):
    source, out = "knapsack-large:rows=20,cols=36,density=0.14", tmp_path / "rule.toml"
    options = "--rule", "eff-sb", "--trials", 1, "--rounds", 1, "--count", 4, "--primal-gap", 0, *TEXTBOOK
    result = cli.json("tune", source, *options, "--seed", 3, "--out", out)  # On this draw the value teacher wins.
    assert (result["kept"], tomllib.loads(out.read_text())["tuning"]["kept"]) == (True, True)
    assert (result["best"], result["lessons"] > 50) == ("value-sb", True)
    assert expertgen.load_policy(out).score.model != expertgen.load_policy("value-sb").score.model
    held = [parse_sources([source])[0].at(i, 3, "holdout").load() for i in range(4)]
    sizes = [
        shifted_mean([solve(own, policy=rule, primal_gap=0, seed=3)["nodes"] for own in held], 100)
        for rule in (out, "eff-sb")
    ]
    assert sizes[0] / sizes[1] == pytest.approx(result["held_out_ratio"], abs=1e-4)


def test_tune_tries_the_papers_rules_whatever_its_trials_are_and_resumes(tmp_path, cli):
    source, out = "cauctions:items=50,bids=200", tmp_path / "rule.toml"
    command = "tune", source, "--trials", 1, "--rounds", 0, "--count", 4, *TEXTBOOK, "--out", out
    result, journal = cli.json(*command), (tmp_path / "rule.runs/runs.jsonl").read_text()
    fit = [parse_sources([source])[0].at(i, 0, "tune").load() for i in range(4)]
    product, default = (
        shifted_mean([solve(own, policy=rule)["nodes"] for own in fit], 100) for rule in ("eff-sb", "pa-la-sb")
    )
    assert result["fitted_ratio"] <= product / default + 1e-4 < 1
    assert (cli.json(*command), (tmp_path / "rule.runs/runs.jsonl").read_text()) == (result, journal)


def test_tune_keeps_the_default_where_nothing_is_gained(tmp_path, cli):
    out = tmp_path / "rule.toml"  # With one row there is one candidate, so all rules are equal.
    result = cli.json(
        "tune",
        "knapsack-medium:rows=1,cols=12,density=1",
        "--trials",
        2,
        "--rounds",
        1,
        "--count",
        3,
        *TEXTBOOK,
        "--out",
        out,
    )
    assert not result["kept"]
    assert expertgen.load_policy(out).score == expertgen.load_policy("pa-la-sb").score
