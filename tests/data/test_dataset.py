import gzip
import json
import pickle
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import (
    BARE,
    KNAPSACK,
    PORTFOLIO,
    ROOT,
    SHARED,
    assert_gains,
    generate,
    needs_shared,
    scipy_gains,
)

import expertgen
from expertgen.base.errors import NumericalError
from expertgen.data.dataset import SPLITS
from expertgen.data.manifest import Manifest
from expertgen.data.writer import pack
from expertgen.experts.rules import FULL_STRONG_BRANCHING
from expertgen.features import bipartite

pytestmark = pytest.mark.usefixtures("warm_workers")

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture(scope="module", params=["textbook", "scip"])
def labelled(request, tmp_path_factory):
    """One long episode with a primal bound, and what repeats it."""
    folder = tmp_path_factory.mktemp(request.param) / "data"
    source = "knapsack-small:rows=40,cols=70,density=0.1"
    bare = BARE | {"propagating/maxrounds": 0, "propagating/maxroundsroot": 0}  # Leaves infeasible children.
    options = {"engine": request.param, "primal_gap": 0.02, "scip_params": bare if request.param == "scip" else {}}
    generate(folder, source, 60, episode_samples=60, explore="pscost", **options)
    return folder, source, options


def test_stored_gains_are_those_of_highs_from_scratch(labelled):
    samples = expertgen.open_dataset(labelled[0])[::6]
    for sample in samples:
        assert_gains(sample.lp_gains, scipy_gains(sample.state), sample.state)
        np.testing.assert_array_equal(sample.efficacious_gains, np.clip(sample.lp_gains, 1e-6, sample.gap))
    assert any(np.isinf(sample.lp_gains).any() for sample in samples)


def test_replaying_the_stored_actions_meets_the_stored_nodes(labelled):
    folder, source, options = labelled
    samples = [sample for sample in expertgen.open_dataset(folder) if sample.episode == 0]
    with expertgen.Environment(seed=Manifest.read(folder).episodes[0].seed, **options) as environment:
        node = environment.reset(source)[0]
        for sample in samples:
            assert (node.number, node.parent, node.depth, node.gap) == (
                sample.node,
                sample.parent,
                sample.depth,
                sample.gap,
            )
            assert node.lp.names == sample.variable_names
            np.testing.assert_array_equal(bipartite.variable_features(node), sample.variable_features)
            np.testing.assert_array_equal(bipartite.row_features(node), sample.row_features)
            np.testing.assert_array_equal(bipartite.graph_of(node.lp).edge_indices, sample.edge_indices)
            node = environment.step(sample.action)[0]
    assert len(samples) > 10


@pytest.mark.parametrize("rule", ["def-sb", "prune-sb-37", "r-la-sb:refresh=7,min_leaves=2"])
def test_relabelling_gives_the_labels_of_asking_that_rule_at_the_same_nodes(labelled, rule, tmp_path, cli, monkeypatch):
    folder, source, options = labelled
    asked = generate(tmp_path / "asked", source, 60, episode_samples=60, explore="pscost", expert=rule, **options)
    monkeypatch.delattr("expertgen.strong.oracle.Oracle._solve")
    relabelled = cli.json("relabel", folder, "--expert", rule, "--out", tmp_path / "relabelled")
    assert relabelled["digest"] == asked["digest"] != Manifest.read(folder).digest
    assert cli.json("inspect", tmp_path / "relabelled", "--verify")["verified"]


def test_estimates_are_marked_and_cannot_be_relabelled(tmp_path, dataset, cli):
    generate(tmp_path / "rb", PORTFOLIO, 20, expert="def-rb:reliability=1")
    marks = np.concatenate([sample.estimated.ravel() for sample in expertgen.open_dataset(tmp_path / "rb")])
    assert 0 < marks.mean() < 1
    assert "estimated" in cli.refuses("relabel", tmp_path / "rb", "--expert", "def-sb", "--out", tmp_path / "a")
    assert "full strong" in cli.refuses("relabel", dataset, "--expert", "def-rb", "--out", tmp_path / "b")


def test_plain_h5py_reads_a_shard_and_the_matrix_is_stored_once(dataset):
    sample = expertgen.open_dataset(dataset)[3]
    with h5py.File(min(dataset.glob("*.h5"))) as file:
        line = file["candidates"][3][: file["samples"][3]["candidates"]]
        np.testing.assert_array_equal(line["lp_gains"], sample.lp_gains)
        np.testing.assert_array_equal(file["variables"][3]["upper"], sample.upper)
        assert (len(file["data"]), len(file["samples"]), file.attrs["format_version"]) == (
            len(sample.state.lp.data),
            12,
            1,
        )
        assert {file[name].compression for name in file} <= {"gzip", None}
        provenance = json.loads(file.attrs["provenance"])
    assert provenance["instance_hash"] == expertgen.load_instance(KNAPSACK).hash
    assert (provenance["expert"]["eta"], provenance["seed"], "scip" in provenance["versions"]) == (0.15, 0, True)


