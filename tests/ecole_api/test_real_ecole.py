"""Against real Ecole, built on the SCIP library that PySCIPOpt uses."""

import importlib.util
import subprocess
import sys
import types

import numpy as np
import pyscipopt
import pytest
from support import BARE, ROOT, SHARED, generate, needs_shared, shared_files

import expertgen
import expertgen.ecole as stand_in
from expertgen.observation import ExpertSample, ExpertScores, Features

INSTALLED = importlib.util.find_spec("ecole") is not None
needs_ecole = pytest.mark.skipif(not INSTALLED, reason="real Ecole is not installed")
SOURCE = "cauctions:items=50,bids=200"


@pytest.mark.skipif(INSTALLED, reason="real Ecole is installed")
def test_without_ecole_the_engine_says_how_to_get_it(cli):
    message = cli.refuses("solve", SOURCE, "--engine", "ecole")
    assert "conda install" in message
    assert "--engine scip gives the same data" in message


def pretend_ecole(monkeypatch, shift):
    """An `ecole` package whose SCIP version is PySCIPOpt's plus `shift`, and one of its models."""
    model, package = pyscipopt.Model(), types.ModuleType("ecole")
    own = model.getMajorVersion(), model.getMinorVersion(), model.getTechVersion()
    package.version = types.SimpleNamespace(
        get_scip_lib_version=lambda: stand_in.version.VersionInfo(*np.add(own, shift))
    )
    monkeypatch.setitem(sys.modules, "ecole", package)
    return type("Model", (), {"__module__": "ecole.core.scip", "as_pyscipopt": lambda _: model})()


@pytest.mark.parametrize("shift", [(-2, 0, 0), (0, 1, 0)])
@pytest.mark.parametrize(
    "use",
    [
        lambda model: expertgen.attach(model, "eff-sb"),
        lambda model: expertgen.load_instance(model),
        lambda model: ExpertScores().before_reset(model),
        lambda _: expertgen.Environment("ecole"),
    ],
)
def test_an_ecole_on_another_scip_is_refused(monkeypatch, shift, use):
    with pytest.raises(expertgen.InputError, match=r"Ecole has loaded SCIP .* --no-binary pyscipopt"):
        use(pretend_ecole(monkeypatch, shift))


@pytest.mark.parametrize("patches", [0, 1])
def test_another_patch_level_of_scip_warns_once(monkeypatch, caplog, patches):
    model = pretend_ecole(monkeypatch, (0, 0, patches))
    for _ in range(2):
        expertgen.attach(model, "eff-sb")
    assert caplog.text.count("Ecole has loaded SCIP") == patches


@needs_ecole
def test_the_ecole_engine_gives_the_scip_engines_data_and_trees(tmp_path, cli):
    digests = [generate(tmp_path / e, SOURCE, 30, engine=e, scip_params=BARE)["digest"] for e in ("ecole", "scip")]
    assert digests[0] == digests[1]
    trees = []
    for engine in ("ecole", "scip"):
        options = "--engine", engine, "--scip-param", "separating/maxroundsroot=0"
        policies = "--policy", "pa-la-sb", "--policy", "relpscost"
        rows = cli.json("evaluate", SOURCE, *policies, "--count", 3, "--out", tmp_path / f"{engine}-runs", *options)
        solved = cli.json("solve", SOURCE, *options)
        trees.append([solved["objective"], solved["nodes"], *(row["nodes"] for row in rows["policies"])])
    assert trees[0] == trees[1]
    assert trees[0][2] > 1


