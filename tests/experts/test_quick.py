import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from random_models import KINDS, solved
from support import BARE, PORTFOLIO, TINY, UNAIDED, scipy_gains, scipy_value, walk

import expertgen
from expertgen.base.errors import NumericalError
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.experts.gain_ratio import GainRatio
from expertgen.experts.subtrees import SubtreeScheduler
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


@pytest.mark.parametrize("family", ["cauctions", "knapsack-small", "portfolio", "integer-cover", "lot-sizing"])
def test_a_search_of_the_kernel_finds_the_optimum_of_highs_and_closes_only_what_holds_nothing(family):
    (node,) = walk(f"{family}:{TINY[family]}", limit=1)
    best = scipy_value(node.lp, node.lower, node.upper, integral=True)
    step = 1e-3 * (best - node.lp_value)
    for cutoff in (best - step, best + 1e4 * step):
        found = SubtreeScheduler(len(node.lower), 0).search(replace(node, primal_bound=cutoff), 100_000)
        assert -np.inf < found.bound.exact <= best + 1e-6 * abs(best)
        assert (found.solution is None) == (cutoff < best)
    assert node.lp.cost @ found.solution + node.lp.offset == pytest.approx(best)


def test_a_search_that_runs_out_of_branchings_proves_nothing():
    (node,) = walk(PORTFOLIO, limit=1)
    best = scipy_value(node.lp, node.lower, node.upper, integral=True)
    found = SubtreeScheduler(len(node.lower), 0).search(replace(node, primal_bound=best), 2)
    assert (found.is_finished, found.branchings) == (False, 2)


def test_children_that_a_small_gap_closes_lower_no_pseudocost():
    (node,) = walk(PORTFOLIO, limit=1)
    gains, positions, scheduler = (
        scipy_gains(node),
        np.arange(len(node.candidates)),
        SubtreeScheduler(len(node.lower), 0),
    )
    positions = positions[(gains > 1e-6).all(axis=1)]
    scheduler.observe(replace(node, primal_bound=node.lp_value + 1e6), positions, gains)
    before, counts = scheduler.pseudocosts(node), scheduler.table[-1, 2:].copy()
    near = replace(node, primal_bound=node.lp_value + gains[positions].min() / 2)
    scheduler.observe(near, positions, gains)
    assert scheduler.search(near, 10).is_closed(near)
    assert np.all(scheduler.table[-1, 2:] > counts + len(positions))
    np.testing.assert_allclose(scheduler.pseudocosts(node)[positions], before[positions])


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
    model, student = expertgen.load_instance(f"cauctions:{TINY['cauctions']}").model(), watched(FAST)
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
