"""The value model: how many branchings it will take to close a child, from what strong branching has seen of it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from expertgen.base.columns import numbered
from expertgen.base.errors import require, require_choice
from expertgen.tree.node import Node

_INPUT = numbered(
    """remaining log_remaining log_gain is_up log_gap log_relative_gap log_tree_size log_candidates looked_ahead
    next_closes_one next_closes_both log_next_smaller_remaining log_next_larger_remaining log_next_score"""
)
"""docs/experts.md defines each."""

INPUTS, AHEAD = _INPUT._fields, _INPUT.looked_ahead
"""The inputs from `AHEAD` on are 0 without a look-ahead."""

REACH = 12.0
"""A larger gap, in units, counts as this. Beyond it subtrees are too large to learn from."""


def unit_of(node: Node, gains: np.ndarray) -> float:
    """What gains and gaps are measured in: the mean of the shortlist's (s, 2) efficacious gains."""
    capped = np.minimum(gains, node.gap)
    finite = capped[np.isfinite(capped)]
    return float(finite.mean()) if len(finite) else 0.0


def inputs_of(node: Node, gains: np.ndarray, unit: float, ahead: np.ndarray | None = None) -> np.ndarray:
    """(s, 2, inputs), for children with these (s, 2) gains, whose own best branchings gain the (s, 2, 2) `ahead`."""
    gap, out = min(node.gap / unit, REACH), np.zeros((*gains.shape, len(INPUTS)))
    gain = np.clip(gains / unit, 0.0, gap)
    remaining = gap - gain
    out[..., _INPUT.remaining], out[..., _INPUT.log_remaining] = remaining, np.log(remaining + 0.02)
    out[..., _INPUT.log_gain], out[:, 1, _INPUT.is_up] = np.log(gain + 0.02), 1.0
    of_node = [gap, max(node.relative_gap, 1e-4), node.tree_size, len(node.candidates)]
    out[..., [_INPUT.log_gap, _INPUT.log_relative_gap, _INPUT.log_tree_size, _INPUT.log_candidates]] = np.log(of_node)
    if ahead is not None:
        next_gains = np.clip(np.sort(ahead)[..., ::-1] / unit, 0.0, remaining[..., None])
        left = remaining[..., None] - next_gains
        out[..., _INPUT.looked_ahead], out[..., [_INPUT.next_closes_one, _INPUT.next_closes_both]] = 1.0, left < 1e-5
        out[..., [_INPUT.log_next_smaller_remaining, _INPUT.log_next_larger_remaining]] = np.log(left + 0.1)
        out[..., _INPUT.log_next_score] = np.log(np.sqrt(next_gains.prod(axis=-1)) + 0.02)
    return out


def softplus(sums: np.ndarray) -> np.ndarray:
    return np.maximum(sums, 0.0) + np.log1p(np.exp(-np.abs(sums)))


def log_sizes(weights: np.ndarray, output: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the children's sizes, and what the units hold before their activation."""
    sums = inputs @ weights[1:] + weights[0]
    return np.minimum(sums[..., 0] + softplus(sums[..., 1:]) @ output, 50.0), sums


@dataclass(frozen=True)
class ValueModel:
    """`log size = s0 + Σ output · softplus(s)`, where each `s` is a weighted sum of 1 and the inputs."""

    weights: tuple[tuple[float, ...], ...]  # (1 + inputs, 1 + units)
    output: tuple[float, ...]  # (units,)

    @cached_property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.weights, float), np.array(self.output, float)

    def sizes(self, inputs: np.ndarray) -> np.ndarray:
        """The expected branchings from each child on."""
        return np.exp(log_sizes(*self.arrays, inputs)[0])

    def table(self) -> dict[str, list[float]]:
        rows = zip(("constant", *INPUTS), self.weights, strict=True)
        return {**{name: list(row) for name, row in rows}, "output": list(self.output)}

    def text(self) -> str:
        """The table of a rule file."""
        lines = "".join(f"{name} = {json.dumps(row)}\n" for name, row in self.table().items())
        return f"\n[model]  # An input's weights in the logarithm of a subtree's size, and then in each unit.\n{lines}"

    @classmethod
    def from_table(cls, table: Any, owner: str) -> "ValueModel":
        """An input that the table lacks has no weight."""
        require(isinstance(table, dict) and "output" in table, f"{owner}: model must be a table that has 'output'")
        for name, row in table.items():
            require_choice(f"{owner} model input", name, ["constant", *INPUTS, "output"])
            numbers = isinstance(row, list) and all(
                type(weight) in (int, float) and abs(weight) < 1e6 for weight in row
            )
            require(numbers, f"{owner}: model.{name} must be a list of numbers below a million")
        width = len(table["output"]) + 1
        rows = [table.get(name, [0.0] * width) for name in ("constant", *INPUTS)]
        require(all(len(row) == width for row in rows), f"{owner}: each input of the model needs {width} weights")
        return cls(tuple(tuple(map(float, row)) for row in rows), tuple(map(float, table["output"])))
