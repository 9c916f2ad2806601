import numpy as np
import pytest
import torch
from support import KNAPSACK, ROOT
from torch import nn

import expertgen
from expertgen.learn.architecture import architecture_of
from expertgen.learn.checkpoint import Checkpoint, new_network
from expertgen.learn.config import Config

pytestmark = pytest.mark.usefixtures("warm_workers")
QUICKLY = {"epochs": 1, "validation_trees": 0, "jobs": 1}


class Everything(nn.Module):
    """Reads all that a batch has, through lazy layers, and pools over each node."""

    def __init__(self):
        super().__init__()
        self.rows, self.head = nn.LazyLinear(1), nn.LazyLinear(1)

    def extra_features(self, node):
        return node.solution[node.candidates, None]

    def forward(self, batch):
        row, variable = batch.edge_indices
        heard = batch.variable_features.index_add(
            0, variable, (self.rows(batch.row_features)[row] * batch.edge_values[:, None]).expand(-1, 19)
        )
        pooled = torch.zeros(len(batch), 19).index_add(0, batch.variable_node, heard)
        pooled = pooled + torch.zeros(len(batch), 1).index_add(0, batch.row_node, batch.row_features[:, :1])
        graph, node = batch.tableau, batch.candidate_node
        moved = (graph.edges @ graph.nonbasic)[graph.is_candidate]
        parts = heard[batch.candidates], pooled[node], batch.tree_features[node], batch.candidate_features, batch.extra
        return self.head(torch.cat([*parts, moved, graph.basic[graph.is_candidate].flatten(1)], 1).asinh())


class Fractions(nn.Module):
    def __init__(self):
        super().__init__()
        self.line = nn.Linear(12, 1)

    def forward(self, batch):
        return self.line(batch.candidate_features)


class Worst(Fractions):
    def loss(self, logits, batch):
        assert batch.lp_gains.shape == batch.efficacious_gains.shape == (len(logits), 2)
        return nn.functional.cross_entropy(batch.padded(logits, -1e9), batch.padded(batch.scores, 1e9).argmin(1))


def test_a_batch_gives_each_node_the_logits_that_it_gets_alone(dataset):
    samples = expertgen.open_dataset(dataset)[::5]
    network = new_network(Config("custom"), {"rule": "score"}, architecture_of(Everything))
    network.rehearse([(sample.state, sample.label) for sample in samples[:2]])
    examples, alone = [network.encode(sample.state) for sample in samples], network.predictor()
    together = network(network.collate(examples)).logits.detach().numpy()
    assert len({len(sample.candidates) for sample in samples}) > 1
    for logits, example, sample in zip(together, examples, samples, strict=True):
        np.testing.assert_allclose(logits[: len(sample.candidates)], alone(example), rtol=1e-4, atol=1e-5)
        np.testing.assert_array_equal(example["tableau"], sample.tableau.basic)
        np.testing.assert_array_equal(example["tableau"], expertgen.tableau_of(sample.state).basic)


def test_it_is_the_same_as_a_policy_and_under_scip(dataset, tmp_path):
    result = expertgen.train_student(dataset, tmp_path / "a.pt", architecture=Everything(), **QUICKLY)
    student = expertgen.load_policy(tmp_path / "a.pt", architecture=Everything)
    (row,) = expertgen.score_policies(dataset, [student])["policies"]
    assert (row["top1"], row["top5"]) == pytest.approx((result["test_top1"], result["test_top5"]))
    assert student.needs_leaves
    attachment = expertgen.attach(model := expertgen.load_instance(KNAPSACK).model(), student)
    model.setParams({"presolving/maxrounds": 0, "separating/maxroundsroot": 0})
    model.optimize()
    assert attachment.decisions > 0


def test_it_pays_only_for_what_it_reads_and_follows_its_own_loss(dataset, tmp_path, monkeypatch):
    monkeypatch.delattr("expertgen.learn.batch_net.tableau_graph")
    options = QUICKLY | {"epochs": 8, "learning_rate": 0.1, "batch_size": 4}
    good, bad = (
        expertgen.train_student(dataset, tmp_path / f"{net.__name__}.pt", architecture=net, **options)
        for net in (Fractions, Worst)
    )
    assert bad["train_top1"] < good["train_top1"] - 0.1
    assert Checkpoint((tmp_path / "Worst.pt").read_bytes(), "").content["inputs"] == {"batch": ["candidate_features"]}
    assert not expertgen.load_policy(tmp_path / "Worst.pt", architecture=Worst).needs_leaves


@pytest.mark.parametrize(
    ("method", "body", "cause"),
    [
        ("forward", lambda self, batch: batch.scores, "only loss"),
        ("forward", lambda self, batch: batch.variable_features[:, 0], "not a logit for each of"),
        ("forward", lambda self, batch: batch.extra, "no extra_features"),
        ("loss", lambda self, logits, batch: logits, "not a tensor of one number"),
    ],
)
def test_a_network_that_breaks_the_contract_is_told_how(method, body, cause, dataset, tmp_path):
    with pytest.raises(expertgen.InputError, match=cause):
        expertgen.train_student(dataset, tmp_path / "a.pt", architecture=type("Net", (Fractions,), {method: body}))


def test_fine_tuning_starts_from_the_weights_and_records_what_either_has_seen(dataset, tmp_path):
    out, first = tmp_path / "a.pt", Checkpoint((ROOT / "expertgen/shipped/pretrained/general.pt").read_bytes(), "")
    result = expertgen.train_student(dataset, out, init="pretrained:general", learning_rate=1e-9, **QUICKLY)
    tuned = Checkpoint(out.read_bytes(), "")
    np.testing.assert_allclose(tuned.arrays()["gain.0.weight"], first.arrays()["gain.0.weight"], atol=1e-6)
    assert result["init"] == tuned.content["init"]
    assert result["init"]["name"] == "pretrained:general"
    assert expertgen.load_policy("pretrained:general").seen < expertgen.load_policy(out).seen


def test_a_checkpoint_that_does_not_fit_is_refused_with_what_differs(dataset, tmp_path):
    expertgen.train_student(dataset, mine := tmp_path / "mine.pt", architecture=Fractions, **QUICKLY)
    for init, options, cause in [
        ("pretrained:general", {"width": 7}, "width is 32 there and 7 here"),
        ("pretrained:general", {"architecture": Fractions}, "architecture is tableau there and custom here"),
        (mine, {}, "name its network, Fractions, with --architecture"),
        (mine, {"architecture": Everything}, r"module.line.weight is \(1, 12\) there and absent here"),
    ]:
        with pytest.raises(expertgen.InputError, match=cause):
            expertgen.train_student(dataset, tmp_path / "a.pt", init=init, **options, **QUICKLY)


def test_dagger_starts_from_a_checkpoint_and_resumes_only_with_it(tmp_path):
    options = {"rounds": 1, "engine": "textbook", "episode_samples": 4, **QUICKLY}
    assert len(expertgen.run_dagger(KNAPSACK, tmp_path, 8, init="pretrained:setcover", **options)["rounds"]) == 2
    assert expertgen.load_policy("pretrained:setcover").seen < expertgen.load_policy(tmp_path / "student.pt").seen
    with pytest.raises(expertgen.InputError, match="choose a new --out"):
        expertgen.run_dagger(KNAPSACK, tmp_path, 8, init="pretrained:cauctions", **options)
