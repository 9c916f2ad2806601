import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from random_models import KINDS, solved
from support import BARE, PORTFOLIO, TINY, UNAIDED, optimum_of, scipy_gains, scipy_value, walk

import expertgen
from expertgen.base.errors import NumericalError
from expertgen.bnb.pseudocosts import new_table
from expertgen.bnb.rule import PROBING
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.experts import race
from expertgen.experts.gain_ratio import GainRatio
from expertgen.strong.oracle import Oracle
from expertgen.tree.node import HandOver

FAST = "pretrained:setcover:fast=true"


def run(source, policy, seed=0):
    instance = expertgen.load_instance(source)
    return run_policy(instance, expertgen.load_policy(policy), Settings(scip_params=UNAIDED), seed).result


def watched(name):
    policy = expertgen.load_policy(name)
    policy.moves, move = [], policy.move
    policy.move = lambda node: policy.moves.append(move(node)) or policy.moves[-1]
    return policy


def attached(policy, source=PORTFOLIO):
    model = expertgen.load_instance(source).model()
    model.setParams(UNAIDED)
    counts = expertgen.attach(model, policy)
    model.optimize()
    return model, counts


@pytest.mark.parametrize("family", TINY)
def test_a_solve_ends_at_the_optimum_of_highs(family):
    source = f"{family}:{TINY[family]}"
    problem = expertgen.load_instance(source).problem
    best = problem.lp.in_file_sense(scipy_value(problem.lp, problem.lower, problem.upper, integral=True))
    found = [run(source, policy, seed).objective for seed, policy in enumerate(["quick", FAST])]
    assert found == pytest.approx([best] * 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(2 * len(KINDS)), ids=lambda seed: f"{KINDS[seed % len(KINDS)].__name__}-{seed}")
def test_it_finds_the_optimum_of_plain_scip(seed):
    assert solved(seed, expertgen.attach) == pytest.approx(solved(seed), rel=1e-6, abs=1e-6)


HARDER = "portfolio:assets=8,scenarios=60,violations=6"


def test_the_race_ends_a_small_solve_at_the_root():
    model, counts = attached("quick")
    assert (model.getNTotalNodes(), counts.declined) == (1, 0)
    assert model.getObjVal() == pytest.approx(optimum_of(PORTFOLIO))


def slow_race(monkeypatch, share):
    monkeypatch.setattr(race.Race, "_share", lambda *_: share)
    monkeypatch.setattr(race, "_SHORTEST_TURN", 0)


def test_a_race_goes_on_where_it_paused_and_then_ends_scips_whole_tree(monkeypatch):
    slow_race(monkeypatch, 0.05)
    model, _ = attached(policy := watched("quick:subtree=1"), HARDER)
    bounds = [move.tree_bound[0] for move in policy.moves if move.tree_bound[0] > -np.inf]
    assert np.all(np.diff(bounds) > -1e-9)
    assert len(set(bounds)) > 5
    last = policy.moves[-1]
    assert (last.node.depth > 0, last.node.dual_bound < bounds[-1] - 1e-6, model.getStatus()) == (True, True, "optimal")
    assert model.getObjVal() == pytest.approx(optimum_of(HARDER))


def test_a_limit_on_the_gap_is_met_by_the_races_bound(monkeypatch):
    slow_race(monkeypatch, 0.05)
    model, policy = expertgen.load_instance(HARDER).model(), watched("quick:subtree=1")
    model.setParams(UNAIDED | {"limits/gap": 0.05})
    expertgen.attach(model, policy)
    model.optimize()
    last = policy.moves[-1]
    assert model.getStatus() == "gaplimit"
    assert last.node.lp.in_file_sense(last.node.dual_bound) < model.getDualbound() - 1e-6 < optimum_of(HARDER)
    model.setParam("limits/gap", 0.0)
    model.optimize()
    assert model.getObjVal() == pytest.approx(optimum_of(HARDER))


def test_subtree_searches_close_nodes_where_the_race_does_not_get_ahead(monkeypatch):
    slow_race(monkeypatch, 0.0)
    model, _ = attached(policy := watched("quick"), HARDER)
    assert sum(move.bound[0] >= move.node.primal_bound - 1e-9 for move in policy.moves) > 1
    assert model.getObjVal() == pytest.approx(optimum_of(HARDER))


@pytest.mark.parametrize(("ours", "scips", "expected"), [(1, 100, 6), (100, 1, 0.1)])
def test_the_side_that_reaches_a_bound_with_less_work_gets_most_of_the_work(ours, scips, expected):
    (root,) = walk(PORTFOLIO, "scip", limit=1, scip_params=BARE)
    contest = race.Race(root, new_table(len(root.lower)), PROBING, 0.0, 0.0)
    for step in range(1, 31):
        contest._ours.note(step * 1e9, root.lp_value + step / ours)
        contest._scips.note(step * 1e9, root.lp_value + step / scips)
    assert contest._share(root.lp_value + 30) == expected


def test_scip_keeps_a_reoptimised_solve():
    model = expertgen.load_instance(PORTFOLIO).model()
    model.setParams(BARE)
    model.enableReoptimization()
    counts = expertgen.attach(model)
    model.optimize()
    assert (counts.decisions, counts.declined > 0) == (0, True)
    assert model.getObjVal() == pytest.approx(optimum_of(PORTFOLIO))


def test_reductions_and_searches_save_nodes_and_count_in_the_fair_number():
    whole, probing, pure = (
        run(f"facilities:{TINY['facilities']}", name)
        for name in (FAST, f"{FAST},subtree=0", "pretrained:setcover:verify=10")
    )
    assert whole.nodes < probing.nodes < pure.nodes == pure.fair_nodes
    assert whole.nodes < whole.fair_nodes
    assert probing.nodes < probing.fair_nodes


