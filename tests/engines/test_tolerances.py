"""Models and settings at which absolute tolerances and SCIP's limits decide."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyscipopt
import pytest
from support import BARE, KNAPSACK, PORTFOLIO, SHARED, generate, needs_shared, optimum_of, solve, walk

import expertgen
from expertgen.problems.instance import Instance
from expertgen.problems.optima import optimum
from expertgen.strong.oracle import Oracle, children_of
from expertgen.tree.node import CONTINUOUS

pytestmark = pytest.mark.usefixtures("warm_workers")

ENGINES = [("textbook", {}), ("scip", {"scip_params": BARE})]


def with_costs_times(factor):
    problem = expertgen.load_instance(KNAPSACK).problem
    return Instance.from_problem(
        "scaled", replace(problem, lp=replace(problem.lp, cost=problem.lp.cost * factor, offset=factor))
    )


@pytest.mark.parametrize(("engine", "options"), ENGINES)
def test_tiny_costs_have_the_optimum_and_the_ranking_of_large_ones(engine, options):
    tiny, plain = with_costs_times(2.0**-27), with_costs_times(1.0)
    best = pytest.approx(optimum_of(plain) * 2.0**-27)
    assert [optimum(tiny), solve(tiny, engine, primal_gap=0.05, **options)["objective"]] == [best, best]
    roots = [walk(instance, engine, limit=1, **options)[0] for instance in (tiny, plain)]
    first, second = (expertgen.load_policy("def-sb").scores(root) for root in roots)
    assert first / first.max() == pytest.approx(second / second.max(), abs=1e-3)
    assert roots[0].lp.in_file_sense(roots[0].lp_value) * 2**27 == pytest.approx(
        roots[1].lp.in_file_sense(roots[1].lp_value)
    )


@needs_shared
@pytest.mark.parametrize("engine", ["scip", "textbook"])
def test_a_big_m_that_defeats_the_tolerance_is_named_before_and_after_the_search(engine, cli):
    message = cli("solve", SHARED / "faults/big-m.lp", "--engine", engine)[2]
    assert "has the coefficient 1e+08" in message
    assert "breaks a row" in message


@pytest.mark.parametrize("method", ["kernel", "solver"])
@pytest.mark.parametrize("big", [1e7, 4e8])
def test_children_follow_scips_integrality_tolerance(big, method, tmp_path, cli):
    model = pyscipopt.Model()
    y, x, z = model.addVar(vtype="B", obj=100), model.addVar(ub=big), model.addVar(obj=60)
    model.addConss([x <= big * y, x + z >= 1])
    parameters = BARE | {"numerics/feastol": 1e-9, "propagating/maxrounds": 0, "propagating/maxroundsroot": 0}
    (root,) = walk(model, "scip", limit=1, scip_params=parameters)
    expected = pytest.approx(np.array([60, 100]) - 100 / big, abs=1e-7)
    assert (Oracle(method).gains(root)[0], np.array(children_of(root, root.candidates[0]).gains)) == (
        expected,
        expected,
    )
    generate(tmp_path, model, 1, engine="scip", scip_params=parameters, gains=method)
    assert cli.json("inspect", tmp_path, "--resolve", 1)["verified"]


@pytest.mark.parametrize(
    ("parameter", "value", "status"), [("limits/gap", 0.1, "gap_limit"), ("limits/bestsol", 5, "solution_limit")]
)
def test_scips_other_limits_end_an_episode_and_keep_its_samples(parameter, value, status, tmp_path):
    report = generate(tmp_path, PORTFOLIO, 40, engine="scip", episode_samples=99, scip_params=BARE | {parameter: value})
    assert (report["faults"], report["samples"], status in report["statuses"]) == ([], 40, True)


def test_an_implied_integer_is_continuous_as_in_ecole():
    model = expertgen.load_instance(PORTFOLIO).model()
    model.addCons(model.addVar("count", vtype="M", obj=1e-3) >= pyscipopt.quicksum(model.getVars()[:5]))
    model.setParams(BARE | {"limits/nodes": 1})
    types = {}
    expertgen.attach(
        model, lambda node: types.update(zip(node.lp.names, node.lp.types, strict=True)) or node.candidates
    )
    model.optimize()
    assert types["count"] == CONTINUOUS


def test_our_highs_and_the_users_do_not_break_each_other():
    program = f"""
import highspy, expertgen
def theirs(threads):
    own = highspy.Highs()
    own.silent()
    own.setOptionValue("threads", threads)
    own.maximize(own.addVariable(0, 4))
    return own.getObjectiveValue()
def ours():
    return expertgen.Environment("textbook").reset("{KNAPSACK}")[0].depth
print(theirs(3), ours(), theirs(2), ours(), theirs(4))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "4.0 0 4.0 0 4.0\n"
