import csv
import json
import os
import shutil

import numpy as np
import pytest
import torch
from support import KNAPSACK, ROOT, generate, scipy_gains, walk

import expertgen
from expertgen.base.shipped import shipped
from expertgen.experts.policy import tied_best
from expertgen.features.columns import BASIC
from expertgen.learn import checkpoint
from expertgen.learn.config import Config
from expertgen.learn.examples import Examples
from expertgen.learn.messages import edge_sum, plain_sum
from expertgen.learn.network import hits, tie_aware_loss

pytestmark = pytest.mark.usefixtures("warm_workers")

QUICK = {"epochs": 2, "validation_trees": 0, "jobs": 1}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    generate(folder / "data", samples=1500, episode_samples=40, primal_gap=0.0)
    return folder, expertgen.train_student(folder / "data", folder / "student.pt", epochs=5, validation_trees=3, jobs=1)


def test_a_student_beats_pseudocosts_and_verifying_brings_it_closer(trained, tmp_path):
    student = str(trained[0] / "student.pt")
    policies = ["pa-la-sb", f"{student}:verify=99", f"{student}:verify=2", student, "pscost"]
    rows = expertgen.evaluate_policies(KNAPSACK, policies, tmp_path, engine="textbook", primal_gap=0, count=8, jobs=1)[
        "policies"
    ]
    expert, everything, verified, pure, pscost = (row["nodes"] for row in rows)
    assert expert == everything
    assert max(verified, pure) < 0.9 * pscost
    assert [row["name"] for row in rows] == policies


def test_training_leaves_a_safe_checkpoint_a_log_and_curves(trained):
    folder, result = trained
    assert torch.load(folder / "student.pt", weights_only=True)["expert"]["asymmetry"] == "pruning-aware"
    log = list(csv.DictReader((folder / "student.metrics.csv").read_text().splitlines()))
    assert float(log[-1]["validation_loss"]) < float(log[0]["validation_loss"])
    assert str(result["epoch"]) == min(result["validation_nodes"], key=result["validation_nodes"].get)
    assert sorted(os.listdir(folder)) == ["data", "student.curves.png", "student.metrics.csv", "student.pt"]


def test_the_reported_accuracy_is_the_policys_on_the_test_split(trained):
    student, samples = (
        expertgen.load_policy(trained[0] / "student.pt"),
        expertgen.open_dataset(trained[0] / "data", split="test"),
    )
    right = [tied_best(sample.scores)[student.scores(sample.state).argmax()] for sample in samples]
    assert np.mean(right) == pytest.approx(trained[1]["test_top1"], abs=0.02)


def test_evaluating_on_training_instances_warns(trained, tmp_path, cli):
    cli.json("instances", KNAPSACK, "--count", 3, "--out", tmp_path / "seen")
    options = "--policy", trained[0] / "student.pt", "--engine", "textbook", "--count", 3, "--jobs", 1
    assert "was trained on" in cli("evaluate", tmp_path / "seen", *options, "--out", tmp_path / "a")[2]
    assert cli("evaluate", KNAPSACK, *options, "--out", tmp_path / "b")[2] == ""


