"""Other groups' networks of Gasse et al.'s architecture, from the state dicts of learn2branch-ecole and rl2branch."""

import hashlib
import io
import time
from typing import Any

import numpy as np
import torch

from expertgen.base.errors import InputError, require, require_choice
from expertgen.experts.policy import Agent
from expertgen.experts.score import Score
from expertgen.features import bipartite
from expertgen.learn.config import Config
from expertgen.learn.reference_net import ReferenceNet
from expertgen.scip.needs import Needs
from expertgen.tree.node import Node

_EMBEDDING = {"0": "0", "1.0": "1", "1.2": "3"}
_CONVOLUTION = {
    "target": "feature_module_left.0",
    "source": "feature_module_right.0",
    "edge": "feature_module_edge.0",
    "before": "feature_module_final.0",
    "message": "feature_module_final.2",
    "after": "post_conv_module.0",
    "update.0": "output_module.0",
    "update.2": "output_module.2",
}
_PARTS = {
    "rows": ("cons_embedding", _EMBEDDING),
    "variables": ("var_embedding", _EMBEDDING),
    "to_rows": ("conv_v_to_c", _CONVOLUTION),
    "to_variables": ("conv_c_to_v", _CONVOLUTION),
    "output": ("output_module", {"0": "0", "2": "2"}),
}
_THEIRS = {
    "edges": "edge_embedding.0",
    **{
        f"{part}.{ours}": f"{name}.{other}" for part, (name, layers) in _PARTS.items() for ours, other in layers.items()
    },
}
"""Their name for each layer of `ReferenceNet`."""


def _network(raw: bytes, name: str) -> ReferenceNet:
    try:
        given = torch.load(io.BytesIO(raw), map_location="cpu", weights_only=True)
    except Exception as error:  # A file can be wrong in ways that no one type covers.
        raise InputError(f"{name}: not a state dict of tensors alone ({type(error).__name__})") from error
    require(isinstance(given, dict), f"{name}: it holds a {type(given).__name__}, not a state dict")
    given = dict(given["actor"] if isinstance(given.get("actor"), dict) else given)
    network = ReferenceNet(Config(architecture="reference"), Score())
    for key, ours in network.state_dict().items():
        if not key.endswith(("before.shift", "after.shift")):  # Those stay 0.
            layer, _, kind = key.rpartition(".")
            tensor = given.pop(theirs := f"{_THEIRS[layer]}.{kind}", None)
            require(torch.is_tensor(tensor), f"{name}: not a network of learn2branch-ecole: it has no {theirs}")
            require(tensor.shape == ours.shape, f"{name}: {theirs} is {list(tensor.shape)}, not {list(ours.shape)}")
            ours.copy_(tensor)
    require(
        not given, f"{name}: it has layers that learn2branch-ecole's network lacks, such as {next(iter(given), '')}"
    )
    return network.eval()


class Gcnn(Agent):
    """Without a solution the incumbent's features are 0, where Ecole's NaN would make every logit NaN."""

    needs = Needs(callers_thread=True)

    def __init__(self, name: str, raw: bytes, edges: str) -> None:
        super().__init__(name)
        require_choice("kind of edges", edges, bipartite.EDGES)
        self._raw, self._edges, self._network = raw, edges, _network(raw, name)
        self._predict = self._network.predictor()

    def __reduce__(self) -> tuple[Any, ...]:
        return Gcnn, (self.name, self._raw, self._edges), {"oracle": self.oracle}

    def describe(self) -> dict[str, Any]:
        return {"rule": "gcnn", "sha256": hashlib.sha256(self._raw).hexdigest(), "edges": self._edges}

    def identity(self) -> Any:
        return super().identity(), str(torch.__version__)

    def scores(self, node: Node) -> np.ndarray:
        began, example = time.perf_counter(), self._network.encode(node)
        if self._edges == "raw":
            example["values"] = node.lp.derived(bipartite.graph_of).raw_edge_values().astype(np.float32)
        self.feature_seconds += time.perf_counter() - began
        logits = self._predict(example).astype(float)
        require(not np.isnan(logits).any(), f"{self.name}: the network gives NaN")
        return logits
