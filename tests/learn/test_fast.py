from dataclasses import replace

import numpy as np
import pytest
from expertgen.experts.fast import Fast
from support import BARE, PORTFOLIO, TINY, UNAIDED, scipy_gains, scipy_value, walk

import expertgen
from expertgen.engines.search import Settings
from expertgen.evaluate.play import run_policy
from expertgen.scip.needs import Reach

FAST = "pretrained:setcover:fast=true"


def run(source, policy, seed=0):
    instance = expertgen.load_instance(source)
    return run_policy(instance, expertgen.load_policy(policy), Settings(scip_params=UNAIDED), seed).result


@pytest.mark.parametrize("family", TINY)
def test_a_fast_solve_ends_at_the_optimum_of_highs(family):
    source = f"{family}:{TINY[family]}"
    problem = expertgen.load_instance(source).problem
    best = problem.lp.in_file_sense(scipy_value(problem.lp, problem.lower, problem.upper, integral=True))
    assert [run(source, FAST, seed).objective for seed in range(2)] == pytest.approx([best] * 2, rel=1e-6)


def test_reductions_save_nodes_and_count_in_the_fair_number():
    fast, pure = run(PORTFOLIO, FAST), run(PORTFOLIO, "pretrained:setcover:verify=10")
    assert fast.nodes < pure.nodes == pure.fair_nodes
    assert fast.nodes < fast.fair_nodes


def within(reach):
    student = expertgen.load_policy(FAST)
    student.needs, student.depths, move = replace(student.needs, reach=reach), [], student.move
    student.move = lambda node: student.depths.append(node.depth) or move(node)
    return student


def test_scip_decides_below_the_reach_while_its_lps_are_cheap():
    instance, settings = expertgen.load_instance(PORTFOLIO), Settings(scip_params=UNAIDED)
    cheap, dear, everywhere = within(Reach(2, 1e9)), within(Reach(2, 0)), within(None)
    results = [run_policy(instance, student, settings, 0).result for student in (cheap, dear, everywhere)]
    assert max(cheap.depths) == 2 < max(dear.depths)
    assert dear.depths == everywhere.depths
    assert results[0].nodes > 2 * len(cheap.depths) + 1
    assert results[0].objective == pytest.approx(results[2].objective)
    assert len({str(student.identity()) for student in (cheap, dear, everywhere)}) == 3


def test_an_attached_student_keeps_to_its_reach_and_the_next_policy_does_not():
    model, student = expertgen.load_instance(PORTFOLIO).model(), within(Reach(0, 1e9))
    model.setParams(UNAIDED)
    expertgen.attach(model, student)
    model.optimize()
    assert set(student.depths) == {0}
    assert model.getMaxDepth() > 1
    model.freeTransform()
    depths = []
    expertgen.attach(model, lambda node: depths.append(node.depth) or node.candidates)
    model.optimize()
    assert max(depths) > 1


def test_no_child_gains_less_than_scip_is_told():
    student, told = expertgen.load_policy(f"{FAST},verify=3"), 0
    for node in walk(f"cauctions:{TINY['cauctions']}", "scip", limit=6, scip_params=BARE):
        move = student.move(node)
        known = ~np.isnan(move.gains)
        assert np.all(move.gains[known] <= scipy_gains(node)[known] + 1e-7 * abs(node.lp_value))
        assert (known.sum(), move.variable) == (2 * min(3, len(node.candidates)), student(node))
        told += known.sum()
    assert told > 6


def test_scip_learns_the_pseudocosts_of_the_candidates_that_were_not_chosen():
    model, student, moves = expertgen.load_instance(f"cauctions:{TINY['cauctions']}").model(), within(None), []
    move = student.move
    student.move = lambda node: moves.append(move(node)) or moves[-1]
    model.setParams(UNAIDED | {"limits/nodes": 1})
    expertgen.attach(model, student)
    model.optimize()
    ((chosen, node, gains, _),), variables = moves, model.getVars(transformed=True)
    tried = np.isfinite(gains).all(axis=1) & (node.candidates != chosen)
    learnt = [[model.getVarPseudocost(variables[j], side) for side in (0, 1)] for j in node.candidates[tried]]
    assert len(learnt) > 3
    extra, shortest = (model.getParam(f"numerics/pseudocost{name}") for name in ("delta", "eps"))
    np.testing.assert_allclose(learnt, ((gains + extra) / np.maximum(node.distances, shortest))[tried])


def test_it_is_a_policy_of_its_own_and_needs_scip(tmp_path):
    fast, verified = (expertgen.load_policy(f"{FAST[:-4]}{on},verify=4") for on in ("true", "false"))
    assert isinstance(fast, Fast)
    assert fast.identity() != verified.identity() == expertgen.load_policy("pretrained:setcover:verify=4").identity()
    with pytest.raises(expertgen.InputError, match="fast needs --engine scip"):
        expertgen.evaluate_policies(PORTFOLIO, [FAST], tmp_path, engine="textbook", jobs=1)
