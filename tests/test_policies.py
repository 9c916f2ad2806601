"""One contract for every kind of policy, and what is particular to a user's."""

import os
import pickle
import subprocess
import sys
from functools import partial

import cloudpickle
import numpy as np
import pytest
from support import BARE, PORTFOLIO, ROOT, assert_gains, generate, optimum_of, rows_of, scipy_gains, solve, walk

import expertgen
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy

pytestmark = pytest.mark.usefixtures("warm_workers")

MINE = """
import numpy as np
import torch
from helper import WEIGHT

import expertgen


def fractional(node):
    return WEIGHT * node.distances.min(axis=1)


def product(node, gains):
    return np.clip(gains, 1e-6, 1e6).prod(axis=1)


class Dice(expertgen.Policy):
    def reset(self, seed):
        self.random = np.random.default_rng(seed)

    def scores(self, node):
        return self.random.random(len(node.candidates))


class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(19, 1)

    def forward(self, rows, ends, values, variables):
        return self.layer(variables)
"""


class Fractional(expertgen.Policy):
    def __init__(self, power=1.0):
        self.power = power

    def scores(self, node):
        return expertgen.features_of(node).candidate_features[:, 1] ** self.power


def weighted(node, weight=0.5):
    return list(node.distances @ [weight, 1 - weight])


KINDS = {
    "rule": "eff-sb:a_min=0.2",
    "reliability rule": "def-rb",
    "baseline": "random",
    "default of scip": "relpscost",
    "rule of scip": "scip:mostinf",
    "rule file": "{folder}/rule.toml",
    "fitted": "fitted:matching:eta=0.2",
    "pretrained": "pretrained:setcover:verify=2",
    "fast": "pretrained:setcover:fast=true,subtree=0",
    "checkpoint": str(ROOT / "tests/fixtures/reference-v1.pt"),
    "user's network": "{folder}/net.pt:architecture={folder}/mine.py:Net",
    "named function": "{folder}/mine.py:fractional",
    "named function of gains": "{folder}/mine.py:product",
    "named class": "{folder}/mine.py:Dice",
    "function": weighted,
    "partial": partial(weighted, weight=0.3),
    "class": Fractional,
    "instance": Fractional(2.0),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, reference):
    folder = tmp_path_factory.mktemp("policies")
    (folder / "mine.py").write_text(MINE)
    (folder / "helper.py").write_text("WEIGHT = 2.0\n")
    (folder / "rule.toml").write_text('rule = "la-sb"\n')
    expertgen.train_student(reference[0], folder / "net.pt", architecture=f"{folder}/mine.py:Net", epochs=1)
    return folder


@pytest.fixture(scope="module")
def given(folder):
    return {kind: text.format(folder=folder) if isinstance(text, str) else text for kind, text in KINDS.items()}


@pytest.fixture(scope="module")
def evaluated(given, folder):
    policies = [expertgen.load_policy(policy) for policy in given.values()]
    for kind, policy in zip(given, policies, strict=True):
        policy.name = policy.name if policy.needs.native else kind
    model = expertgen.load_instance(PORTFOLIO)
    expertgen.evaluate_policies(model, policies, folder / "runs", scip_params=BARE, jobs=1)
    return dict(zip(given, rows_of(folder / "runs/runs.csv"), strict=True))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_policy_keeps_the_contract(kind, given, evaluated, tmp_path):
    policy, best = expertgen.load_policy(given[kind]), pytest.approx(optimum_of(PORTFOLIO))
    assert isinstance(policy, expertgen.Policy)
    assert policy.identity() == pickle.loads(cloudpickle.dumps(policy)).identity()

    policy.reset(0)
    stepped = solve(PORTFOLIO, "scip", policy, scip_params=BARE)
    assert (stepped["objective"], float(evaluated[kind]["objective"])) == (best, best)
    if kind == "fast":  # An environment takes its choices alone, without the reductions.
        assert stepped["nodes"] > int(evaluated[kind]["nodes"]) > 1
    else:
        assert stepped["nodes"] == int(evaluated[kind]["nodes"]) > 1

    with expertgen.load_instance(PORTFOLIO).opened() as model:
        model.setParams(BARE)
        attachment = expertgen.attach(model, policy)
        model.optimize()
        assert (model.getObjVal(), attachment.decisions > 0) == (best, True)

    options = {"engine": "scip", "scip_params": BARE, "samples": 4, "explore": policy}
    if policy.needs.native:
        generate(tmp_path, PORTFOLIO, **options)
        assert {sample.action for sample in expertgen.open_dataset(tmp_path)} == {-1}
        with pytest.raises(expertgen.InputError, match="no scores"):
            generate(tmp_path, PORTFOLIO, expert=policy, **options)
        return
    generate(tmp_path, PORTFOLIO, expert=policy, **options)
    dataset = expertgen.open_dataset(tmp_path)
    sample = dataset[0]
    policy.reset(dataset.episodes[0].seed)
    assert sample.scores == pytest.approx(policy.scores(sample.state), rel=1e-4, abs=1e-5)
    assert sample.action in sample.candidates
    assert_gains(sample.lp_gains, scipy_gains(sample.state), sample.state)


def test_scips_rules_build_their_own_trees_and_have_fair_counts(evaluated):
    assert evaluated["rule of scip"]["nodes"] != evaluated["default of scip"]["nodes"]
    info = solve(PORTFOLIO, "scip", "scip:fullstrong", scip_params=BARE)
    assert info["fair_nodes"] > info["nodes"]
    with pytest.raises(expertgen.InputError, match="did you mean 'mostinf'"):
        expertgen.load_policy("scip:mostinff")


