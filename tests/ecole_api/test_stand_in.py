import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from support import BARE, ROOT, SHARED, needs_shared, shared_files

import expertgen
import expertgen.ecole as ecole
from expertgen.observation import ExpertSample, ExpertScores, Features


@pytest.fixture(scope="module")
def auction():
    return ecole.instance.CombinatorialAuctionGenerator.generate_instance(50, 200, rng=ecole.RandomGenerator(3))


def play(environment, instance, choose=lambda observation, actions: actions[0], limit=10**6):
    transitions = [environment.reset(instance)]
    while not transitions[-1][3] and len(transitions) < limit:
        transitions.append(environment.step(choose(*transitions[-1][:2])))
    return transitions


@needs_shared
@pytest.mark.parametrize("path", shared_files("ecole/recordings/*.npz"))
def test_recordings_of_real_ecole_replay(path):
    recording = np.load(path)
    functions = ecole.observation.NodeBipartite(), ecole.observation.Pseudocosts()
    environment = ecole.environment.Branching(functions, scip_params=json.loads(str(recording["scip_params"])))
    transition = environment.reset(SHARED / str(recording["instance"]))
    for t in range(int(recording["steps"])):
        (graph, pseudocosts), actions, *_ = transition
        np.testing.assert_array_equal(actions, recording[f"{t}/action_set"])
        np.testing.assert_array_equal(graph.edge_features.indices, recording[f"{t}/edge_indices"])
        found = {**vars(graph), "edge_values": graph.edge_features.values, "pseudocosts": pseudocosts}
        for name in ("variable_features", "row_features", "edge_values", "pseudocosts"):
            np.testing.assert_allclose(found[name], recording[f"{t}/{name}"], 1e-6, 1e-6, err_msg=f"{name}, step {t}")
        transition = environment.step(recording[f"{t}/action"])


def test_a_seed_gives_scip_the_seeds_that_real_ecole_does_unless_parameters_name_them(auction):
    names = [f"randomization/{name}" for name in ("permutationseed", "randomseedshift", "lpseed")]
    environment = ecole.environment.Configuring(scip_params={names[1]: 7})
    environment.seed(1)
    environment.reset(auction)
    assert [environment.model.get_param(name) for name in names] == [895547923, 7, 1546885062]


@pytest.mark.parametrize("pseudo", [False, True])
def test_strong_branching_scores_are_the_product_of_scips_clipped_gains(auction, pseudo):
    environment = ecole.environment.Branching(
        ecole.observation.StrongBranchingScores(pseudo), scip_params=BARE, pseudo_candidates=pseudo
    )
    environment.seed(0)
    scores, actions, _, done, _ = environment.reset(auction)
    for _ in range(5):
        assert not done
        model = environment.model.as_pyscipopt()
        variables, value, expected = model.getVars(transformed=True), model.getLPObjVal(), np.full(len(scores), np.nan)
        model.startStrongbranch()
        for j in actions:
            integral = model.isFeasIntegral(variables[j].getLPSol())
            children = model.getVarStrongbranch(variables[j], 2**31 - 1, idempotent=True, integral=integral)[:2]
            gains = sorted([max(child - value, 1e-6) for child in children] + [1e-6] * integral)
            expected[j] = gains[0] * gains[1]
        model.endStrongbranch()
        np.testing.assert_allclose(scores, expected, rtol=1e-5, atol=1e-10)
        scores, actions, _, done, _ = environment.step(np.nanargmax(scores))


def test_functions_nest_and_the_last_transition_has_no_observation(auction):
    nested = {"a": (ecole.observation.Nothing(), [3, ecole.Default]), "b": None, "c": ecole.observation.Khalil2016()}
    first, *_, last = play(ecole.environment.Branching(nested, scip_params=BARE), auction, lambda *_: ecole.Default)
    observation, actions, reward, done, info = first
    assert (observation["a"][0], observation["a"][1][0], observation["b"], reward, done, info) == (
        None,
        3,
        None,
        0,
        False,
        {},
    )
    assert observation["a"][1][1].variable_features.shape == (200, 19)
    features = observation["c"].features
    assert features.shape == (200, 72)
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(features).all(axis=1)), np.sort(actions))
    value = observation["a"][1][1].variable_features[actions, 8]
    np.testing.assert_allclose(features[actions, ecole.observation.Khalil2016Obs.Features.ceil_dist], 1 - value)
    assert last == (None, None, 1.0, True, {})


