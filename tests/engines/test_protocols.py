"""SCIP as it ships, its restarts, and its settings files."""

import json

import h5py
import pyscipopt
import pytest
from support import BARE, PORTFOLIO, SHARED, assert_gains, generate, needs_shared, rows_of, scipy_gains, solve

import expertgen
from expertgen.engines.environment import open_search
from expertgen.engines.search import Settings
from expertgen.evaluate.play import play
from expertgen.scip.parameters import read_settings

pytestmark = pytest.mark.usefixtures("warm_workers")

RESTARTS = SHARED / "faults/restarts.lp"
# These make SCIP begin again after a few nodes, on any model.
RESTLESS = BARE | {"limits/autorestartnodes": 6, "presolving/maxrestarts": 2, "presolving/restartminred": 0.0}


def effort(model):
    return model.getNTotalNodes(), model.getNLPIterations(), model.getObjVal()


def under_stock(source, policy, **parameters):
    with open_search(expertgen.load_instance(source), Settings(protocol="stock", scip_params=parameters), 0) as search:
        return play(expertgen.load_policy(policy), 0, lambda: None, search).result, effort(search.model)


@needs_shared
@pytest.mark.parametrize("name", ["lseu", "gt2", "flugpl", "misc03"])
def test_relpscost_under_stock_is_a_plain_optimize(name):
    model, path = pyscipopt.Model(), SHARED / f"instances/miplib3/{name}.mps.gz"
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    assert under_stock(path, "relpscost")[1] == effort(model)


@pytest.mark.parametrize(
    "policy", ["pa-la-sb", "pa-la-rb", "random", "scip:mostinf", "pretrained:general:fast=true,subtree=0"]
)
def test_a_policy_under_stock_builds_the_tree_that_it_builds_attached(policy):
    model = expertgen.load_instance(PORTFOLIO).model()
    model.setParams(RESTLESS)
    expertgen.attach(model, policy)
    model.optimize()
    result, ours = under_stock(PORTFOLIO, policy, **RESTLESS)
    assert (ours, result.restarts > 0) == (effort(model), True)


def test_sizes_rewards_and_the_node_limit_count_the_trees_before_a_restart():
    sizes, total = {}, 0
    with expertgen.Environment(protocol="stock", scip_params=RESTLESS) as environment:
        node, _, reward, done, info = environment.reset(PORTFOLIO)
        while not done:
            sizes.setdefault(node.restarts, []).append(node.tree_size)
            total += reward
            node, _, reward, done, info = environment.step(int(node.candidates[0]))
    assert [tree[0] for tree in sizes.values()] == [1] * len(sizes) != [1]
    assert info["nodes"] == -(total + reward) == 1 + 2 * sum(map(len, sizes.values()))
    limit = 2 * len(sizes[0]) + 3
    stopped = solve(
        PORTFOLIO, "scip", lambda node: -node.candidates, protocol="stock", scip_params=RESTLESS, node_limit=limit
    )
    assert (stopped["status"], stopped["nodes"], stopped["restarts"]) == ("node_limit", limit, 1)


def test_a_dataset_keeps_the_samples_of_every_tree(tmp_path, cli):
    options = {"engine": "scip", "protocol": "stock", "scip_params": RESTLESS, "episode_samples": 500}
    whole = generate(data := tmp_path / "data", PORTFOLIO, 150, trees_per_root=2, **options)
    generate(tmp_path / "grown", PORTFOLIO, 9, trees_per_root=2, **options)
    assert generate(tmp_path / "grown", PORTFOLIO, 150, trees_per_root=2, **options)["digest"] == whole["digest"]
    assert (whole["faults"], whole["format_version"], whole["origin"]["protocol"]) == ([], 2, "stock")
    first = [sample for sample in expertgen.open_dataset(data) if sample.episode == 0]
    last = first[-1].restarts
    assert [sample.subtree_sizes is None for sample in first] == [sample.restarts < last for sample in first]
    roots = [sample for sample in first if sample.depth == 0]
    assert [sample.restarts for sample in roots] == list(range(last + 1)) != [0]
    for sample in roots:
        assert_gains(sample.lp_gains, scipy_gains(sample.state), sample.state)
    with h5py.File(min(data.glob("shard-*.h5"))) as shard:
        assert len(shard["samples"]) + sum(len(tree["samples"]) for tree in shard["later"].values()) == len(first)
    cli.json("relabel", data, "--expert", "def-sb", "--out", tmp_path / "other")
    assert all(cli.json("inspect", tmp_path / name, "--verify")["verified"] for name in ("data", "other"))
    with pytest.raises(expertgen.InputError, match='protocol is "stock" there and "gasse" here'):
        generate(data, PORTFOLIO, 151, trees_per_root=2, **options | {"protocol": None})


