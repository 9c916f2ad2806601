"""`improve` as a user runs it, and its results wherever a policy goes."""

import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from support import (
    BARE,
    KNAPSACK,
    PORTFOLIO,
    ROOT,
    TEXTBOOK,
    budgets,
    generate,
    knapsack_model,
    optimum_of,
    solve,
    walk,
)

import expertgen
from expertgen.experts.rules import name_of
from expertgen.jobs import improve_run

pytestmark = pytest.mark.usefixtures("warm_workers")

SEARCH = {"engine": "textbook", "primal_gap": 0.0, "jobs": 1}
LOTS = "lot-sizing:periods=12"


def improve(source, policy, out, **options):
    usual = {"decisions": 1500, "count": 12, "parameters": {"batch": 360}}
    return expertgen.improve_policy(source, policy, out, **usual | SEARCH | options)


def content_of(path):
    return json.loads(zipfile.ZipFile(path).read("policy.json"))


@pytest.fixture(scope="module")
def teacher(tmp_path_factory):
    """Of a rule that is poor on purpose, so that little training gains much."""
    path = tmp_path_factory.mktemp("improved") / "teacher.pt"
    return path, improve(KNAPSACK, "eff-sb:a_min=0,a_max=0", path, decisions=6000, count=24)


def test_a_teacher_gains_on_instances_that_it_has_not_seen(teacher, tmp_path):
    path, result = teacher
    assert (result["kept"], result["held_out_instances"], result["ratio_interval"][1] < 1) == (True, 12, True)
    assert path.with_suffix(".curves.png").read_bytes().startswith(b"\x89PNG")
    report = expertgen.evaluate_policies(KNAPSACK, ["eff-sb:a_min=0,a_max=0", path], tmp_path, count=10, **SEARCH)
    assert report["policies"][1]["ratio_interval"][1] < 0.9
    assert solve(KNAPSACK, policy=path)["objective"] == pytest.approx(optimum_of(KNAPSACK))


def test_it_names_the_instances_that_it_has_seen(teacher):
    seen = expertgen.load_policy(teacher[0]).seen
    assert [expertgen.load_instance(KNAPSACK, index).hash[:12] in seen for index in (0, 23, 24)] == [True, True, False]


@pytest.mark.parametrize("search", [{}, {"engine": "scip", "scip_params": BARE}], ids=["textbook", "scip"])
def test_a_teachers_labels_follow_from_what_a_sample_stores(teacher, search, cli, tmp_path):
    made = generate(tmp_path / "data", expert=teacher[0], **search)
    assert cli.json("inspect", tmp_path / "data", "--verify")["verified"]
    plain = cli.json("relabel", tmp_path / "data", "--expert", "eff-sb", "--out", tmp_path / "plain")
    again = cli.json("relabel", tmp_path / "plain", "--expert", teacher[0], "--out", tmp_path / "again")
    assert plain["digest"] != made["digest"] == again["digest"]


def test_verify_finds_scores_that_are_not_the_teachers(teacher, cli, tmp_path, monkeypatch):
    generate(tmp_path / "data", expert=teacher[0], samples=12)
    monkeypatch.setattr("expertgen.experts.corrected.SHARPNESS", 3.0)
    assert "the scores are not the expert's" in "".join(cli("inspect", tmp_path / "data", "--verify")[1:])


def test_a_teachers_student_can_be_improved_and_loads_without_torch(teacher, tmp_path, monkeypatch):
    generate(tmp_path / "data", expert=teacher[0], samples=48, primal_gap=0.0)
    expertgen.train_student(tmp_path / "data", tmp_path / "student.pt", epochs=1, validation_trees=0)
    monkeypatch.setattr("expertgen.evaluate.gain._CONFIDENCE", 0.0)
    out = tmp_path / "better.pt"
    assert improve(KNAPSACK, tmp_path / "student.pt", out, decisions=700)["has_scorer"]
    nodes = solve(KNAPSACK, policy=out)["nodes"]
    assert solve(KNAPSACK, policy=f"{out}:verify=3")["objective"] == pytest.approx(optimum_of(KNAPSACK))
    script = "import sys; sys.modules['torch'] = None; from expertgen.cli import main; main()"
    line = [sys.executable, "-c", script, "solve", KNAPSACK, "--policy", out, "--engine", "textbook", "--json"]
    assert json.loads(subprocess.run(line, capture_output=True, check=True).stdout)["nodes"] == nodes
    assert expertgen.train_student(tmp_path / "data", tmp_path / "on.pt", init=out, epochs=1, validation_trees=0)[
        "init"
    ]


