"""The baseline: the architecture and loss of Gasse et al. (2019), on Ecole's 19 + 5 features."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from expertgen.experts.score import Score
from expertgen.features.columns import ROW, VARIABLE
from expertgen.learn.config import Config, Example
from expertgen.learn.messages import edge_sum
from expertgen.learn.network import MASKED, Batch, Network, Prediction, bipartite_example, perceptron
from expertgen.tree.node import Node

_WIDTH = 64


class _Prenorm(nn.Module):
    """An affine map that standardises its input: fitted once before training, and then fixed."""

    shift: Tensor
    scale: Tensor

    def __init__(self, size: int, centre: bool = True) -> None:
        super().__init__()
        self.centre = centre
        self.moments: list[Tensor] | None = None  # While it is fitted: each input's count, sum and sum of squares.
        self.register_buffer("shift", torch.zeros(size))
        self.register_buffer("scale", torch.ones(size))

    def forward(self, x: Tensor) -> Tensor:
        if self.moments is not None:
            flat = x.reshape(-1, len(self.scale)).double()
            self.moments.append(torch.stack([torch.ones_like(flat).sum(0), flat.sum(0), flat.square().sum(0)]))
        return (x + self.shift) * self.scale

    def fit(self) -> None:
        count, total, squares = torch.stack(self.moments or []).sum(0)
        self.moments = None
        if count[0] > 1:
            variance = (squares - total * total / count) / (count - 1)
            self.shift = (-total / count * self.centre).float()
            self.scale = torch.where(variance > 1e-8, variance.rsqrt(), 1.0).float()


class _Convolution(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.target, self.source = nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH, _WIDTH, bias=False)
        self.edge, self.message = nn.Linear(1, _WIDTH, bias=False), nn.Linear(_WIDTH, _WIDTH)
        self.before, self.after = _Prenorm(1, centre=False), _Prenorm(1, centre=False)
        self.update = perceptron(2 * _WIDTH, _WIDTH, _WIDTH)

    def forward(self, targets: Tensor, sources: Tensor, ends: Tensor, values: Tensor) -> Tensor:
        a, b, weight = self.target(targets), self.source(sources), self.edge.weight[:, 0]
        if self.before.moments is not None:
            some = slice(None, None, 1 + len(values) // 50_000)
            self.before(a[ends[0, some]] + b[ends[1, some]] + values[some, None] * weight)
        # A message's last layer is affine, so it can follow the sum; its bias counts once for each edge.
        total = edge_sum(a, b, weight, ends, values) * self.before.scale
        degree = torch.bincount(ends[0], minlength=len(targets))[:, None]
        summed = total @ self.message.weight.T + degree * self.message.bias
        return self.update(torch.cat([self.after(summed), targets], dim=1))


def _embedding(features: int) -> nn.Sequential:
    return nn.Sequential(_Prenorm(features), perceptron(features, _WIDTH, _WIDTH), nn.ReLU())


class ReferenceNet(Network):
    """One convolution from variables to constraints, and one back."""

    largest_step = 4

    def __init__(self, config: Config, teacher: Score) -> None:
        super().__init__(config, teacher)
        self.variables, self.rows = (_embedding(len(VARIABLE)), _embedding(len(ROW)))
        self.edges, self.to_rows, self.to_variables = _Prenorm(1), _Convolution(), _Convolution()
        self.output = nn.Sequential(nn.Linear(_WIDTH, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, 1, bias=False))

    def encode(self, node: Node) -> Example:
        return bipartite_example(node)

    def collate(self, examples: Sequence[Example]) -> Batch:
        """One graph, with a component for each example."""
        firsts = np.cumsum([[0, 0], *([len(e["rows"]), len(e["variables"])] for e in examples)], axis=0)
        joined = {key: np.concatenate([e[key] for e in examples]) for key in ("variables", "rows", "values")}
        joined["ends"] = np.concatenate(
            [e["ends"] + first[:, None] for e, first in zip(examples, firsts, strict=False)], 1
        )
        padded = [
            {key: value + first[1] if key == "candidates" else value for key, value in e.items() if key not in joined}
            for e, first in zip(examples, firsts, strict=False)
        ]
        return super().collate(padded) | {key: value[0] for key, value in super().collate([joined]).items()}

    def calibrate(self, examples: Sequence[Example]) -> None:
        """A layer's input depends on the layers before it, so each stage takes a pass of its own."""
        stages = [[self.variables[0], self.rows[0], self.edges]]
        stages += [[layer] for part in (self.to_rows, self.to_variables) for layer in (part.before, part.after)]
        for layers in cast(list[list[_Prenorm]], stages):
            for layer in layers:
                layer.moments = []
            with torch.no_grad():
                for first in range(0, len(examples), self.largest_step):
                    self(self.collate(examples[first : first + self.largest_step]))
            for layer in layers:
                layer.fit()

    def forward(self, batch: Batch) -> Prediction:
        variables, values = self.variables(batch["variables"]), self.edges(batch["values"])
        rows = self.to_rows(self.rows(batch["rows"]), variables, batch["ends"], values)
        variables = self.to_variables(variables, rows, batch["ends"].flip(0), values)
        logits = self.output(variables[batch["candidates"]]).squeeze(2)
        return Prediction(logits.masked_fill(~batch["valid"], MASKED))

    def loss(self, prediction: Prediction, batch: Batch) -> Tensor:
        return nn.functional.cross_entropy(prediction.logits, batch["choice"], reduction="sum")