def test_a_users_rule_builds_the_built_ins_tree_and_no_lp_is_solved_for_it(monkeypatch):
    monkeypatch.delattr("expertgen.strong.oracle.kernel")
    monkeypatch.delattr("expertgen.strong.oracle.Solver")
    rules = "most-fractional", lambda node: node.distances.min(axis=1), Fractional
    instance, settings = expertgen.load_instance(PORTFOLIO), Settings(scip_params=BARE)
    runs = [run_policy(instance, expertgen.load_policy(rule), settings, 0) for rule in rules]
    assert runs[0].result.nodes == runs[1].result.nodes > 5
    assert runs[1].feature_seconds == 0 < runs[2].feature_seconds


def test_leaves_are_counted_on_request_and_never_read_as_zero():
    seen = []

    def curious(node):
        seen.append(expertgen.features_of(node).tree_features)
        return np.full(len(node.candidates), sum(node.leaves.counts(node.tree_size)))

    instance, settings = expertgen.load_instance(PORTFOLIO), Settings(scip_params=BARE)
    with pytest.raises(expertgen.InputError, match="needs_leaves"):
        run_policy(instance, expertgen.load_policy(curious), settings, 0)
    curious.needs_leaves = True
    run_policy(instance, expertgen.load_policy(curious), settings, 0)
    assert (np.isnan(seen[0]).sum(), seen[-1][6:].sum() > 0) == (8, True)


def test_features_and_gains_of_a_node_are_those_of_its_sample(reference):
    for sample in expertgen.open_dataset(reference[0])[5::11]:
        features = expertgen.features_of(sample.state)
        for name in features._fields[1:]:
            np.testing.assert_array_equal(getattr(features, name), getattr(sample, name))
        assert_gains(expertgen.gains_of(sample.state), scipy_gains(sample.state), sample.state)
        assert_gains(expertgen.gains_of(sample.state, [-1, 0, 0]), sample.lp_gains[[-1, 0, 0]], sample.state)
    with pytest.raises(expertgen.InputError, match="positions"):
        expertgen.gains_of(sample.state, [len(sample.candidates)])


def test_a_policy_that_changes_its_node_changes_no_gain():
    def vandal(node):
        node.lp.cost[:], node.upper[:] = 0, 0
        return expertgen.gains_of(node)[:, 0]

    (node,) = walk(PORTFOLIO, limit=1)
    expected = scipy_gains(node)
    assert_gains(expertgen.load_policy(vandal).scores(node), expected[:, 0], node)
    assert_gains(expertgen.gains_of(node), expected, node)


def test_changed_state_is_run_again_and_extends_no_dataset(tmp_path):
    policy, options = Fractional(), {"engine": "textbook", "count": 1, "jobs": 1}
    generate(tmp_path / "data", samples=3, expert=policy)
    assert generate(tmp_path / "data", samples=5, expert=Fractional())["samples"] == 5
    before = expertgen.evaluate_policies(PORTFOLIO, policy, tmp_path / "runs", **options)
    policy.power = -1.0
    after = expertgen.evaluate_policies(PORTFOLIO, policy, tmp_path / "runs", **options)
    assert before["policies"][0]["nodes"] != after["policies"][0]["nodes"]
    with pytest.raises(expertgen.InputError, match="code and state"):
        generate(tmp_path / "data", samples=7, expert=policy)


def test_the_fingerprint_is_equal_in_every_process_and_follows_code_but_not_comments(tmp_path):
    def described(code, helper, hash_seed):
        (tmp_path / "rule.py").write_text(f"import helper\ndef f(node):\n    return {code}\n")
        (tmp_path / "helper.py").write_text(f"NAMES = {{'a', 'b', 'c', {helper}}}\n")
        program = "import expertgen; print(expertgen.load_policy('rule.py:f').describe())"
        environment = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
        return subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path, env=environment)

    first = described("helper.NAMES", 1, 1)
    assert described("helper.NAMES  # a comment", 1, 2) == first
    assert first not in (described("helper.NAMES", 2, 1), described("[helper.NAMES]", 1, 1))


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda: 0, r"must take \(node\)"),
        (expertgen.Policy(), "defines no scores"),
        (dict, "subclass"),
        (3, "not a int"),
        ("pretrained:setcovr", "did you mean 'setcover'"),
        ("{folder}/net.pt", "name its network again"),
        ("{folder}/mine.py", "name a function"),
        ("pretrained:setcover:architecture={folder}/mine.py:Net", "our tableau network"),
    ],
)
def test_what_is_no_policy_is_refused(policy, cause, folder):
    with pytest.raises(expertgen.InputError, match=cause):
        expertgen.load_policy(policy.format(folder=folder) if isinstance(policy, str) else policy)


def test_two_files_of_one_name_are_two_modules(tmp_path):
    (node,) = walk(PORTFOLIO, limit=1)
    for sign in (1, -1):
        (tmp_path / str(sign)).mkdir()
        (tmp_path / f"{sign}/random.py").write_text(f"def rule(node):\n    return {sign} * node.candidates\n")
    chosen = [expertgen.load_policy(f"{tmp_path}/{sign}/random.py:rule")(node) for sign in (-1, 1)]
    assert chosen == [node.candidates[0], node.candidates[-1]]
