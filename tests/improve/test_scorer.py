"""The scorer: its arithmetic, its inputs, and that it decides alike in the search and in Python."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import BARE, KNAPSACK, PORTFOLIO, TINY, matrix_of, optimum_of, scipy_gains, scipy_optimum, solve, walk

import expertgen
from expertgen.base.errors import InputError
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.experts.corrected import correcting
from expertgen.experts.quick import Effort, Quick
from expertgen.improve.learner import new_scorer
from expertgen.scorer.correction import new_record
from expertgen.scorer.inputs import INPUT
from expertgen.scorer.perceptron import Perceptron, backward, forward
from expertgen.scorer.stored import Scorer, Sight, keys_of
from expertgen.tree.node import BASIC

SIGHTS = {"pa-la-sb": Sight(6, 3, is_exact=True), "pscost": Sight(8), "pretrained:general": Sight(8)}


def scorer_for(base, seed=0, strength=1.0):
    """Random weights, which overrule the policy often."""
    random = np.random.RandomState(seed)
    scorer = new_scorer(SIGHTS[base], 32, keys_of([f"x_{j}" for j in range(9)]), random)
    scorer.standard[1] = 1.0
    for array in (scorer.net.last, scorer.net.direct, scorer.bias):
        array[:] = strength * 0.3 * random.standard_normal(array.shape)
    return Scorer.from_table(json.loads(json.dumps(scorer.table)), "")


def corrected(base, **options):
    return correcting("corrected", expertgen.load_policy(base), scorer_for(base, **options))


def inputs_at(node, base):
    """The listed candidates' positions and their inputs."""
    policy = corrected(base)
    policy.record = record = new_record(1, policy.scorer.sight.listed)
    policy(node)
    count = record.decisions["listed"][0]
    return np.searchsorted(node.candidates, record.variables[0, :count]), record.inputs[0, :count]


def test_the_perceptron_and_its_gradient_are_torchs():
    random = np.random.RandomState(0)
    net = Perceptron(*(random.standard_normal(shape).astype("f4") / 4 for shape in ((13, 64), (65, 64), 65, 12)))
    x, slopes = random.standard_normal((152, 12)).astype("f4"), random.standard_normal(150)
    first, second, last, direct = weights = [torch.tensor(array, requires_grad=True) for array in net]
    hidden = ((torch.tensor(x) @ first[:-1] + first[-1]).relu() @ second[:-1] + second[-1]).relu()
    expected = hidden @ last[:-1] + last[-1] + torch.tensor(x) @ direct
    (expected[:150] @ torch.tensor(slopes).float()).backward()
    outputs, *layers = forward(net, x)
    np.testing.assert_allclose(outputs, expected.detach(), atol=1e-4)
    for found, weight in zip(backward(net, x, *layers, slopes), weights, strict=True):
        np.testing.assert_allclose(found, weight.grad, atol=1e-3)


