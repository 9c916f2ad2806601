"""The CPU time of training one network in its batched and its four-argument form, on `knapsack-small`.

python benchmarks/batched.py
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import torch
from nodes import RESULTS, save
from torch import Tensor, nn

import expertgen


class OneNode(nn.Module):
    """The tutorial's network."""

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.variables = nn.Sequential(nn.Linear(19, width), nn.ReLU(), nn.Linear(width, width))
        self.rows = nn.Linear(5, width)
        self.head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, row_features: Tensor, edges: Tensor, values: Tensor, variable_features: Tensor) -> Tensor:
        (row, column), weight = edges, values[:, None]
        variables = self.variables(variable_features)
        rows = self.rows(row_features).index_add(0, row, weight * variables[column]).relu()
        heard = torch.zeros_like(variables).index_add(0, column, weight * rows[row])
        return self.head(torch.cat([variables, heard], dim=1))[:, 0]


class Batched(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.network = OneNode()

    def forward(self, batch: Any) -> Tensor:
        graph = batch.row_features, batch.edge_indices, batch.edge_values, batch.variable_features
        return self.network(*graph)[batch.candidates]


def seconds(folder: Path, network: type[nn.Module], epochs: int) -> float:
    began = time.process_time()
    options = {"epochs": epochs, "patience": epochs, "validation_trees": 0, "jobs": 1, "overwrite": True}
    expertgen.train_student(folder / "data", folder / "student.pt", architecture=network, **options)
    return round(time.process_time() - began, 2)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        expertgen.generate_dataset("knapsack-small", folder / "data", 5000, engine="textbook", episode_samples=250)
        seconds(folder, Batched, 1)
        runs = [{network.__name__: seconds(folder, network, 20) for network in (OneNode, Batched)} for _ in range(3)]
    print(runs)
    save(RESULTS / "batched.json", {"runs": runs})


if __name__ == "__main__":
    main()
