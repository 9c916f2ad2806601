"""What the engines with a search of our own do besides: compiled rules, copies, and a bound on memory."""

import pickle

import numpy as np
import pyscipopt
import pytest
from random_models import KINDS, built
from support import BARE, KNAPSACK, PORTFOLIO, TINY, UNAIDED, knapsack_model, optimum_of, rows_of, solve, untimed

import expertgen
from expertgen.bnb import memory, search
from expertgen.engines import kernel
from expertgen.engines.environment import open_search
from expertgen.engines.search import Settings
from expertgen.evaluate.play import play, run_policy
from expertgen.gym import BranchingEnv
from expertgen.problems.instance import Instance

each_engine = pytest.mark.parametrize(
    ("engine", "options"), [("textbook", {}), ("kernel", {"scip_params": BARE})], ids=["textbook", "kernel"]
)
RULES = "def-sb eff-sb-37 la-sb r-la-sb pa-la-sb:refresh=7,min_leaves=2 prune-sb eff-sb:own_bound=true,pruned=2"


def compiled_run(source, name, **settings):
    """The result, and how often the policy itself was asked."""
    policy, asked = expertgen.load_policy(name), []
    move, policy.move = policy.move, lambda node: asked.append(node) or move(node)
    run = run_policy(expertgen.load_instance(source), policy, Settings(**settings), 0)
    assert run.decisions == run.result.nodes // 2 == len(run.branchings)
    return vars(run.result), len(asked)


@each_engine
@pytest.mark.parametrize(
    "rule", [*RULES.split(), "def-rb", "pa-la-rb:reliability=2,max_candidates=2", "pscost", "most-fractional"]
)
def test_a_compiled_rule_builds_the_tree_of_its_policy_and_never_asks_it(engine, options, rule):
    for source in (KNAPSACK, PORTFOLIO):
        result, asked = compiled_run(source, rule, engine=engine, **options)
        assert (untimed(result), asked) == (untimed(solve(source, engine, rule, **options)), 0)
    assert result["nodes"] > 10


@pytest.mark.parametrize(
    ("source", "rule"),
    [(PORTFOLIO, "pa-la-sb"), (PORTFOLIO, "eff-rb-37"), (f"max-coverage:{TINY['max-coverage']}", "eff-card")],
)
def test_a_compiled_rule_has_its_own_bound_in_the_papers_search(source, rule):
    result, asked = compiled_run(source, rule, protocol="paper", primal_gap=0.1)
    assert (untimed(result), asked) == (untimed(solve(source, policy=rule, protocol="paper", primal_gap=0.1)), 0)


def test_the_policy_decides_where_the_dense_kernel_is_faster():
    source = "cauctions:items=60,bids=300"
    result, asked = compiled_run(source, "pa-la-sb", engine="textbook")
    assert (untimed(result), asked > 0) == (untimed(solve(source)), True)


def finish(environment, node, choose):
    seen = []
    while node is not None:
        seen.append((node.number, node.lp_value, node.pseudocosts.tobytes(), node.leaves.counts(node.tree_size)))
        node, _, _, _, info = environment.step(choose(node))
    return seen, untimed(info)


@each_engine
@pytest.mark.parametrize("clone", [expertgen.Environment.copy, lambda original: pickle.loads(pickle.dumps(original))])
def test_a_copy_goes_on_as_the_original_does_and_leaves_it_alone(engine, options, clone):
    rule, environment = expertgen.load_policy("pscost"), expertgen.Environment(engine, **options)
    whole = finish(environment, environment.reset(PORTFOLIO)[0], rule)
    node = environment.reset(PORTFOLIO)[0]
    for _ in range(9):
        node = environment.step(rule(node))[0]
    twin, other = clone(environment), clone(environment)
    astray = finish(other, node, lambda node: node.candidates[-1])
    assert finish(environment, node, rule) == finish(twin, node, rule) == (whole[0][9:], whole[1]) != astray
    assert astray[1]["objective"] == pytest.approx(whole[1]["objective"])


def test_an_episode_under_scip_cannot_be_copied():
    with expertgen.Environment(scip_params=BARE) as environment:
        environment.reset(PORTFOLIO)
        with pytest.raises(expertgen.InputError, match="kernel"):
            environment.copy()