@pytest.mark.parametrize("base", SIGHTS)
def test_a_scorer_of_zeros_ranks_as_its_policy_does(base):
    policy, plain = corrected(base, strength=0.0), expertgen.load_policy(base)
    nodes = [node for node in walk(PORTFOLIO, limit=25, primal_gap=0.0) if len(node.candidates) > 1]
    assert len(nodes) > 10
    for node in nodes:
        scores = plain.scores(node)
        assert scores[node.candidates == policy(node)][0] == pytest.approx(scores.max(), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("engine", ["textbook", "kernel"])
@pytest.mark.parametrize("base", ["pa-la-sb", "pscost"])
@pytest.mark.parametrize("source", [KNAPSACK, PORTFOLIO, f"integer-cover:{TINY['integer-cover']}"])
def test_the_search_builds_the_tree_that_the_policy_would(engine, base, source):
    instance, options = expertgen.load_instance(source), {"scip_params": BARE} if engine == "kernel" else {}
    compiled = run_policy(instance, corrected(base), Settings(engine, **options), 0).result
    asked = solve(instance, engine, corrected(base), **options)
    assert compiled.nodes == asked["nodes"]
    assert compiled.objective == pytest.approx(optimum_of(source))


def test_random_weights_change_the_tree():
    for base in SIGHTS:
        assert solve(PORTFOLIO, policy=corrected(base))["nodes"] != solve(PORTFOLIO, policy=base)["nodes"]


def test_a_teachers_choice_is_its_labels():
    policy = corrected("pa-la-sb")
    for node in walk("knapsack-small", limit=40, primal_gap=0.0):
        assert policy(node) == node.candidates[policy.label(node).choice]


@pytest.mark.parametrize("seed", range(3))
def test_quick_keeps_the_optimum_with_any_scorer(seed):
    instance = expertgen.load_instance(KNAPSACK, seed)
    policy = Quick("", Effort(), scorer=scorer_for("pscost", seed, 5.0))
    run = run_policy(instance, policy, Settings(scip_params=BARE), 0).result
    assert run.fair_nodes > run.nodes
    assert run.objective == pytest.approx(solve(instance, policy="pscost")["objective"])


def test_gains_rows_and_children_are_those_of_scipy():
    checked = 0
    for node in walk(KNAPSACK, limit=12, primal_gap=0.0):
        (listed, inputs), lp = inputs_at(node, "pa-la-sb"), node.lp
        full, basic = np.hstack([matrix_of(lp).toarray(), np.eye(len(lp.lhs))]), np.flatnonzero(node.basis == BASIC)
        tableau, costs = np.linalg.solve(full[:, basic], full), np.concatenate([lp.cost, np.zeros(len(lp.lhs))])
        reduced = costs - costs[basic] @ tableau
        is_free = (node.basis != BASIC) & np.concatenate([node.lower < node.upper, lp.lhs < lp.rhs])
        for k, gains, own in zip(listed, scipy_gains(node, listed), inputs, strict=True):
            j = node.candidates[k]
            moves = -tableau[np.searchsorted(basic, j)] * np.sign(reduced)
            for side in (0, 1):
                assert own[INPUT.linear_gain_down + side] == pytest.approx(min(gains[side] / node.gap, 1), abs=1e-4)
                able = is_free & ((2 * side - 1) * moves > 1e-7)
                penalty = np.abs(reduced[able] / moves[able]).min(initial=np.inf) * node.distances[k, side] / node.gap
                assert own[INPUT.penalty_down + side] == pytest.approx(np.log(np.clip(penalty, 1e-3, 100)), abs=1e-3)
                if own[INPUT.looked_ahead] and gains[side] < 0.999 * node.gap:
                    lower, upper = node.lower.copy(), node.upper.copy()
                    lower[j], upper[j] = node.child_bounds(j, side)
                    x = scipy_optimum(lp, lower, upper)[1]
                    more = np.log1p((np.abs(x - x.round()) > 1e-6).sum()) - np.log1p(len(node.candidates))
                    assert own[INPUT.more_candidates_down + side] == pytest.approx(more, abs=1e-4)
                    checked += 1
    assert checked > 20


@pytest.mark.parametrize("base", ["pa-la-sb", "pscost"])
@pytest.mark.parametrize("factor", [1e-2, 1e5])
def test_the_inputs_do_not_depend_on_the_objectives_unit(base, factor):
    for node in walk(KNAPSACK, limit=8, primal_gap=0.0):
        values = {name: getattr(node, name) * factor for name in ("lp_value", "primal_bound", "duals", "pseudocosts")}
        scaled = replace(node, lp=replace(node.lp, cost=node.lp.cost * factor), **values)
        np.testing.assert_allclose(inputs_at(scaled, base)[1], inputs_at(node, base)[1], atol=2e-3)


@pytest.mark.parametrize("family", TINY)
def test_the_inputs_are_finite_with_and_without_a_bound(family):
    for options in ({}, {"primal_gap": 0.0}):
        for node in walk(f"{family}:{TINY[family]}", limit=3, **options):
            assert all(np.abs(inputs_at(node, base)[1]).max() <= 10 for base in ("pa-la-sb", "pscost"))


def test_stored_weights_follow_the_inputs_names():
    scorer = scorer_for("pscost")
    names = scorer.table["inputs"].split()
    swapped = Scorer.from_table(scorer.table | {"inputs": " ".join([names[1], names[0], *names[2:]])}, "")
    assert swapped.net.first[[1, 0, 2]].tolist() == scorer.net.first[:3].tolist()
    with pytest.raises(InputError, match="it reads novelty, which this expertgen lacks"):
        Scorer.from_table(scorer.table | {"inputs": " ".join(["novelty", *names[1:]])}, "")


@pytest.mark.parametrize("damage", [{"listed": 0}, {"first": "AAAA"}, {"bias": None}, {"looks": "many"}, {"last": "?"}])
def test_a_damaged_scorer_is_refused(damage):
    with pytest.raises(InputError, match="file: its scorer is damaged"):
        Scorer.from_table(scorer_for("pscost").table | damage, "file")
