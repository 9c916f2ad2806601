"""A user's module that takes Ecole's bipartite graph as four arguments, with our loss and trainer around it."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from expertgen.base.errors import InputError, UserCodeError, failure_in
from expertgen.experts.score import Score
from expertgen.learn.config import Config, Example
from expertgen.learn.network import Batch, Network, Prediction, bipartite_example, tie_aware_loss
from expertgen.tree.node import Node


class CustomNet(Network):
    """The module sees one graph at a time, so that pooling over a graph means what it says."""

    largest_step = 1
    edges_as_column: Tensor

    def __init__(self, config: Config, teacher: Score, module: nn.Module, name: str) -> None:
        super().__init__(config, teacher)
        self.module, self._name = module, name
        self.register_buffer("edges_as_column", torch.tensor(False))

    def encode(self, node: Node) -> Example:
        return bipartite_example(node)

    def calibrate(self, examples: Sequence[Example]) -> None:
        """Find out whether the module wants its edge values as a column, as learn2branch-ecole's does."""
        batch = self.eval().collate(examples[:1])
        with torch.no_grad():
            try:
                self(batch)
            except UserCodeError as first:
                self.edges_as_column.fill_(True)
                try:
                    self(batch)
                except UserCodeError:
                    raise first from first.__cause__

    def forward(self, batch: Batch) -> Prediction:
        rows, ends, values, variables = (batch[key][0].clone() for key in ("rows", "ends", "values", "variables"))
        try:
            logits = self.module(rows, ends, values[:, None] if self.edges_as_column else values, variables)
        except Exception as error:
            raise failure_in(f"the network {self._name}", error) from error
        if not isinstance(logits, Tensor) or logits.shape not in ((len(variables),), (len(variables), 1)):
            found = f"shape {tuple(logits.shape)}" if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
            raise InputError(
                f"the network {self._name} returned {found}, not a logit for each of {len(variables)} variables"
            )
        return Prediction(logits.reshape(-1).float()[batch["candidates"]])

    def loss(self, prediction: Prediction, batch: Batch) -> Tensor:
        return tie_aware_loss(prediction.logits, batch["tied"]).sum()
