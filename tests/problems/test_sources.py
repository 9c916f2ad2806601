"""One contract for every kind of source, and what is particular to a user's models."""

import itertools
import random
from functools import partial

import numpy as np
import pytest
from support import KNAPSACK, TEXTBOOK, NoNeighbours, generate, knapsack_model, optimum_of, rows_of, solve

import expertgen
import expertgen.ecole as ecole
from expertgen.problems.sources import parse_sources

pytestmark = pytest.mark.usefixtures("warm_workers")


def model():
    return knapsack_model(np.random.default_rng(0))


KINDS = {
    "family": lambda folder: KNAPSACK,
    "file": lambda folder: min(folder.glob("*.mps")),
    "folder": lambda folder: folder,
    "model": lambda folder: model(),
    "ecole model": lambda folder: ecole.scip.Model.from_pyscipopt(model()),
    "instance": lambda folder: expertgen.load_instance(KNAPSACK, 5),
    "function": lambda folder: knapsack_model,
    "partial": lambda folder: partial(knapsack_model, items=12),
    "named function": lambda folder: f"{folder}/problem.py:make",
    "ecole generator": lambda folder: ecole.instance.CombinatorialAuctionGenerator(n_items=30, n_bids=100),
    "ecole's files": lambda folder: ecole.instance.FileGenerator(folder),
}


@pytest.fixture
def files(tmp_path, cli):
    (tmp_path / "files").mkdir()
    for index in range(2):
        (tmp_path / f"files/{index}.mps").write_bytes(expertgen.load_instance(KNAPSACK, index).text)
    (tmp_path / "files/problem.py").write_text(
        "from support import knapsack_model\nmake = lambda rng: knapsack_model(rng)\n"
    )
    return tmp_path / "files"


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_source_keeps_the_contract(kind, files, tmp_path):
    def source():
        return KINDS[kind](files)

    whole = generate(tmp_path / "whole", source(), 12, episode_samples=4, jobs=2)
    generate(tmp_path / "resumed", source(), 5, episode_samples=4)
    assert generate(tmp_path / "resumed", source(), 12, episode_samples=4)["digest"] == whole["digest"]

    expertgen.evaluate_policies(source(), "pscost", tmp_path / "runs", engine="textbook", count=2, jobs=1)
    runs, first = rows_of(tmp_path / "runs/runs.csv"), parse_sources([source()])[0]
    assert float(runs[0]["objective"]) == pytest.approx(optimum_of(first.at(0, 0, "test").load()))
    trained = {episode.instance_hash for episode in expertgen.open_dataset(tmp_path / "whole").episodes}
    tested = {run["instance_hash"] for run in runs}
    if first.fixed:
        assert tested == trained
    else:
        assert (len(trained) > 2, len(tested), tested & trained) == (True, 2, set())


def test_a_model_keeps_its_optimum_and_every_digit_also_once_solved():
    mine = model()
    before = expertgen.load_instance(mine)
    assert before.problem.lp.cost.tolist() == [-variable.getObj() for variable in mine.getVars()]
    mine.optimize()
    assert solve(before)["objective"] == pytest.approx(mine.getObjVal())
    assert expertgen.load_instance(mine).hash == before.hash


def test_a_model_that_is_not_linear_runs_on_scip():
    mine = model()
    mine.addConsSOS1(mine.getVars()[:9])
    instance = expertgen.load_instance(mine)
    mine.optimize()
    assert solve(instance, "scip")["objective"] == pytest.approx(mine.getObjVal())
    assert mine.getObjVal() < optimum_of(model()) - 1
    with pytest.raises(expertgen.InputError, match="SOS"):
        solve(instance)


def test_python_plugins_are_refused_and_settings_are_named(tmp_path, caplog):
    def make(rng):
        NoNeighbours(mine := knapsack_model(rng))
        return mine

    for source in (make, make(np.random.default_rng(0))):
        with pytest.raises(expertgen.InputError, match=r"constraint handler 'no-neighbours'.*attach"):
            generate(tmp_path, source)
    (mine := model()).setParam("limits/gap", 0.1)
    expertgen.load_instance(mine)
    assert "without the parameter limits/gap" in caplog.text


def test_a_generator_must_follow_our_streams(tmp_path, caplog):
    calls = itertools.count()
    with pytest.raises(expertgen.InputError, match="two different models"):
        generate(tmp_path, lambda rng: knapsack_model(np.random.default_rng(next(calls))))
    generate(tmp_path, lambda rng: knapsack_model(np.random.default_rng(3)), 1)
    assert "one model for two seeds" in caplog.text

    def from_globals(rng):
        return knapsack_model(np.random.default_rng([random.getrandbits(30), np.random.randint(99)]))

    state = random.getstate()
    hashes = [expertgen.load_instance(from_globals, index).hash for index in (0, 0, 1)]
    assert (hashes[0] == hashes[1] != hashes[2], random.getstate() == state) == (True, True)


def test_an_edited_generator_extends_no_dataset(tmp_path):
    generate(tmp_path, partial(knapsack_model, items=12), 2)
    with pytest.raises(expertgen.InputError, match="other settings"):
        generate(tmp_path, partial(knapsack_model, items=13), 4)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda rng: None, "returned a NoneType"),
        (lambda: None, "TypeError"),
        (iter([]), "cannot be a list_iterator"),
        ({"rows": "x" * 999}, "cannot be a dict"),
    ],
)
def test_what_is_no_source_is_refused_in_a_short_line(source, cause, tmp_path):
    with pytest.raises(expertgen.InputError, match=cause) as caught:
        generate(tmp_path, source)
    assert len(str(caught.value)) < 250


def test_held_out_files_are_those_of_the_test_split(tmp_path, cli):
    cli.json("instances", KNAPSACK, "--count", 8, "--out", tmp_path / "files")
    generate(tmp_path / "data", tmp_path / "files", 16, episode_samples=2)
    options = "--held-out", tmp_path / "data", "--policy", "pscost", *TEXTBOOK, "--out", tmp_path / "runs"
    cli.json("evaluate", tmp_path / "files", *options)
    testing = {sample.instance for sample in expertgen.open_dataset(tmp_path / "data", split="test")}
    assert {run["instance"] for run in rows_of(tmp_path / "runs/runs.csv")} == testing
    assert "among files" in cli.refuses("evaluate", KNAPSACK, *options)


def test_instances_are_the_same_with_any_number_of_jobs(tmp_path, cli):
    for jobs in (1, 2):
        cli.json("instances", KNAPSACK, "--count", 4, "--jobs", jobs, "--out", tmp_path / str(jobs))
    one, two = ({path.name: path.read_bytes() for path in (tmp_path / name).glob("*.mps")} for name in "12")
    assert (one, len(set(one.values()))) == (two, 4)