def test_gym_runs_on_the_kernel_and_can_be_copied():
    environment = BranchingEnv(PORTFOLIO, "kernel", scip_params=BARE)
    environment.reset(seed=0)
    twin, count = environment.copy(), environment.action_space.n
    first = twin.step(0)[0]
    assert environment.action_space.n == count
    np.testing.assert_equal(environment.step(0)[0], first)


@each_engine
def test_a_search_that_outgrows_its_memory_stops_with_a_valid_bound(engine, options, monkeypatch, caplog):
    monkeypatch.setattr(search, "grow", lambda tree, _: memory.grow(tree, 100_000))
    source = "portfolio:scenarios=40,violations=4"
    result = compiled_run(source, "most-fractional", engine=engine, **options)[0]
    assert (result["status"], "depth-first" in caplog.text) == ("memory_limit", True)
    assert result["root_bound"] <= result["dual_bound"] < optimum_of(source)


@pytest.mark.parametrize("seed", range(18))
def test_the_kernel_finds_the_optimum_of_plain_scip(seed):
    model = pyscipopt.Model()
    model.hideOutput()
    KINDS[seed % 3](model, np.random.default_rng(seed))
    found = solve(model, "kernel", "pscost", scip_params=UNAIDED if seed % 2 else {})["objective"]
    model.setParam("numerics/feastol", 1e-9)
    model.optimize()
    assert found == pytest.approx(model.getObjVal(), rel=1e-6)


@pytest.mark.parametrize("seed", [43, 131, 1011])
def test_a_solution_that_needs_the_tolerance_passes_scips_own_check(seed):
    model, parameters = built(seed)
    model.resetParams()
    settings = Settings("kernel", scip_params=parameters, protocol="stock")
    with open_search(expertgen.load_instance(model), settings, 0) as episode:
        play(expertgen.load_policy("pscost"), 0, lambda: None, episode)
        values, asked_highs = episode._best_solution(episode._tree), episode._tree.fallbacks > 0
    solution = model.createSol()
    for variable, value in zip(sorted(model.getVars(), key=lambda own: own.getIndex()), values, strict=True):
        model.setSolVal(solution, variable, value)
    assert (asked_highs, model.checkSol(solution, original=True)) == (True, True)


def test_the_kernel_takes_in_the_rows_that_scip_keeps_out_of_its_lp(monkeypatch):
    added, with_rows = [], kernel._with_rows
    monkeypatch.setattr(kernel, "_with_rows", lambda root, rows: added.extend(rows) or with_rows(root, rows))
    source = f"setcover:{TINY['setcover']}"
    lazily = UNAIDED | {"separating/maxroundsroot": 1}
    instance, read = expertgen.load_instance(source), Instance.read_into

    def read_lazily(self, model):
        model.setParam("reading/initialconss", False)
        read(self, model)

    monkeypatch.setattr(Instance, "read_into", read_lazily)
    assert solve(instance, "kernel", scip_params=lazily)["objective"] == pytest.approx(optimum_of(source))
    assert added


def test_the_kernel_refuses_a_model_that_is_no_lp_by_its_name(tmp_path, cli):
    model = knapsack_model(np.random.default_rng(0))
    model.addConsSOS1(model.getVars()[:4:2])
    with pytest.raises(expertgen.InputError, match="SOS"):
        solve(model, "kernel")
    assert "pscost" in cli.refuses("solve", PORTFOLIO, "--engine", "kernel", "--policy", "relpscost")
    assert "node order" in cli.refuses("solve", PORTFOLIO, "--node-order", "deepest")


def test_policies_share_the_kernels_root_and_build_the_trees_of_separate_solves(tmp_path):
    names, options = ["pscost", "eff-sb", "random"], {"scip_params": BARE}
    model = knapsack_model(np.random.default_rng(1), 20)
    expertgen.evaluate_policies(model, names, tmp_path, engine="kernel", jobs=1, **options)
    alone = [compiled_run(model, name, engine="kernel", **options)[0]["nodes"] for name in names]
    assert [int(row["nodes"]) for row in rows_of(tmp_path / "runs.csv")] == pytest.approx(alone)