def test_a_dataset_is_a_sequence_split_by_instance(dataset):
    samples = expertgen.open_dataset(dataset)
    assert [(s.episode, s.node) for s in samples] == [(samples[i].episode, samples[i].node) for i in range(-60, 0)]
    with pytest.raises(IndexError):
        samples[60]
    parts = [[sample.instance for sample in expertgen.open_dataset(dataset, split=name)] for name in SPLITS]
    assert sum(map(len, parts)) == 60
    assert sum(len(set(part)) for part in parts) == len({sample.instance for sample in samples})
    assert all(parts)


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_torch_loader_with_workers_batches_pyg_data(dataset, start):
    from torch_geometric.loader import DataLoader

    samples, graphs = (
        expertgen.open_dataset(dataset),
        expertgen.open_dataset(dataset, transform=expertgen.Sample.to_pyg),
    )
    graphs[0]  # A reader that has been used must still cross into a worker.
    batches = list(DataLoader(graphs, batch_size=20, num_workers=2, multiprocessing_context=start))
    found = np.concatenate([batch.variable_features[batch.candidates, 9] for batch in batches])
    np.testing.assert_allclose(
        found, np.concatenate([sample.candidate_features[:, 0] for sample in samples]), atol=1e-6
    )
    assert batches[0].edge_index[0].max() == len(batches[0].constraint_features) - 1


def test_export_writes_learn2branchs_sample_files(dataset, tmp_path, cli):
    sizes = cli.json("export", dataset, "--out", tmp_path / "export")
    assert sum(sizes.values()) == len(list((tmp_path / "export").glob("*/sample_*.pkl"))) == 60
    for number, sample in enumerate(expertgen.open_dataset(dataset, split="validation"), 1):
        stored = pickle.loads(gzip.decompress((tmp_path / f"export/valid/sample_{number}.pkl").read_bytes()))
        (rows, (ends, values), variables), action, actions, scores = stored["data"]
        assert (rows.shape[1], variables.shape[1], ends.shape) == (5, 19, (2, len(values)))
        assert action == actions[scores[actions].astype(np.float32).argmax()] == sample.candidates[sample.choice]


def test_inspect_describes_the_samples(dataset, cli):
    report, samples = cli.json("inspect", dataset, "--verify", "--resolve", 1), expertgen.open_dataset(dataset)
    gains, statistics = np.concatenate([sample.lp_gains for sample in samples]), report["statistics"]
    assert (report["samples"], report["format_version"], report["resolved_children"]) == (60, 1, gains.size)
    assert report["bytes"] == sum(path.stat().st_size for path in dataset.glob("*.h5"))
    assert statistics["depth"]["max"] == max(sample.depth for sample in samples)
    assert statistics["infeasible_children"] == pytest.approx(np.isinf(gains).mean())
    assert list(statistics["disagreement"]) == list(FULL_STRONG_BRANCHING)
    assert statistics["disagreement"]["pa-la-sb"] == 0 < statistics["disagreement"]["def-sb"]
    assert "def-sb disagrees" in cli("inspect", dataset)[1]


@pytest.mark.parametrize("rescored", [False, True])
def test_verify_finds_a_wrong_gain_under_a_right_checksum(dataset, cli, rescored):
    data = expertgen.open_dataset(dataset)
    episode, shard = data.episodes[0], data.shard(data.episodes[0])
    first, *others = shard
    label = expertgen.load_policy("pa-la-sb").label_from(first.state, first.lp_gains * 1.01)
    label = label if rescored else label._replace(scores=first.scores)
    packed = pack([replace(first, label=label), *others], shard.provenance)
    episode.digest = packed.digest
    episode.store(dataset, packed.content)
    data.manifest.write(dataset)
    assert cli("inspect", dataset, "--verify")[0] == (0 if rescored else 2)
    code, _, message = cli("inspect", dataset, "--resolve", 1)
    assert (code, episode.file in message) == (2, True)


def test_no_flipped_byte_changes_a_sample_silently(dataset):
    path, caught = min(dataset.glob("*.h5")), 0
    content, digest = path.read_bytes(), Manifest.read(dataset).episodes[0].digest
    for position in np.random.RandomState(0).randint(len(content), size=60):
        path.write_bytes(content[:position] + bytes([content[position] ^ 0x10]) + content[position + 1 :])
        try:
            samples = expertgen.open_dataset(dataset)[:12]
        except expertgen.InputError:
            caught += 1
        else:
            assert pack(samples, {}).digest == digest
    assert caught > 30


def test_a_newer_format_and_a_damaged_manifest_are_refused(dataset, cli):
    text = (dataset / "dataset.json").read_text()
    for content, cause in (
        (text.replace('"format_version": 1', '"format_version": 99'), "upgrade"),
        (text[:99], "damaged"),
    ):
        (dataset / "dataset.json").write_text(content)
        assert cause in cli.refuses("inspect", dataset)


