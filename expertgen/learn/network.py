"""What every architecture provides, and the pieces that they share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from expertgen.experts.policy import Label, tied_best
from expertgen.experts.score import Score
from expertgen.features import bipartite
from expertgen.learn.config import Config, Example
from expertgen.tree.node import Node

Batch = dict[str, Tensor]

MASKED = -1e9


class Prediction(NamedTuple):
    logits: Tensor  # (batch, k); `MASKED` past a node's candidates
    stages: tuple[Any, ...] = ()  # whatever else the network's loss needs


class Network(nn.Module):
    """Scores a node's candidates. `teacher` is the expert's score, or the default for an expert without one."""

    largest_step = 1 << 30  # samples in one forward pass

    def __init__(self, config: Config, teacher: Score) -> None:
        super().__init__()
        self.config, self.teacher = config, teacher
        self.score = config.visible(teacher)
        self.reads: list[str] = []  # what it was seen to read, where that is not fixed

    @property
    def narrows(self) -> bool:
        """Whether it reads the tableau, and so sees a bounded number of candidates."""
        return self.config.architecture == "tableau"

    def encode(self, node: Node) -> Example:
        raise NotImplementedError

    def targets(self, node: Node, label: Label, example: Example) -> Example:
        return {"tied": tied_best(label.scores), "choice": np.array(label.choice)}

    def loss(self, prediction: Prediction, batch: Batch) -> Tensor:
        """The sum over the batch."""
        raise NotImplementedError

    def collate(self, examples: Sequence[Example]) -> Batch:
        """Stack examples, padded with zeros."""
        device, batch = next(self.parameters()).device, {}
        for key, first in examples[0].items():
            stacked = first[None]
            if len(examples) > 1:
                shape = np.max([example[key].shape for example in examples], axis=0).astype(int)
                stacked = np.zeros((len(examples), *shape), first.dtype)
                for i, example in enumerate(examples):
                    stacked[i, ...][tuple(map(slice, example[key].shape))] = example[key]
            batch[key] = torch.from_numpy(stacked).to(device)
        return batch

    def predictor(self) -> Callable[[Example], np.ndarray]:
        """A function that gives one example's (k,) logits, with the weights as they are now, on the CPU."""
        return torch.inference_mode()(lambda example: self(self.collate([example])).logits[0].numpy())

    def rehearse(self, labelled: Sequence[tuple[Node, Label]]) -> None:
        """Find out how it is to be called, before it gets any weights."""

    def calibrate(self, examples: Sequence[Example]) -> None:
        """Set whatever is fixed from data before training."""


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, outputs))


def tie_aware_loss(logits: Tensor, tied: Tensor) -> Tensor:
    """(batch,): minus the logarithm of the chance given to all candidates that tie for the best score."""
    return logits.logsumexp(dim=1) - logits.masked_fill(~tied, MASKED).logsumexp(dim=1)


def hits(logits: Tensor, tied: Tensor, top: int) -> Tensor:
    """(batch,): whether any of the `top` best-ranked candidates ties for the expert's best score."""
    return tied.gather(1, logits.topk(min(top, logits.shape[1]), dim=1).indices).any(dim=1)


def bipartite_example(node: Node) -> Example:
    graph = node.lp.derived(bipartite.graph_of)
    return {
        "variables": bipartite.variable_features(node),
        "rows": bipartite.row_features(node),
        "ends": graph.edge_indices,
        "values": graph.edge_values.astype(np.float32),
        "candidates": node.candidates,
        "valid": np.ones(len(node.candidates), bool),
    }