@needs_ecole
@needs_shared
@pytest.mark.parametrize("pseudo", [False, True])
@pytest.mark.parametrize(
    "name", ["miplib3/lseu.mps.gz", "miplib3/blend2.mps.gz", "miplib3/misc03.mps.gz", "miplib3/bell5.mps.gz"]
)
def test_the_stand_in_gives_real_ecoles_observations_and_rewards(name, pseudo):
    import ecole

    def episode(module):
        own = module.observation
        functions = own.NodeBipartite(), own.Pseudocosts(), own.Khalil2016(pseudo)
        rewards = {"nodes": module.reward.NNodes(), "iterations": module.reward.LpIterations()}
        environment = module.environment.Branching(
            functions, information_function=rewards, scip_params={"presolving/maxrestarts": 0}, pseudo_candidates=pseudo
        )
        environment.seed(5)
        observation, actions, _, done, info = environment.reset(
            module.scip.Model.from_file(str(SHARED / "instances" / name))
        )
        for _ in range(12):
            if not done:
                graph, pseudocosts, khalil = observation
                edges = graph.edge_features
                yield (
                    actions,
                    list(info.values()),
                    graph.variable_features,
                    graph.row_features,
                    edges.indices,
                    edges.values,
                )
                # Ecole casts the sum of coefficients to an unsigned integer, which spoils these four.
                yield pseudocosts, np.delete(khalil.features, [9, 10, 14, 15], axis=1)
                observation, actions, _, done, info = environment.step(int(np.nanargmax(pseudocosts)))

    steps = list(zip(episode(stand_in), episode(ecole), strict=True))
    assert steps
    for ours, theirs in steps:
        for own, expected in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(own, expected, rtol=1e-6, atol=1e-6)


@needs_ecole
@pytest.mark.parametrize("pseudo", [False, True])
def test_our_functions_run_inside_real_ecole_and_match_its_expert(pseudo):
    import ecole

    ours = ExpertScores("eff-sb"), ExpertSample(), Features(), stand_in.observation.StrongBranchingScores(pseudo)
    environment = ecole.environment.Branching(
        (*ours, ecole.observation.StrongBranchingScores(pseudo)), scip_params=BARE
    )
    environment.seed(0)
    instances, decisions = ecole.instance.CombinatorialAuctionGenerator(n_items=50, n_bids=200), 0
    instances.seed(0)
    for _ in range(4):  # Each episode is left half way.
        observation, actions, _, done, _ = environment.reset(next(instances))
        while not done and (decisions := decisions + 1) % 6:
            scores, sample, features, kernel, theirs = observation
            np.testing.assert_allclose(kernel, theirs, rtol=1e-5, atol=1e-10)
            np.testing.assert_allclose(scores[actions] ** 2, theirs[actions], rtol=1e-5, atol=1e-10)
            assert sample.action == expertgen.load_policy("pa-la-sb")(features.state)
            observation, actions, _, done, _ = environment.step(sample.action)
    assert decisions >= 6


@needs_ecole
@pytest.mark.parametrize("presolved", [False, True])
@pytest.mark.parametrize("path", shared_files("instances/miplib3/*.gz") + shared_files("ecole/instances/*-0.lp.gz"))
def test_the_whole_models_observations_are_real_ecoles(path, presolved):
    import ecole

    def observe(module):
        model = module.scip.Model.from_file(str(path))
        if presolved:
            model.set_param("misc/usesymmetry", 0)  # Its constraints are not linear, and both refuse those.
            model.presolve()
        for normalize in (False, True):
            if graph := module.observation.MilpBipartite(normalize).extract(model, False):
                yield from (graph.variable_features, graph.constraint_features)
                yield from (graph.edge_features.indices, graph.edge_features.values)
        if not presolved:
            yield module.observation.Hutter2011().extract(model, False).features

    for ours, theirs in zip(observe(stand_in), observe(ecole), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@needs_ecole
@needs_shared
@pytest.mark.parametrize("name", ["lseu", "bell5", "p0282"])
def test_primal_search_finds_real_ecoles_solutions(name):
    import ecole

    def bounds(module):
        environment = module.environment.PrimalSearch(trials_per_node=2, scip_params=BARE)
        environment.seed(1)
        graph, actions, _, done, _ = environment.reset(str(SHARED / f"instances/miplib3/{name}.mps.gz"))
        for _ in range(30):
            if not done:
                values = graph.variable_features[actions, int(graph.VariableFeatures.solution_value)]
                graph, actions, _, done, _ = environment.step((actions, np.ceil(values - 1e-6)))
                yield environment.model.primal_bound, environment.model.as_pyscipopt().getNSolsFound()

    assert list(bounds(stand_in)) == list(bounds(ecole)) != []


@needs_ecole
def test_the_example_runs_on_real_ecole_with_only_its_import_changed():
    script = (ROOT / "examples/imitation.py").read_text().replace("import expertgen.ecole as ecole", "import ecole")
    done = subprocess.run([sys.executable, "-c", script, "20"], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("optimum")) == (0, 4), done.stderr
