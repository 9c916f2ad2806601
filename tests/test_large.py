"""Large models: a decision stays small, and can be stopped half way."""

import signal
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from support import BARE, KNAPSACK, assert_gains, scipy_gains, walk

import expertgen
from expertgen.base.stopping import Stopped, until
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.experts.policy import Agent
from expertgen.learn import tableau_arrays
from expertgen.problems.instance import Instance
from expertgen.problems.problem import Builder
from expertgen.strong.oracle import Oracle, start_of

LONG = "yang-setpack:rows=300,cols=1000"


@pytest.fixture(scope="module")
def rings():
    """The root of 800 five-cycles: every row is in the basis's bump, and has a candidate."""
    builder, costs = Builder(), np.random.RandomState(0).uniform(10, 11, 4000)
    x, link = builder.variables("x", costs, 0, 1, True), builder.variables("y", np.full(800, 40.0), 0, 1, True)
    for i in range(4000):
        builder.row([x[i], x[i - i % 5 + (i + 1) % 5], link[i // 5 - (i % 5 == 0)]], np.ones(3), 1, np.inf)
    return walk(Instance.from_problem("rings", builder.build()), limit=1)[0]


def test_a_large_bump_is_factorised_sparsely(rings):
    assert start_of(rings).factor.entries < 5 * len(rings.duals)
    oracle, some = Oracle(), np.arange(0, len(rings.candidates), 900)
    assert_gains(oracle.of_variables(rings, rings.candidates[some])[0], scipy_gains(rings, some), rings)
    assert oracle.fallbacks == 0


def test_a_student_scores_the_best_candidates_by_pseudocost_and_ranks_the_others_last(rings):
    favoured = np.random.RandomState(1).permutation(len(rings.candidates))[: tableau_arrays.MOST_CANDIDATES]
    pseudocosts = np.ones_like(rings.pseudocosts)
    pseudocosts[favoured] = 10
    scores = expertgen.load_policy("pretrained:general").scores(replace(rings, pseudocosts=pseudocosts))
    assert len(scores) > 2 * len(favoured)
    assert len(np.unique(scores[favoured])) > len(favoured) / 2
    assert scores[favoured].min() > np.delete(scores, favoured).max()


@pytest.mark.parametrize("policy", ["pretrained:general", "pscost:fast=true"])
def test_scip_decides_where_there_are_no_factors(policy, monkeypatch, caplog):
    plain, model = (expertgen.load_instance(KNAPSACK).model() for _ in range(2))
    model.setParams(BARE)
    counts = expertgen.attach(model, policy)
    monkeypatch.setattr("expertgen.scip.driver.start_of", lambda _: None)
    for solved in (plain, model):
        solved.optimize()
    assert model.getObjVal() == pytest.approx(plain.getObjVal())
    assert counts.declined > counts.decisions
    assert caplog.text.count("SCIP's own rule decides") == 1


@pytest.mark.parametrize("method", ["kernel", "solver"])
def test_gains_end_half_way_and_leave_the_node_usable(method):
    (node,) = walk(LONG, limit=1)
    oracle, calls = Oracle(method), count()
    with pytest.raises(Stopped):
        until(lambda: next(calls) == 4, oracle.gains, node)
    assert next(calls) == 5
    assert_gains(oracle.gains(node, np.arange(3)), scipy_gains(node, np.arange(3)), node)


def test_ctrl_c_comes_out_of_the_kernel():
    (node,) = walk(LONG, limit=1)
    calls = count()
    with pytest.raises(KeyboardInterrupt):
        until(lambda: next(calls) == 2 and signal.raise_signal(signal.SIGINT), Oracle().gains, node)


class Endless(Agent):
    """Asks for gains until it is stopped."""

    def scores(self, node):
        while True:
            self.oracle.gains(node)


@pytest.mark.parametrize(("engine", "callers_thread"), [("textbook", False), ("scip", False), ("scip", True)])
def test_a_time_limit_ends_a_decision(engine, callers_thread):
    policy, instance = Endless("endless"), expertgen.load_instance(KNAPSACK)
    policy.needs = replace(policy.needs, callers_thread=callers_thread)
    settings = Settings(engine, time_limit=0.5, scip_params=BARE if engine == "scip" else {})
    run = run_policy(instance, policy, settings, 0)
    assert (run.result.status, run.decisions) == ("time_limit", 0)
    assert run.result.dual_bound is not None


def test_a_solve_goes_on_to_the_optimum_after_a_stopped_decision():
    plain, model = (expertgen.load_instance(KNAPSACK).model() for _ in range(2))
    model.setParams(BARE)

    def policy(node):
        if node.depth == 0:
            model.setParam("limits/time", 0)
        return expertgen.gains_of(node).sum(axis=1)

    counts = expertgen.attach(model, policy)
    model.optimize()
    assert (model.getStatus(), counts.decisions) == ("timelimit", 0)
    model.setParam("limits/time", 1e20)
    for solved in (plain, model):
        solved.optimize()
    assert (model.getStatus(), model.getObjVal()) == ("optimal", pytest.approx(plain.getObjVal()))


def test_the_solver_reaches_the_optimum_in_slices(monkeypatch):
    (node,) = walk(LONG, limit=1)
    monkeypatch.setattr("expertgen.lp.highs._SLICE", 0)
    oracle, calls, some = Oracle("solver"), count(), np.arange(3)
    assert_gains(until(lambda: next(calls) < 0, oracle.gains, node, some), scipy_gains(node, some), node)
    assert next(calls) > 1 + oracle.children


def test_a_search_inside_a_stopped_decision_gives_no_result():
    policy, calls = expertgen.load_policy("eff-sb"), count()
    with pytest.raises(Stopped):
        until(lambda: next(calls) >= 1, run_policy, expertgen.load_instance(KNAPSACK), policy, Settings("textbook"), 0)