def test_merge_joins_datasets_and_takes_a_shared_episode_once(dataset, tmp_path, cli):
    generate(tmp_path / "other", samples=20, seed=1)
    generate(tmp_path / "prefix", samples=17)
    merged = cli.json("merge", tmp_path / "prefix", dataset, tmp_path / "other", "--out", tmp_path / "all")
    values = [
        [s.lp_value for s in expertgen.open_dataset(folder)]
        for folder in (tmp_path / "all", dataset, tmp_path / "other")
    ]
    assert (merged["samples"], values[0]) == (80, values[1] + values[2])
    assert cli.json("inspect", tmp_path / "all", "--verify")["verified"]
    cli.json("relabel", dataset, "--expert", "def-sb", "--out", tmp_path / "def")
    assert "expert" in cli.refuses("merge", dataset, tmp_path / "def", "--out", tmp_path / "mixed")
    assert "not empty" in cli.refuses("merge", dataset, "--out", tmp_path / "other")


@needs_shared
@pytest.mark.parametrize("engine", ["scip", "textbook"])
def test_real_files_give_a_verified_dataset(engine, tmp_path, cli):
    files = [SHARED / f"instances/miplib2017/{name}.mps.gz" for name in ("pk1", "neos5", "ran14x18-disj-8")]
    generate(tmp_path, files, 12, engine=engine, episode_samples=4)
    report = cli.json("inspect", tmp_path, "--resolve", 0.05)
    assert (report["instances"], report["verified"], report["resolved_children"] > 10) == (3, True, True)


@pytest.mark.parametrize("version", [1, 2])
def test_a_dataset_of_each_format_still_opens_whole(version, tmp_path, cli):
    folder = shutil.copytree(FIXTURES / f"dataset-v{version}", tmp_path / "data")
    expected = json.loads((FIXTURES / f"expected-v{version}.json").read_text())
    assert cli.json("inspect", folder, "--resolve", 1)["digest"] == expected["digest"]
    samples = expertgen.open_dataset(folder)
    for name, total in expected["sums"].items():
        values = np.concatenate([np.ravel(getattr(sample, name)).astype(float) for sample in samples])
        assert np.abs(values[np.isfinite(values)]).sum() == pytest.approx(total, rel=1e-6), name


def test_a_shard_that_h5py_has_open_is_read(dataset):
    with h5py.File(min(dataset.glob("*.h5"))) as file:
        assert expertgen.open_dataset(dataset)[0].lp_value == file["samples"][0]["lp_value"]


@pytest.mark.parametrize("options", [{}, {"engine": "scip", "scip_params": BARE}], ids=["textbook", "scip"])
def test_subtree_sizes_are_those_of_the_stored_nodes_where_the_tree_is_complete(options, tmp_path, cli):
    generate(tmp_path / "data", PORTFOLIO, 150, episode_samples=500, jobs=2, **options)
    cli.json("relabel", tmp_path / "data", "--expert", "def-sb", "--out", tmp_path / "other")
    dataset = expertgen.open_dataset(tmp_path / "other")
    first = [sample for sample in dataset if sample.episode == dataset[0].episode]

    def size(sample, side):
        went_up = lambda child: child.lower[sample.action] > sample.state.solution[sample.action]  # noqa: E731
        below = [child for child in first if child.parent == sample.node and went_up(child) == side]
        return 1 + sum(size(child, own) for child in below for own in (0, 1))

    assert [sample.subtree_sizes.tolist() for sample in first] == [[size(s, 0), size(s, 1)] for s in first]
    assert first[0].subtree_sizes.sum() == 2 * len(first) > 10
    assert (dataset.episodes[-1].status, dataset[-1].subtree_sizes) == ("sample_limit", None)


def test_children_that_highs_cannot_solve_are_counted_and_named(dataset, cli, monkeypatch):
    def unsolved_at_a_root(solver, node, variable, side, claimed):
        if node.depth == 0 and side == 1:
            raise NumericalError("HiGHS could not solve an LP: Unknown")

    monkeypatch.setattr("expertgen.data.inspect.other_value", unsolved_at_a_root)
    samples, report = expertgen.open_dataset(dataset), cli.json("inspect", dataset, "--resolve", 1)
    unsolved = sum(len(sample.candidates) for sample in samples if sample.depth == 0)
    assert len(report["unsolved_children"]) == unsolved > 0
    assert report["resolved_children"] == sum(sample.lp_gains.size for sample in samples) - unsolved
    assert "episode 0, node 1: child 1 of " in cli("inspect", dataset, "--resolve", 1)[1]


@needs_shared
def test_a_dataset_with_unbounded_integers_verifies(tmp_path, cli):
    options = {"engine": "scip", "episode_samples": 25, "scip_params": {"separating/maxroundsroot": 1}}
    generate(tmp_path, SHARED / "faults/unbounded-integers.mps", 400, **options)
    report = cli.json("inspect", tmp_path, "--resolve", 1)
    assert report["verified"]
    assert report["resolved_children"] > 100 * len(report["unsolved_children"])