@pytest.mark.parametrize(
    "config",
    [
        Config(),
        Config(width=7, rounds=0, steps=0),
        Config(width=50, rounds=3, finalists=3, gain_weight=0.0, columns=37, other_rows=0),
        Config("reference"),
    ],
    ids=["default", "narrow", "wide", "reference"],
)
@pytest.mark.parametrize("ties", ["index", "inferences+pseudocost"])
def test_a_single_prediction_is_that_of_a_training_batch(config, ties):
    network = checkpoint.new_network(config, {"rule": "score", "a1": 0.1, "ties": ties})
    for weight in network.parameters():  # Some start at zero.
        weight.data += 0.05 * torch.randn(weight.shape, generator=torch.Generator().manual_seed(weight.numel()))
    examples = [network.encode(node) for source in (KNAPSACK, "lot-sizing") for node in walk(source, limit=2)]
    together = network(network.collate(examples)).logits
    for row, example in zip(together, examples, strict=True):
        alone = torch.tensor(network.predictor()(example)).float()
        torch.testing.assert_close(row[: len(alone)], alone, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("verify", [3, 4, 6])
def test_a_shortlist_is_the_best_of_the_pure_students_ranking(verify, tmp_path):
    torch.manual_seed(0)
    network = checkpoint.new_network(Config(finalists=4), {"rule": "score"})
    (path := tmp_path / "a.pt").write_bytes(
        checkpoint.save(network, network.state_dict(), {"expert": {"rule": "score"}})
    )
    pure, verified = expertgen.load_policy(path), expertgen.load_policy(f"{path}:verify={verify}")
    for node in walk("lot-sizing", limit=8):
        assert set(verified.shortlist(node, verify)) == set(np.argsort(-pure.scores(node), kind="stable")[:verify])


def test_weights_that_are_not_finite_are_refused(tmp_path):
    network = checkpoint.new_network(Config(), {})
    network.refinement.schedule.data[3, 0] = np.nan
    (tmp_path / "a.pt").write_bytes(checkpoint.save(network, network.state_dict(), {"expert": {}}))
    with pytest.raises(expertgen.InputError, match=r"refinement\.schedule hold NaN"):
        expertgen.load_policy(tmp_path / "a.pt")


def test_with_many_steps_an_untrained_second_stage_reaches_the_childrens_gains():
    network, errors = checkpoint.new_network(Config(steps=400), {}), []
    torch.nn.init.zeros_(network.refinement.gain[2].bias)
    for node in walk(KNAPSACK, limit=4):  # The graph holds all of so small an LP.
        example = network.encode(node)
        with torch.no_grad():
            positions, _, log_gains = network(network.collate([example])).stages[1]
        wanted = scipy_gains(node, positions[0].numpy()).T / example["formula"][3]
        errors += list(np.abs(log_gains[0].numpy() - np.log(wanted + 1e-3))[np.isfinite(wanted)])
    assert (len(errors) > 30, np.percentile(errors, 90) < 0.02) == (True, True)


def test_the_network_sees_the_gap_and_the_exponents():
    node, bounded = (walk(KNAPSACK, limit=1, primal_gap=gap)[0] for gap in (None, 0.0))
    logits = []
    for own, a1 in ((node, 0.0), (bounded, 0.0), (node, 0.15)):
        torch.manual_seed(0)
        network = checkpoint.new_network(Config(gain_weight=0.0), {"rule": "score", "a1": a1})
        logits.append(tuple(network(network.collate([network.encode(own)])).logits[0].tolist()))
    assert len(set(logits)) == 3


def test_the_network_sees_who_would_win_a_tie():
    nodes = walk("mknapsack:items=24,knapsacks=4", limit=20)
    for ties in ("inferences+pseudocost", "fractional"):
        teacher = expertgen.load_policy(f"eff-sb:ties={ties}")
        network = checkpoint.new_network(Config(), teacher.describe())
        for node in nodes:
            k = len(node.candidates)
            claims = network.encode(node)["rows"][0, :k, len(BASIC)]
            assert claims.argmax() == teacher.score(node, np.zeros((k, 2))).argmax()


def test_every_tied_candidate_is_right():
    logits, tied = torch.tensor([[9.0, -9, -9], [-9, 9, -9], [-9, -9, 9]]), torch.tensor([[True, True, False]] * 3)
    assert (tie_aware_loss(logits, tied) < 1e-3).tolist() == hits(logits, tied, 1).tolist() == [True, True, False]


def test_the_compiled_edge_sum_is_the_plain_one():
    torch.manual_seed(0)
    inputs = [torch.randn(shape, requires_grad=True) for shape in ((5, 8), (7, 8), (8,))]
    edges = torch.stack([torch.randint(5, (30,)), torch.randint(7, (30,))]), torch.randn(30)
    results = [function(*inputs, *edges) for function in (edge_sum, plain_sum)]
    torch.testing.assert_close(*([result, *torch.autograd.grad(result.square().sum(), inputs)] for result in results))


@pytest.mark.parametrize("architecture", ["tableau", "reference"])
def test_interrupted_and_streamed_training_give_the_same_weights(dataset, tmp_path, architecture):
    def interrupt(done, total):
        if done > 0.6:
            raise KeyboardInterrupt

    options, shares = QUICK | {"architecture": architecture}, []
    expertgen.train_student(dataset, tmp_path / "whole.pt", **options)
    expertgen.train_student(dataset, tmp_path / "streamed.pt", cache_mb=0, **options)
    with pytest.raises(KeyboardInterrupt):
        expertgen.train_student(dataset, tmp_path / "resumed.pt", progress=interrupt, **options)
    with pytest.raises(expertgen.InputError, match="width"):
        expertgen.train_student(dataset, tmp_path / "resumed.pt", width=8, **options)
    expertgen.train_student(dataset, tmp_path / "resumed.pt", progress=lambda done, _: shares.append(done), **options)
    whole, *others = (
        torch.load(tmp_path / f"{name}.pt", weights_only=True)["weights"] for name in ("whole", "streamed", "resumed")
    )
    torch.testing.assert_close(others, [whole, whole])
    assert min(shares) > 0.5


def test_loading_processes_give_the_same_batches_and_name_a_damaged_shard(trained, tmp_path):
    data = expertgen.open_dataset(shutil.copytree(trained[0] / "data", tmp_path / "data"))
    network, some = checkpoint.new_network(Config(), {}), {episode.instance_hash for episode in data.episodes[:15]}

    def choices(loaders):
        examples = Examples([expertgen.open_dataset(data.folder)], some, network, 1e5, loaders)
        return [float(own["rows"].sum()) for batch in examples.batches(8, np.random.RandomState(0)) for own in batch]

    assert choices(2) == choices(0)
    (data.folder / data.episodes[0].file).write_bytes(b"cut")
    with pytest.raises(expertgen.InputError, match=r"^\S+: damaged shard"):
        choices(2)


def test_balance_draws_equally_from_a_small_and_a_large_dataset(trained, tmp_path):
    generate(tmp_path / "small", "lot-sizing:periods=10", 20)
    datasets = [expertgen.open_dataset(folder) for folder in (tmp_path / "small", trained[0] / "data")]
    some = {episode.instance_hash for dataset in datasets for episode in dataset.episodes[:5]}
    shares = []
    for balance in (False, True):
        network = checkpoint.new_network(Config(balance=balance), {})
        network.encode = lambda node: {"valid": np.ones(1), "small": np.array("y0" in node.lp.names)}
        network.targets = lambda *_: {}
        batches = Examples(datasets, some, network, 1e6).batches(8, np.random.RandomState(0))
        shares.append(np.mean([own["small"] for batch in batches for own in batch]))
    assert shares[0] < 0.25 < 0.49 < shares[1] < 0.51


def test_training_stops_early_once_validation_stalls(dataset, tmp_path):
    assert expertgen.train_student(dataset, tmp_path / "a.pt", **QUICK | {"epochs": 300, "patience": 2})["epochs"] < 300


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_bad_checkpoints_are_refused_and_never_run(trained, tmp_path, cli):
    good = (trained[0] / "student.pt").read_bytes()
    torch.save({"expertgen": Trap(tmp_path / "ran")}, tmp_path / "trap.pt")
    torch.save({"weights": torch.ones(1)}, tmp_path / "foreign.pt")
    torch.save({"expertgen": "9", "format_version": 99}, tmp_path / "newer.pt")
    (tmp_path / "cut.pt").write_bytes(good[:5000])
    (tmp_path / "flipped.pt").write_bytes(good[:50_000] + b"x" * 200 + good[50_200:])
    causes = {
        "trap": "plain values",
        "foreign": "not an expertgen",
        "newer": "upgrade",
        "cut": "truncated",
        "flipped": "damaged",
    }
    for name, cause in causes.items():
        assert cause in cli.refuses("solve", KNAPSACK, "--policy", tmp_path / f"{name}.pt")
    assert not (tmp_path / "ran").exists()


def test_dagger_labels_the_nodes_that_the_student_reaches(tmp_path, cli):
    arguments = "dagger", KNAPSACK, "--engine", "textbook", "--samples", 40, "--episode-samples", 10, "--rounds", 1
    arguments += "--epochs", 1, "--jobs", 1, "--out", tmp_path
    result, student = cli.json(*arguments), expertgen.load_policy(tmp_path / "round-0.pt")
    samples = expertgen.open_dataset(tmp_path / "round-1")
    assert all(sample.action == student(sample.state) for sample in samples)
    assert any(sample.action != sample.candidates[sample.choice] for sample in samples)
    assert [sum(metrics["samples"].values()) for metrics in result["rounds"]] == [40, 80]
    assert cli.json(*arguments) == result


@pytest.mark.parametrize("architecture", ["tableau", "reference"])
def test_a_checkpoint_of_format_1_still_gives_its_scores(architecture):
    fixtures = ROOT / "tests/fixtures"
    expected = json.loads((fixtures / "expected-v1.json").read_text())[architecture]
    student, samples = (
        expertgen.load_policy(fixtures / f"{architecture}-v1.pt"),
        expertgen.open_dataset(fixtures / "dataset-v1"),
    )
    np.testing.assert_allclose(
        np.concatenate([student.scores(sample.state) for sample in samples]), expected, atol=1e-3
    )


SMALLER = {"general": "set-partition", "indset": "indset:nodes=200"}


def teacher_of(name):
    return checkpoint.Checkpoint(shipped("pretrained")[name].read_bytes(), name).teacher().policy("teacher")


def test_shipped_checkpoints_are_small():
    assert max(path.stat().st_size for path in shipped("pretrained").values()) < 1e6


@pytest.mark.parametrize("name", [name for name in shipped("pretrained") if name != "facilities"])
def test_shipped_checkpoints_follow_their_teachers(name):
    (root,) = walk(SMALLER.get(name, name), limit=1)
    ranked = np.argsort(-teacher_of(name).scores(root))
    for policy in (f"pretrained:{name}", f"pretrained:{name}:verify=3"):
        assert expertgen.load_policy(policy)(root) in root.candidates[ranked[: len(ranked) // 3]]


def test_the_facilities_checkpoint_follows_its_teacher_over_whole_trees():
    """One of its roots has too few candidates to rank."""
    trees = [walk("facilities:customers=35,facilities=35", "scip", limit=20, seed=seed) for seed in range(3)]
    nodes, teacher = [node for tree in trees for node in tree if len(node.candidates) >= 3], teacher_of("facilities")
    rankings = [node.candidates[np.argsort(-teacher.scores(node))].tolist() for node in nodes]
    for policy in map(expertgen.load_policy, ("pretrained:facilities", "pretrained:facilities:verify=3")):
        places = [ranked.index(policy(node)) / (len(ranked) - 1) for node, ranked in zip(nodes, rankings, strict=True)]
        assert np.mean(places) < 1 / 3  # Chance gives a half.


def test_a_checkpoint_names_its_inputs_and_is_read_by_those_names(dataset, tmp_path):
    expertgen.train_student(dataset, path := tmp_path / "net.pt", epochs=1, jobs=1)
    content, node = torch.load(path), expertgen.open_dataset(dataset)[0].state
    names, layer = content["inputs"]["rows"], "embed_rows.0.weight"
    assert names[: len(BASIC)] == list(BASIC._fields)

    def scores(names, weight):
        inputs, weights = content["inputs"] | {"rows": names}, content["weights"] | {layer: weight}
        torch.save(content | {"inputs": inputs, "weights": weights}, path)
        return expertgen.load_policy(path).scores(node)

    weight = content["weights"][layer]
    weight[:, 0] = 0  # as if the first feature had been added since
    np.testing.assert_array_equal(scores(names[:0:-1], weight[:, 1:].flip(1)), scores(names, weight))
    with pytest.raises(expertgen.InputError, match="it reads moon_phase, which this expertgen lacks"):
        scores(["moon_phase", *names[1:]], weight)