def test_rewards_add_up_to_scips_counts_and_combine(auction):
    reward = ecole.reward
    info = {
        "nodes": reward.NNodes().cumsum(),
        "iterations": reward.LpIterations().cumsum(),
        "time": reward.SolvingTime().cumsum(),
        "mixed": (1 - 2 * reward.NNodes() ** 2) / (reward.IsDone() + 1).sqrt(),
    }
    environment = ecole.environment.Branching(None, -reward.NNodes(), info, BARE)
    for _ in range(2):
        transitions, model = play(environment, auction), environment.model.as_pyscipopt()
        last = transitions[-1][4]
        assert last["nodes"] == model.getNTotalNodes() == -sum(t[2] for t in transitions) > 1
        assert (last["iterations"], last["time"] > 0) == (model.getNLPIterations(), True)
        assert [t[4]["mixed"] for t in transitions] == pytest.approx(
            [(1 - 2 * t[2] ** 2) / (t[3] + 1) ** 0.5 for t in transitions]
        )


def test_configuring_solves_a_copy_and_then_refuses_another_step(auction):
    environment = ecole.environment.Configuring()
    assert environment.reset(auction) == (None, None, 0.0, False, {})
    assert environment.step({"branching/scorefunc": "s", "limits/time": 1000})[3]
    assert environment.model.is_solved
    assert environment.model.primal_bound == pytest.approx(environment.model.dual_bound)
    assert auction.stage == ecole.scip.Stage.Problem
    with pytest.raises(ecole.MarkovError):
        environment.step({})


def test_bad_actions_are_refused_and_abandoned_episodes_leave_no_thread(auction):
    threads, environment = threading.active_count(), ecole.environment.Branching(None, scip_params=BARE)
    environment.reset(auction)
    with pytest.raises(ValueError, match="variable 9999"):
        environment.step(9999)
    environment.reset(auction)
    del environment
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    ("generator", "keywords", "variables"),
    [
        ("SetCover", {"n_rows": 30, "n_cols": 40, "density": 0.2}, 40),
        ("CombinatorialAuction", {"n_items": 10, "n_bids": 25, "add_item_prob": 0.7}, 25),
        ("CapacitatedFacilityLocation", {"n_customers": 4, "n_facilities": 3, "demand_interval": (5, 9)}, 15),
        ("IndependentSet", {"n_nodes": 20, "graph_type": "erdos_renyi"}, 20),
    ],
)
def test_generators_follow_their_seed_and_their_files_read_back(generator, keywords, variables, tmp_path):
    instances = getattr(ecole.instance, f"{generator}Generator")(**keywords)
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        instances.seed(seed)
        next(instances).write_problem(tmp_path / f"{name}.lp")
    assert (tmp_path / "a.lp").read_text() == (tmp_path / "b.lp").read_text() != (tmp_path / "c.lp").read_text()
    files = ecole.instance.FileGenerator(str(tmp_path), sampling_mode="remove")
    assert [model.as_pyscipopt().getNVars() for model in files] == [variables] * 3


def test_our_observation_functions_agree_with_each_other(auction):
    environment = ecole.environment.Branching((ExpertScores(), ExpertSample(), Features()), scip_params=BARE)
    transitions = play(environment, auction, lambda observation, _: observation[1].action, limit=8)
    for (scores, sample, features), actions, *_ in transitions[:-1]:
        assert np.nanargmax(scores) == sample.action == expertgen.load_policy("pa-la-sb")(features.state)
        np.testing.assert_array_equal(sample.candidates, np.sort(actions))
        np.testing.assert_array_equal(sample.tree_features, features.tree_features)
    assert len(transitions) > 2


def test_the_imitation_example_learns_and_reaches_scips_optima():
    done = subprocess.run([sys.executable, ROOT / "examples/imitation.py", "30"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lines = done.stdout.splitlines()
    assert float(lines[7].split()[-1]) < float(lines[0].split()[-1])
    optima = [line.split()[2] for line in lines[8:]]
    assert optima[::2] == optima[1::2] != []
