import numpy as np
import pytest
import torch
from support import KNAPSACK, ROOT
from torch import nn

import expertgen
from expertgen.experts.policy import tied_best
from expertgen.learn.checkpoint import Checkpoint

pytestmark = pytest.mark.usefixtures("warm_workers")


class Columnar(nn.Module):
    """Wants its edge values as a column, and drops units out."""

    def __init__(self):
        super().__init__()
        self.edges, self.variables, self.dropout = nn.Linear(1, 19), nn.Linear(19, 1), nn.Dropout(0.5)

    def forward(self, rows, ends, values, variables):
        return self.variables(self.dropout(variables.index_add(0, ends[1], self.edges(values))))


class OneForEachRow(Columnar):
    def forward(self, rows, ends, values, variables):
        return rows[:, 0]


def test_a_users_network_learns_and_is_the_same_as_a_policy(dataset, tmp_path):
    options = {"architecture": Columnar, "epochs": 4, "learning_rate": 0.05, "batch_size": 4, "validation_trees": 1}
    result = expertgen.train_student(dataset, tmp_path / "a.pt", jobs=1, **options)
    student = expertgen.load_policy(tmp_path / "a.pt", architecture=Columnar)
    samples = expertgen.open_dataset(dataset, split="test")
    right = [tied_best(sample.scores)[student.scores(sample.state).argmax()] for sample in samples]
    assert np.mean(right) == pytest.approx(result["test_top1"])
    assert len(result["validation_nodes"]) == 3
    with pytest.raises(expertgen.InputError, match="do not fit"):
        expertgen.load_policy(tmp_path / "a.pt", architecture=lambda: nn.Linear(2, 2))


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (OneForEachRow, "a logit for each of 30"),
        (nn.Linear, "TypeError"),
        (nn.Linear(1, 1), "TypeError"),
        (dict, "not a torch"),
        ("custom", "mine.py:Net"),
    ],
)
def test_a_network_that_breaks_the_contract_is_named(network, cause, dataset, tmp_path):
    with pytest.raises(expertgen.InputError, match=cause):
        expertgen.train_student(dataset, tmp_path / "a.pt", architecture=network)


def test_dagger_explores_with_a_users_network(tmp_path, cli):
    options = "--samples", 8, "--episode-samples", 4, "--rounds", 1, "--epochs", 1, "--jobs", 1, "--out", tmp_path
    result = cli.json("dagger", KNAPSACK, "--engine", "textbook", "--architecture", f"{__file__}:Columnar", *options)
    assert len(result["rounds"]) == 2


@pytest.mark.parametrize("name", ["tableau", "reference"])
def test_a_checkpoint_read_without_torch_is_what_torch_reads(name):
    path = ROOT / f"tests/fixtures/{name}-v1.pt"
    ours, torchs = Checkpoint(path.read_bytes(), name), torch.load(path, weights_only=True)
    np.testing.assert_equal(ours.arrays(), {key: tensor.numpy() for key, tensor in torchs.pop("weights").items()})
    assert torchs.items() <= ours.content.items()


class Elsewhere(Columnar):
    """Stands in for a module on a GPU: it fails until it has been asked to move."""

    moved = False

    def _apply(self, function, *arguments, **keywords):
        self.moved = True
        return super()._apply(function, *arguments, **keywords)

    def forward(self, *inputs):
        assert self.moved, "its weights are on another device"
        return super().forward(*inputs)


def test_a_module_on_another_device_comes_back_to_the_cpu(dataset, tmp_path):
    expertgen.train_student(dataset, tmp_path / "net.pt", architecture=Elsewhere(), epochs=1, jobs=1)
    node = expertgen.open_dataset(dataset)[0].state
    assert expertgen.load_policy(tmp_path / "net.pt", architecture=Elsewhere())(node) in node.candidates