def test_small_beats_pseudocosts_and_can_be_improved_further(tmp_path):
    first = improve(LOTS, "small", tmp_path / "small.pt", decisions=8000, count=24)
    assert (first["kept"], first["against"]) == (True, "pscost")
    second = improve(LOTS, tmp_path / "small.pt", tmp_path / "more.pt", decisions=400)
    assert second["has_scorer"]
    assert second["ratio"] == pytest.approx(1, abs=0.15)


def test_a_seed_gives_one_result_with_any_jobs_and_after_a_kill(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("expertgen.evaluate.gain._CONFIDENCE", 0.0)
    monkeypatch.setattr(improve_run, "_SAVE_SECONDS", 0.0)

    def kill(done, _total):
        if done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        improve(KNAPSACK, "eff-sb", tmp_path / "killed.pt", progress=kill)
    roots = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed.runs/root-*")}
    improve(KNAPSACK, "eff-sb", tmp_path / "killed.pt")
    assert "resuming after" in caplog.text
    assert {path: path.stat().st_mtime_ns for path in roots} == roots != {}
    improve(KNAPSACK, "eff-sb", tmp_path / "whole.pt", jobs=2)
    improve(KNAPSACK, "eff-sb", tmp_path / "other.pt", seed=1)
    assert (tmp_path / "killed.pt").read_bytes() == (tmp_path / "whole.pt").read_bytes()
    assert content_of(tmp_path / "other.pt")["scorer"] != content_of(tmp_path / "whole.pt")["scorer"]


@pytest.mark.parametrize("rule", ["pa-la-sb", "lookahead-sb:discount=0.3", "fitted:general", "def-rb:reliability=inf"])
def test_without_a_gain_it_says_so_and_the_file_is_the_policy(rule, cli, tmp_path):
    options = "--decisions", 100, "--count", 4, "--param", "learning_rate=0,batch=60", "--primal-gap", 0, *TEXTBOOK
    code, out, _ = cli("improve", KNAPSACK, "--policy", rule, *options, "--out", path := tmp_path / "same.pt")
    assert (code, "Nothing was gained" in out) == (0, True)
    assert expertgen.load_policy(path).describe() == expertgen.load_policy(rule).describe()


def test_quick_remembers_a_series_and_keeps_the_optimum(tmp_path, monkeypatch):
    monkeypatch.setattr("expertgen.evaluate.gain._CONFIDENCE", 0.0)
    search = {"engine": "scip", "primal_gap": None, "scip_params": BARE}
    result = improve(budgets, "quick", path := tmp_path / "quick.pt", decisions=600, count=8, **search)
    assert (result["measure"], result["remembered"]) == ("cpu_seconds", 30)
    assert expertgen.load_policy(f"{path}:memory=false").memory is None
    assert expertgen.load_policy(f"{path}:fast=true").identity() == expertgen.load_policy(path).identity()
    attached, plain = (budgets(np.random.default_rng(1)) for _ in range(2))
    attachment = expertgen.attach(attached, path)
    for model in (attached, plain):
        model.setParams(BARE)
        model.optimize()
    assert (attachment.decisions > 0, attached.getObjVal()) == (True, pytest.approx(plain.getObjVal()))


def test_a_generator_whose_data_has_changed_gets_new_roots(tmp_path):
    def generator(rng):
        return knapsack_model(rng, int((tmp_path / "items.txt").read_text()))

    def seen(items):
        (tmp_path / "items.txt").write_text(str(items))
        improve(generator, "eff-sb", tmp_path / "own.pt", decisions=50, count=4, primal_gap=None)
        return expertgen.load_policy(tmp_path / "own.pt").seen

    first = seen(12)
    assert (seen(12), seen(14) & first, len(first)) == (first, set(), 5)


def test_one_file_is_enough_and_the_verdict_says_that_it_was_seen(cli, tmp_path):
    cli.json("instances", PORTFOLIO, "--count", 1, "--out", tmp_path / "one")
    options = "--decisions", 300, "--param", "batch=120", "--primal-gap", 0, *TEXTBOOK
    code, out, _ = cli("improve", tmp_path / "one", "--policy", "eff-sb", *options, "--out", tmp_path / "one.pt")
    assert (code, "the one instance, which it was trained on" in " ".join(out.split())) == (0, True)


def test_trees_that_are_too_large_get_a_nearer_cutoff(tmp_path, monkeypatch):
    monkeypatch.setattr("expertgen.jobs.improve._NEAR", 10)
    result = improve("knapsack-small", "eff-sb", tmp_path / "near.pt", decisions=300, count=4)
    assert (result["nearer_cutoffs"], result["unfinished"]) == (2, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["setcover:rows=3,cols=3,density=1", "--policy", "eff-sb", "--count", 3], "never branch"),
        ([KNAPSACK, "--policy", "random"], "improve takes a strong branching rule"),
        ([KNAPSACK, "--policy", "pretrained:general:verify=5"], "without verify"),
        ([KNAPSACK, "--policy", "quick"], "needs --engine scip"),
        ([KNAPSACK, "--policy", "small", "--minutes", 0], "--minutes must be positive"),
        ([KNAPSACK, "--policy", "small", "--param", "width=40"], "multiple of 32"),
    ],
)
def test_bad_input_is_refused(arguments, message, cli, tmp_path):
    assert message in cli.refuses("improve", *arguments, *TEXTBOOK, "--out", tmp_path / "out.pt")
    assert not (tmp_path / "out.pt").exists()


