"""A user's module whose `forward` takes one batch. Only what it reads of a node is computed."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from expertgen.base.errors import InputError, failure_in, require
from expertgen.data.sample import float32_scores
from expertgen.experts.policy import Label
from expertgen.experts.score import Score
from expertgen.experts.visit import Visit, view_for
from expertgen.features import bipartite
from expertgen.features.candidates import candidate_features, tree_features
from expertgen.features.columns import TREE
from expertgen.features.tableau import by_variable, tableau_graph
from expertgen.learn.batch import GraphBatch
from expertgen.learn.config import Config, Example
from expertgen.learn.network import MASKED, Network, Prediction, tie_aware_loss
from expertgen.strong.oracle import Oracle
from expertgen.tree.node import Node, efficacious

_FEATURES: dict[str, Callable[[Node], np.ndarray]] = {
    "row_features": bipartite.row_features,
    "variable_features": bipartite.variable_features,
    "edge_indices": lambda node: node.lp.derived(bipartite.graph_of).edge_indices,
    "edge_values": lambda node: node.lp.derived(bipartite.graph_of).edge_values.astype(np.float32),
    "candidate_features": candidate_features,
}


def takes_a_batch(module: nn.Module) -> bool:
    parameters = inspect.signature(module.forward).parameters.values()
    positional = [p for p in parameters if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD) and p.default is p.empty]
    return len(positional) == 1 and positional[0].kind != inspect.Parameter.VAR_POSITIONAL and len(parameters) < 4


def _describe(value: Any) -> str:
    return f"shape {tuple(value.shape)}" if hasattr(value, "shape") else f"a {type(value).__name__}"


class _Rehearsed(dict[str, np.ndarray]):
    """An example that computes what is asked of it."""

    def __init__(self, known: Example, compute: Callable[[str], Example]) -> None:
        super().__init__(known)
        self._compute = compute

    def __missing__(self, key: str) -> np.ndarray:
        self.update(self._compute(key))
        return self[key]


class BatchNet(Network):
    """`reads` has the keys of the features, and `leaves` where the tree's features count those."""

    def __init__(self, config: Config, teacher: Score, module: nn.Module, name: str) -> None:
        super().__init__(config, teacher)
        self.module, self._name = module, name

    @property
    def narrows(self) -> bool:
        return "tableau" in self.reads

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise failure_in(f"the network {self._name}", error) from error

    def _tree(self, node: Node) -> np.ndarray:
        counts = "leaves" in self.reads and node.leaves.counted
        features = tree_features(node, self.teacher.exponents(node) if counts else (0.0, 0.0))
        features[TREE.infeasible_leaves_down :] = features[TREE.infeasible_leaves_down :] if counts else 0.0
        return np.nan_to_num(features, posinf=0.0)[None].astype(np.float32)

    def _extra(self, node: Node) -> np.ndarray:
        function: Any = getattr(self.module, "extra_features", None)
        require(callable(function), f"the network {self._name} reads batch.extra, and has no extra_features(node)")
        return self._call(lambda view: np.array(function(view), np.float32, ndmin=1), view_for(Visit(node, Oracle())))

    def _part(self, node: Node, key: str) -> Example:
        if key == "tableau":
            basic, nonbasic, edges, unit = by_variable(tableau_graph(node, self.config.other_rows, self.config.columns))
            return {key: basic, "nonbasic": nonbasic, "entries": edges, "unit": np.array(unit, np.float32)}
        return {key: (_FEATURES | {"tree_features": self._tree, "extra": self._extra})[key](node)}

    def encode(self, node: Node) -> Example:
        example = {"candidates": node.candidates, "valid": np.ones(len(node.candidates), bool)}
        for key in self.reads:
            example |= {} if key == "leaves" else self._part(node, key)
        return example | {"variables": np.array(len(node.lower))}

    def targets(self, node: Node, label: Label, example: Example) -> Example:
        gap = node.gap if label.bound is None else label.bound - node.lp_value
        values = label.lp_gains, efficacious(label.lp_gains, gap), float32_scores(label.scores)
        names = "lp_gains", "efficacious_gains", "scores"
        return super().targets(node, label, example) | {
            k: v.astype(np.float32) for k, v in zip(names, values, strict=True)
        }

    def rehearse(self, labelled: Sequence[tuple[Node, Label]]) -> None:
        def example(node: Node, label: Label) -> Example:
            def compute(key: str) -> Example:
                counts = key == "tree_features" and all(node.leaves.counted for node, _ in labelled)
                self.reads = sorted({*self.reads, key, *["leaves"] * counts})
                return self._part(node, key)

            return _Rehearsed(self.encode(node) | self.targets(node, label, {}), compute)

        examples = [example(*pair) for pair in labelled]
        with torch.no_grad():
            for is_training in (True, False):
                batch = self.train(is_training).collate(examples)
                self.loss(self(batch), batch)

    def collate(self, examples: Sequence[Example]) -> dict[str, Any]:
        view = GraphBatch(examples, next(self.parameters()).device)
        if "tied" not in examples[0]:
            return {"view": view}
        view.is_labelled = True
        return {"view": view, "tied": view.padded(view.tied)}

    def forward(self, batch: dict[str, Any]) -> Prediction:
        view = batch["view"]
        view.is_labelled, count = False, len(view.candidate_node)
        logits = self._call(self.module, view)
        if not isinstance(logits, Tensor) or logits.shape not in ((count,), (count, 1)):
            raise InputError(
                f"the network {self._name} returned {_describe(logits)}, not a logit for each of {count} candidates"
            )
        logits = logits.reshape(-1).float()
        return Prediction(view.padded(logits, MASKED), (logits,))

    def loss(self, prediction: Prediction, batch: dict[str, Any]) -> Tensor:
        view, function = batch["view"], getattr(self.module, "loss", None)
        if function is None or isinstance(function, nn.Module):
            return tie_aware_loss(prediction.logits, batch["tied"]).sum()
        view.is_labelled = True
        mean = self._call(function, prediction.stages[0], view)
        if not isinstance(mean, Tensor) or mean.ndim:
            raise InputError(f"the loss of {self._name} returned {_describe(mean)}, not a tensor of one number")
        return mean * len(view)
