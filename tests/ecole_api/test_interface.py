import copy
import gc
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pyscipopt
import pytest
from support import BARE, PORTFOLIO, knapsack_model, scipy_value, solve

import expertgen
import expertgen.ecole as ecole
from expertgen.ecole.core import warn_once

callback = ecole.scip.callback


def model_of(source=PORTFOLIO):
    model = ecole.scip.Model.from_pyscipopt(expertgen.load_instance(source).model())
    model.set_params(BARE)
    return model


def small():
    """Maximise 3x + 2y + z subject to 2x + y <= 4 and 1 <= y + 2z <= 6; x binary, y up to 5, z continuous."""
    model = pyscipopt.Model()
    model.hideOutput()
    x, y, z = model.addVar(vtype="B", obj=3), model.addVar(vtype="I", ub=5, obj=2), model.addVar(obj=1)
    model.addCons(2 * x + y <= 4)
    model.addCons(1 <= (y + 2 * z <= 6))  # noqa: SIM300
    model.setMaximize()
    return ecole.scip.Model.from_pyscipopt(model)


@pytest.fixture
def first_warning():
    warn_once.cache_clear()


SCRIPT = """
import multiprocessing, subprocess, sys
import ecole.core.scip.callback, ecole.typing
from ecole.environment import Branching

def edges(_=None):
    import ecole
    model = ecole.instance.SetCoverGenerator(80, 60, 0.1, 3, ecole.RandomEngine(1))
    parameters = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}
    graphs = (Branching(scip_params=parameters).reset(next(model))[0] for _ in range(20))
    return next(filter(None, graphs)).edge_features.values.min()

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(sys.argv[1:], pool.apply(edges), ecole.core.scip.Model is ecole.scip.Model, flush=True)
    subprocess.run([sys.executable, "-c", "import ecole.reward; print(ecole.__version__)"])
"""


