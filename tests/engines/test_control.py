"""Who decides under SCIP, where its output goes, and what a running episode refuses."""

import copy
import os
import subprocess
import sys

import pyscipopt
import pytest
from support import BARE, PORTFOLIO, SHARED, command, needs_shared, optimum_of, solve, walk

import expertgen
from expertgen.scip.parameters import read_settings


def bare_model():
    model = expertgen.load_instance(PORTFOLIO).model()
    model.setParams(BARE)
    return model


@pytest.mark.parametrize("emphasis", ["optimality", "counter", "cpsolver"])
def test_the_policy_takes_the_first_decision_whatever_the_emphasis(emphasis, tmp_path):
    (tmp_path / "my.set").write_text(f"emphasis: {emphasis}\n")
    priorities = {
        key: value for key, value in read_settings(tmp_path / "my.set").items() if key.startswith("branching/")
    }
    nodes = walk(PORTFOLIO, "scip", limit=3, scip_params=BARE | priorities)
    assert [node.tree_size for node in nodes] == [1, 3, 5]

    model = bare_model()
    model.setParams(priorities)
    counts = expertgen.attach(model, "pscost")
    model.optimize()
    assert counts.declined == 0 < counts.decisions
    model.freeTransform()
    assert priorities.items() <= model.getParams().items()


def test_a_named_rule_of_scips_decides_whatever_the_emphasis():
    emphasis = {"branching/fullstrong/priority": 536870911}
    trees = [solve(PORTFOLIO, "scip", "scip:mostinf", scip_params=BARE | more) for more in ({}, emphasis)]
    assert trees[0]["nodes"] == trees[1]["fair_nodes"] > 1


def test_reoptimisations_rule_stays_ahead():
    model, priorities = bare_model(), []
    model.enableReoptimization()

    def noting(node):
        priorities.append([model.getParam(f"branching/{name}/priority") for name in ("nodereopt", "expertgen")])
        return node.distances.min(axis=1)

    expertgen.attach(model, noting)
    model.optimize()
    assert model.getObjVal() == pytest.approx(optimum_of(PORTFOLIO))
    assert {first > ours for first, ours in priorities} == {True}


def test_a_concurrent_solve_warns_that_the_policy_does_not_branch():
    solving = f"m = expertgen.load_instance({PORTFOLIO!r}).model(); expertgen.attach(m, 'pscost')"
    for method, count in (("solveConcurrent", 1), ("optimize", 0)):
        program = f"import expertgen; {solving}; m.setParam('parallel/maxnthreads', 2); m.{method}()"
        done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
        assert done.stderr.count("pscost does not branch") == count


def test_the_settings_of_a_model_with_a_policy_can_be_read(tmp_path):
    expertgen.attach(model := pyscipopt.Model(), "pscost")
    model.setParam("limits/nodes", 400)
    model.writeParams(str(tmp_path / "all.set"), onlychanged=False, verbose=False)
    assert "branching/expertgen/priority" in (tmp_path / "all.set").read_text()
    assert read_settings(tmp_path / "all.set")["limits/nodes"] == 400


@needs_shared
def test_a_settings_file_with_our_own_parameters_is_accepted():
    assert read_settings(SHARED / "faults/own-parameters.set") == {"limits/nodes": 400}


@pytest.mark.parametrize(("kind", "line"), [("vbc", "#TYPE: COMPLETE TREE"), ("bak", " branched 1 0 ")])
def test_the_log_and_a_file_of_the_tree_each_go_to_their_place(kind, line, tmp_path):
    parameters = BARE | {"display/verblevel": 4, f"visual/{kind}filename": tmp_path / "tree"}
    done = command("solve", PORTFOLIO, *(f"--scip-param={key}={value}" for key, value in parameters.items()))
    assert (done.returncode, "SCIP Status" in done.stderr, line in done.stderr) == (0, True, False)
    assert line in (tmp_path / "tree").read_text()


FORKING = f"""
import os, expertgen
environment = expertgen.Environment(scip_params={BARE})
action = environment.reset({PORTFOLIO!r})[1][0]
if os.fork() == 0:
    try:
        environment.step(action)
    except expertgen.InputError as error:
        print(error)
    print(environment.step(environment.reset({PORTFOLIO!r})[1][0])[0].depth)
else:
    print(os.wait()[1], environment.step(action)[0].depth)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_cannot_go_on_with_an_episode_but_can_begin_one():
    lines = subprocess.check_output([sys.executable, "-c", FORKING], text=True, timeout=120).splitlines()
    assert ("began in another process" in lines[0], lines[1:]) == (True, ["1", "0 1"])


def test_a_running_episode_under_scip_refuses_a_copy_and_goes_on():
    with expertgen.Environment(scip_params=BARE) as environment:
        action = environment.reset(PORTFOLIO)[1][0]
        with pytest.raises(expertgen.InputError, match="running SCIP episode cannot be copied"):
            copy.deepcopy(environment)
        assert environment.step(action)[0].depth == 1
