"""Stored work is reused only for the same code, and no two policies or sources of one call are mixed up."""

import importlib.util
import json
import os
import threading
from functools import partial

import numpy as np
import pytest
import sympy
from support import KNAPSACK, generate, knapsack_model

import expertgen
from expertgen.base.fingerprint import fingerprint

pytestmark = pytest.mark.usefixtures("warm_workers")

SOURCE = "def score(node):\n    return {sign} * node.distances.min(axis=1)\n"
SIGN = 1


def by_exec(sign, folder):
    exec(SOURCE.format(sign=sign), scope := {})
    return scope["score"]


def by_exec_of_a_class(sign, folder):
    exec(
        f"class Rule(Policy):\n scores = lambda self, node: {sign} * node.distances.min(1)",
        scope := {"Policy": expertgen.Policy},
    )
    return scope["Rule"]


def by_importlib(sign, folder):
    (path := folder / f"{sign}.py").write_text(SOURCE.format(sign=sign))
    spec = importlib.util.spec_from_file_location("candidate", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.score


def by_lambdify(sign, folder):
    formula = sympy.lambdify(x := sympy.Symbol("x"), sign * x, "numpy")
    return lambda node: formula(node.distances.min(axis=1))


def by_rewriting_a_file(sign, folder):
    (folder / "candidate.py").write_text(SOURCE.format(sign=f"{sign:+}"))
    return expertgen.load_policy(f"{folder}/candidate.py:score")


def by_a_global(sign, folder):
    global SIGN
    SIGN = sign
    return _with_gains


def _with_gains(node, gains):
    return SIGN * node.distances.min(axis=1)


def by_a_file_that_it_opens(sign, folder):
    (folder / "sign-1.txt").write_text(str(sign))
    return lambda node: np.loadtxt(f"{folder}/sign-{1}.txt") * node.distances.min(axis=1)


MADE = [by_exec, by_exec_of_a_class, by_importlib, by_lambdify, by_rewriting_a_file]


def nodes(policies, out):
    result = expertgen.evaluate_policies(KNAPSACK, policies, out, count=1, engine="textbook", jobs=1)
    return [round(row["nodes"]) for row in result["policies"]]


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    found = nodes(["most-fractional", lambda node: -node.distances.min(axis=1)], tmp_path_factory.mktemp("right"))
    assert found[0] != found[1]
    return found


@pytest.mark.parametrize("made", MADE)
def test_generated_functions_get_their_own_trees(made, right, tmp_path):
    assert nodes({"most": made(1, tmp_path), "least": made(-1, tmp_path)}, tmp_path / "runs") == right


@pytest.mark.parametrize("made", [*MADE, by_a_global, by_a_file_that_it_opens])
def test_other_code_is_run_again_and_extends_no_dataset_and_the_same_code_does(made, right, tmp_path):
    out, journal = tmp_path / "runs", tmp_path / "runs/runs.jsonl"
    assert [nodes({"rule": made(sign, tmp_path)}, out)[0] for sign in (1, -1, -1)] == [*right, right[1]]
    assert len(journal.read_text().splitlines()) == 2
    for samples in (2, 3):
        assert generate(tmp_path / "data", samples=samples, expert=made(1, tmp_path))["samples"] == samples
    with pytest.raises(expertgen.InputError, match=r"code and state|has changed since: \S+sign-1.txt"):
        generate(tmp_path / "data", samples=4, expert=made(-1, tmp_path))


def test_a_policy_that_writes_a_log_resumes(tmp_path):
    log = str(tmp_path / "log.txt")

    def noting(node):
        with open(log, "a") as stream:
            stream.write("decided\n")
        return node.candidates

    assert [generate(tmp_path / "data", samples=count, expert=noting)["samples"] for count in (2, 14, 30)] == [
        2,
        14,
        30,
    ]


def test_equal_policies_of_one_call_have_runs_of_their_own(tmp_path):
    nodes({"a": "random", "b": "random"}, tmp_path)
    assert len({json.loads(line)["key"] for line in (tmp_path / "runs.jsonl").read_text().splitlines()}) == 2


def test_hidden_state_and_the_environment_count_and_a_lock_does_not(monkeypatch):
    def holding(value):
        return fingerprint(lambda node: value).digest

    assert holding(threading.Lock()) == holding(threading.Lock())
    assert holding(session := (x for x in "ab")) != holding(session)
    digests = set()
    for value in "122":
        monkeypatch.setenv("WEIGHT", value)
        digests.add(fingerprint(lambda node: os.environ["WEIGHT"]).digest)
    assert len(digests) == 2


def test_an_error_has_the_name_that_the_user_gave(tmp_path):
    for broken in (lambda node: 1 / 0, lambda: 0):
        with pytest.raises(expertgen.InputError, match="the policy my idea "):
            nodes({"my idea": broken}, tmp_path)


def test_two_sizes_of_one_generator_have_a_block_each(tmp_path):
    sources = [partial(knapsack_model, items=8), partial(knapsack_model, items=12), *[partial(knapsack_model)] * 2]
    result = expertgen.evaluate_policies(sources, "pscost", tmp_path, count=1, engine="textbook", jobs=1)
    titles = ["knapsack_model:items=8", "knapsack_model:items=12", "knapsack_model", "knapsack_model (2)"]
    assert [(block["source"], block["policies"][0]["runs"]) for block in result["by_source"]] == [
        (t, 1) for t in titles
    ]


def test_the_epoch_of_a_generators_dataset_is_chosen_by_trees(tmp_path):
    generate(tmp_path / "data", knapsack_model, samples=80, episode_samples=5)
    result = expertgen.train_student(tmp_path / "data", tmp_path / "net.pt", epochs=2, validation_trees=1, jobs=1)
    assert len(result["validation_nodes"]) == 2
    assert min(result["validation_nodes"].values()) > 1


def test_a_refusal_shows_the_place_where_long_settings_differ(tmp_path):
    def first(node, gains):
        """A long description, which both functions have, and which is more than a message would show of either."""
        return 1234 * gains[:, 0]

    generate(tmp_path, samples=2, expert=first)
    manifest = tmp_path / "dataset.json"
    manifest.write_text(manifest.read_text().replace("1234 *", "4321 *"))
    with pytest.raises(expertgen.InputError, match=r"source is ….*4321 \*.* there and ….*1234 \*"):
        generate(tmp_path, samples=3, expert=first)