def test_a_script_and_its_workers_run_unedited(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    line = [sys.executable, "-m", "expertgen.ecole", "--as", "0.7.3", tmp_path / "script.py", "--help"]
    assert subprocess.check_output(line, text=True).splitlines() == ["['--help'] -1.0 True", "0.7.3"]


def test_install_refuses_to_mix_with_real_ecole(monkeypatch):
    monkeypatch.setitem(sys.modules, "ecole", os)
    with pytest.raises(ValueError, match="already imported"):
        ecole.install()


def test_dynamics_can_be_subclassed_and_get_the_extra_arguments():
    class Limited(ecole.dynamics.BranchingDynamics):
        def __init__(self, nodes):
            super().__init__(pseudo_candidates=True)
            self.nodes = nodes

        def reset_dynamics(self, model, more):
            model.set_param("limits/nodes", self.nodes + more)
            return super().reset_dynamics(model)

    class Own(ecole.environment.Environment):
        __Dynamics__ = Limited

    environment = Own(ecole.observation.FocusNode(), "default", nodes=2)
    focus, actions, _, done, _ = environment.reset(model_of(), more=1)
    seen = []
    while not done:
        seen.append((focus.number, focus.parent_number, focus.depth))
        assert focus.npseudocands == len(actions) >= focus.nlpcands
        focus, actions, _, done, _ = environment.step(actions[0])
    assert (seen[0], seen[1][1:], environment.model.as_pyscipopt().getNNodes()) == ((0, -1, 0), (0, 1), 3)


def test_solve_iter_stops_at_both_callbacks_and_ends_at_the_optimum():
    model, kinds = model_of(), set()
    call = model.solve_iter(callback.BranchruleConstructor(), callback.HeuristicConstructor())
    while call is not None:
        kinds.add(type(call))
        call = model.solve_iter_continue(callback.Result.DidNotRun)
    assert kinds == {callback.BranchruleCall, callback.HeuristicCall}
    assert model.primal_bound == pytest.approx(solve(PORTFOLIO)["objective"])
    with pytest.raises(ecole.scip.ScipError, match="no solve is waiting"):
        model.solve_iter_continue(callback.Result.DidNotRun)


def test_primal_search_completes_a_partial_solution():
    model = model_of("yang-setcover:rows=100,cols=80")
    model.as_pyscipopt().setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    environment = ecole.environment.PrimalSearch(trials_per_node=3)
    _, actions, *_ = environment.reset(model)
    view = environment.model.as_pyscipopt()
    environment.step((actions, np.zeros(len(actions))))
    assert view.getNSols() == 0
    environment.step((actions, np.ones(len(actions))))
    assert view.getPrimalbound() == sum(variable.getObj() for variable in view.getVars(True) if variable.getUbLocal())
    with pytest.raises(ValueError, match="2 variables for 1 values"):
        environment.step(([0, 1], [0.0]))


@pytest.mark.parametrize("source", [PORTFOLIO, "knapsack-medium:rows=20,cols=40,density=0.3"], ids=["min", "max"])
def test_bound_integrals_are_the_bounds_distances_over_time(source, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    kinds, sense = ecole.reward, -1 if "knapsack" in source else 1
    integrals = [
        kinds.PrimalIntegral(True, lambda _: (7, sense * 1e6)),
        kinds.DualIntegral(True, lambda _: (7, -sense * 1e6)),
        kinds.PrimalDualIntegral(True),
    ]
    environment = ecole.environment.Branching(None, integrals)
    _, actions, *_ = environment.reset(model_of(source))
    primal, dual, now[0] = environment.model.primal_bound, environment.model.dual_bound, 2.0
    expected = 2.0 * sense * np.array([primal - 7, 7 - dual, primal - dual])
    assert environment.step(actions[0])[2] == pytest.approx(expected, rel=0.02)
    assert [integral.extract(environment.model) for integral in integrals] == [0, 0, 0]


def test_an_abandoned_episode_with_an_integral_ends_its_solve():
    gc.collect()
    before, environment = threading.active_count(), ecole.environment.Branching()
    environment.reward_function = ecole.reward.DualIntegral(bound_function=lambda _, own=environment: (0, -9))
    environment.reset(model_of())
    del environment
    gc.collect()
    assert threading.active_count() == before


def test_the_whole_models_graph():
    graph = ecole.observation.MilpBipartite().extract(small(), False)
    matrix = np.zeros(graph.edge_features.shape)
    matrix[tuple(graph.edge_features.indices)] = graph.edge_features.values
    assert matrix.tolist() == [[2, 1, 0], [0, -1, -2], [0, 1, 2]]
    assert graph.constraint_features.tolist() == [[4], [-1], [6]]
    assert graph.variable_features.tolist() == [
        [-3, 1, 0, 0, 0, 1, 1, 0, 1],
        [-2, 0, 1, 0, 0, 1, 1, 0, 5],
        [-1, 0, 0, 0, 1, 1, 0, 0, 0],
    ]
    scaled = ecole.observation.MilpBipartite(normalize=True).extract(small(), False)
    assert scaled.constraint_features[0, 0] == pytest.approx(4 / 5**0.5)
    assert scaled.variable_features[0, 0] == pytest.approx(-3 / 14**0.5)


def test_hutters_features():
    found = ecole.observation.Hutter2011().extract(small(), False)
    features = dict(zip(found.Features.__members__, found.features, strict=True))
    expected = {"nb_constraints": 3, "nb_nonzero_coefs": 6, "variable_node_degree_max": 3, "node_degree_mean": 4 / 3}
    expected |= {"edge_density": 2 / 3, "lp_objective_value": 9, "discrete_vars_support_size_mean": 3.5}
    assert {key: features[key] for key in expected} == pytest.approx(expected)
    problem, model = expertgen.load_instance(PORTFOLIO).problem, model_of()
    value = ecole.observation.Hutter2011().extract(model, False).features[found.Features.lp_objective_value]
    assert value == pytest.approx(scipy_value(problem.lp, problem.lower, problem.upper))
    model.solve()
    assert ecole.observation.Hutter2011().extract(model, True) is None


def test_random_generators_are_values_and_instance_generators_copy_theirs():
    rng = ecole.RandomGenerator(3)
    twin, generator = copy.copy(rng), ecole.instance.SetCoverGenerator(40, 40, rng=rng)
    next(generator)
    assert rng == twin == pickle.loads(pickle.dumps(rng))
    ecole.instance.SetCoverGenerator.generate_instance(40, 40, rng=rng)
    assert rng != twin == ecole.RandomEngine(3)


def test_parse_timing_and_errors(tmp_path):
    data = ecole.data
    assert isinstance(data.parse(None, 1), data.NoneFunction)
    assert data.parse({"a": "Default", "b": ecole.Default}, (1, None)).extract(None, False)["a"] == [1, None]
    assert (
        data.TimedFunction(ecole.reward.Constant().apply(lambda _: time.sleep(0.01) or 0), True).extract(0, 0) >= 0.01
    )
    with pytest.raises(ValueError, match="no default"):
        data.parse(ecole.Default, ecole.Default)
    for wrong in (lambda model: model.get_param("limits/tim"), lambda model: model.write_problem(tmp_path / "a/b.lp")):
        with pytest.raises(ecole.scip.ScipError):
            wrong(small())
    with pytest.raises(ecole.core.IteratorExhausted):
        next(ecole.instance.FileGenerator(tmp_path))


def test_observations_can_be_changed_and_pickled():
    environment = ecole.environment.Branching()
    graph = environment.reset(model_of())[0]
    graph.column_features = np.ones(3)
    again, member = pickle.loads(pickle.dumps((graph, graph.ColumnFeatures.objective)))
    assert (again.variable_features.tolist(), member) == ([1, 1, 1], graph.VariableFeatures.objective)
    assert environment.random_engine is environment.rng


@pytest.mark.usefixtures("first_warning")
@pytest.mark.parametrize("both", [False, True])
def test_scores_that_lack_some_actions_give_one_warning(both):
    environment = ecole.environment.Branching(ecole.observation.StrongBranchingScores(both), pseudo_candidates=True)
    with warnings.catch_warnings(record=True, action="always") as caught:
        scores, actions, *_ = environment.reset(model_of("knapsack-medium:rows=20,cols=40,density=0.3"))
        environment.step(np.nanargmax(scores))
    assert sum("argmax" in str(warning.message) for warning in caught) == np.isnan(scores[actions]).any() == (not both)


@pytest.mark.usefixtures("first_warning")
def test_losing_a_constraint_handler_gives_a_warning_that_points_to_attach():
    model = small()
    model.as_pyscipopt().includeConshdlr(pyscipopt.Conshdlr(), "mine", "", needscons=True)
    with pytest.warns(RuntimeWarning, match="constraint handler 'mine'.*attach"):
        ecole.environment.Configuring().reset(model)


def test_primal_search_observes_also_the_nodes_that_have_no_lp_solution():
    environment, statuses = ecole.environment.PrimalSearch(), set()
    graph, _, _, done, _ = environment.reset(model_of())
    while not done:
        statuses.add(environment.model.as_pyscipopt().getLPSolstat())
        assert graph.variable_features.shape[1] == 19
        graph, _, _, done, _ = environment.step(([], []))
    assert len(statuses) > 1


def test_reset_names_all_that_its_copy_of_the_model_loses():
    model = knapsack_model(np.random.default_rng(0))
    model.setObjlimit(100)
    model.addSol(model.createSol())
    model.includeNodesel(pyscipopt.Nodesel(), "my order", "", 0, 0)
    model.includeCutsel(pyscipopt.scip.Cutsel(), "my cuts", "", 0)
    lost = "node selector 'my order', the cut selector 'my cuts', the objective limit, the initial solution"
    with pytest.warns(RuntimeWarning, match=lost):
        ecole.environment.Branching().reset(ecole.scip.Model.from_pyscipopt(model))