def test_a_seed_gives_one_tree_and_no_setting_changes():
    policy = expertgen.load_policy("quick")
    (first, counts), (second, again) = attached(policy), attached(policy)
    assert (first.getNLPIterations(), counts.decisions) == (second.getNLPIterations(), again.decisions)
    plain = expertgen.load_instance(PORTFOLIO).model()
    plain.setParams(UNAIDED)
    plain.optimize()
    assert plain.getParams().items() <= first.getParams().items()


def test_it_needs_no_torch():
    program = f"m = expertgen.load_instance({PORTFOLIO!r}).model(); m.setParams({BARE}); c = expertgen.attach(m)"
    check = "m.optimize(); assert c.decisions and 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", f"import sys, expertgen; {program}; {check}"], check=True)


def test_scip_decides_at_degenerate_nodes_below_the_root_and_the_next_policy_is_not_held_to_that():
    policy = watched("quick:degeneracy=0,subtree=0")
    model, counts = attached(policy)
    assert {move.node.depth for move in policy.moves} == {0}
    assert counts.declined > 1
    model.freeTransform()
    depths = []
    expertgen.attach(model, lambda node: depths.append(node.depth) or node.candidates)
    model.optimize()
    assert max(depths) > 1


def test_it_hands_the_tree_over_once_scips_children_gain_far_more_than_their_lps(monkeypatch):
    optimum = attached("quick")[0].getObjVal()
    predict = GainRatio.predict
    monkeypatch.setattr(GainRatio, "predict", lambda self, node, j, gains: predict(self, node, j, 0 * gains))
    policy = watched("quick:subtree=0")
    model, counts = attached(policy)
    assert [isinstance(move, HandOver) for move in policy.moves] == [False] * counts.decisions + [True]
    assert counts.declined > 0
    assert model.getObjVal() == pytest.approx(optimum)


def test_the_shortlist_has_the_hubs_of_a_graph_and_the_best_by_pseudocosts():
    (node,) = walk("indset:nodes=80", "scip", limit=1, scip_params=BARE)
    rows = np.zeros((len(node.lp.lhs), len(node.lower)))
    rows[node.lp.entry_rows, node.lp.indices] = node.lp.data
    full = rows[np.isclose(rows @ node.solution, node.lp.rhs)][:, node.candidates]
    order = np.argsort(-full[full.sum(axis=1) > 1].sum(axis=0) * node.distances.prod(axis=1), kind="stable")
    pseudocosts = np.ones_like(node.pseudocosts)
    pseudocosts[order[-2:]] = 100
    move = expertgen.load_policy("quick:verify=4,subtree=0").move(replace(node, pseudocosts=pseudocosts))
    assert set(np.flatnonzero(~np.isnan(move.gains).all(axis=1))) == {*order[:2], *order[-2:]}


def test_a_function_draws_up_the_shortlist():
    policy = expertgen.load_policy(lambda node: node.candidates, fast=True)
    (node,) = walk(f"cauctions:{TINY['cauctions']}", "scip", limit=1, scip_params=BARE)
    assert len(node.candidates) > 10
    probed = np.flatnonzero(~np.isnan(policy.move(node).gains).all(axis=1))
    assert probed.tolist() == list(range(len(node.candidates)))[-10:]


def test_no_child_gains_less_than_scip_is_told():
    student, told = expertgen.load_policy(f"{FAST},verify=3,subtree=0"), 0
    for node in walk(f"cauctions:{TINY['cauctions']}", "scip", limit=6, scip_params=BARE):
        move = student.move(node)
        known = ~np.isnan(move.gains)
        assert np.all(move.gains[known] <= scipy_gains(node)[known] + 1e-7 * abs(node.lp_value))
        assert (known.sum(), move.variable) == (2 * min(3, len(node.candidates)), student(node))
        told += known.sum()
    assert told > 6


def test_scip_learns_the_pseudocosts_of_the_candidates_that_were_not_chosen():
    model, student = expertgen.load_instance(f"cauctions:{TINY['cauctions']}").model(), watched(f"{FAST},subtree=0")
    model.setParams(UNAIDED | {"limits/nodes": 1})
    expertgen.attach(model, student)
    model.optimize()
    ((chosen, node, gains, *_),), variables = student.moves, model.getVars(transformed=True)
    tried = np.isfinite(gains).all(axis=1) & (node.candidates != chosen)
    learnt = [[model.getVarPseudocost(variables[j], side) for side in (0, 1)] for j in node.candidates[tried]]
    assert len(learnt) > 3
    extra, shortest = (model.getParam(f"numerics/pseudocost{name}") for name in ("delta", "eps"))
    np.testing.assert_allclose(learnt, ((gains + extra) / np.maximum(node.distances, shortest))[tried])


def test_it_is_a_policy_of_its_own_and_needs_scip(tmp_path):
    fast, verified = (expertgen.load_policy(f"{FAST[:-4]}{on},verify=4") for on in ("true", "false"))
    assert fast.identity() != verified.identity() == expertgen.load_policy("pretrained:setcover:verify=4").identity()
    with pytest.raises(expertgen.InputError, match="fast=true needs --engine scip"):
        expertgen.evaluate_policies(PORTFOLIO, [FAST], tmp_path, engine="textbook", jobs=1)


def test_scip_decides_where_no_solver_manages_an_lp(monkeypatch, caplog):
    def fail(*arguments):
        raise NumericalError("HiGHS could not solve an LP")

    optimum = attached("quick")[0].getObjVal()
    monkeypatch.setattr(Oracle, "probe", fail)
    model, counts = attached("quick")
    assert model.getObjVal() == pytest.approx(optimum)
    assert counts.decisions == 0 < counts.declined
    assert caplog.text.count("HiGHS could not solve an LP") == 1