@needs_shared
def test_a_model_that_restarts_by_itself_loses_no_episode(tmp_path, cli):
    report = generate(tmp_path, RESTARTS, 410, expert="pa-la-sb", engine="scip", protocol="stock", episode_samples=200)
    assert (report["faults"], cli.json("inspect", tmp_path, "--verify")["verified"]) == ([], True)
    assert max(episode.trees for episode in expertgen.open_dataset(tmp_path).episodes) == 2


def test_a_dataset_that_names_no_protocol_resumes_under_gasse(tmp_path):
    options = {"engine": "scip", "scip_params": BARE}
    generate(tmp_path / "old", PORTFOLIO, 5, **options)
    content = json.loads((manifest := tmp_path / "old/dataset.json").read_text())
    assert (content["settings"].pop("protocol"), content["format_version"]) == ("gasse", 1)
    manifest.write_text(json.dumps(content))
    digests = [generate(tmp_path / name, PORTFOLIO, 20, **options)["digest"] for name in ("old", "new")]
    assert digests[0] == digests[1]


def test_a_settings_file_applies_to_all_policies_or_to_one(tmp_path, cli):
    (bare := tmp_path / "bare.set").write_text(
        "# no aids\r\npresolving/maxrounds = 0\r\nseparating/maxroundsroot=0", "utf-16"
    )
    (short := tmp_path / "short.set").write_text("limits/nodes = 2\n")
    policies = ["pscost", f"pscost:settings={short}", f"eff-sb:settings={short},a_min=0.4"]
    options = [word for policy in policies for word in ("--policy", policy)]
    result = cli.json("evaluate", PORTFOLIO, *options, "--scip-settings", bare, "--count", 1, "--out", tmp_path / "out")
    runs = rows_of(tmp_path / "out/runs.csv")
    assert [(run["policy"], run["status"]) for run in runs] == list(
        zip(policies, ["optimal", *["node_limit"] * 2], strict=True)
    )
    assert (result["settings"]["scip_params"], runs[0]["protocol"]) == (BARE, "gasse")
    generating = "generate", PORTFOLIO, "--samples", 1, "--expert", policies[2], "--out", tmp_path / "data"
    assert "settings= is for evaluate" in cli.refuses(*generating)


def test_all_of_scips_own_settings_file_reads_back(tmp_path):
    model = pyscipopt.Model()
    model.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.HARDLP)
    model.writeParams(str(tmp_path / "all.set"), onlychanged=False, verbose=False)
    assert read_settings(tmp_path / "all.set") == pytest.approx(model.getParams())


def test_a_settings_file_keeps_a_default_that_it_names_and_scips_shorthands(tmp_path):
    (path := tmp_path / "my.set").write_text("emphasis: heuristics off\npresolving/maxrestarts = -1 fix  # always\n")
    parameters = read_settings(path)
    assert (parameters["presolving/maxrestarts"], parameters["heuristics/rens/freq"]) == (-1, -1)


@pytest.mark.parametrize(
    ("text", "named"),
    [("limits/nods = 3", "line 2: .*did you mean 'limits/nodes'"), ("limits/nodes = many", "line 2: .*many")],
)
def test_a_bad_settings_file_is_refused_by_its_line(text, named, tmp_path):
    (path := tmp_path / "my.set").write_text(f"# mine\n{text}\n")
    with pytest.raises(expertgen.InputError, match=f"my.set, {named}"):
        expertgen.Environment(scip_settings=path)


def test_a_protocol_that_the_engine_lacks_is_refused(cli):
    assert "not for --engine textbook" in cli.refuses("solve", PORTFOLIO, "--engine", "textbook", "--protocol", "stock")
    assert "did you mean 'stock'" in cli.refuses("solve", PORTFOLIO, "--protocol", "stok")