def test_it_does_not_replace_the_checkpoint_that_it_improves(cli, tmp_path):
    path = shutil.copy(expertgen.base.shipped.shipped("pretrained")["general"], tmp_path / "student.pt")
    assert "--overwrite" in cli.refuses("improve", KNAPSACK, "--policy", path, *TEXTBOOK, "--out", path)


def test_a_file_of_format_1_still_gives_its_scores():
    policy, fixtures = expertgen.load_policy(ROOT / "tests/fixtures/improved-v1.pt"), ROOT / "tests/fixtures"
    scores = np.concatenate([policy.scores(sample.state) for sample in expertgen.open_dataset(fixtures / "dataset-v1")])
    np.testing.assert_allclose(scores, json.loads((fixtures / "expected-improved-v1.json").read_text()), atol=1e-3)


def test_a_shipped_teacher_is_named_in_its_datasets_and_beats_its_rule(tmp_path):
    assert (
        name_of(generate(tmp_path / "data", samples=2, expert="improved:knapsack-small")["settings"]["expert"])
        == "improved:knapsack-small"
    )
    policies = ["pa-la-sb", "improved:knapsack-small"]
    report = expertgen.evaluate_policies("knapsack-small", policies, tmp_path / "runs", count=6, **SEARCH)
    assert report["policies"][1]["ratio"] < 0.85


def test_a_damaged_file_is_refused_or_unharmed(teacher, tmp_path):
    raw, random = teacher[0].read_bytes(), np.random.RandomState(0)
    node, refused = walk(KNAPSACK, limit=1)[0], 0
    for place in [*random.randint(len(raw), size=30), *range(0, 50, 3), *range(len(raw) - 80, len(raw), 3)]:
        for damaged in (raw[:place], raw[:place] + bytes([raw[place] ^ 0x55]) + raw[place + 1 :]):
            (tmp_path / "damaged.pt").write_bytes(damaged)
            try:
                scores = expertgen.load_policy(tmp_path / "damaged.pt").scores(node)
            except expertgen.InputError:
                refused += 1
            else:
                assert scores.tolist() == expertgen.load_policy(teacher[0]).scores(node).tolist()
    assert refused > 100
