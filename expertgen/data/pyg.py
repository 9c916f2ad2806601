"""Samples as PyTorch Geometric data."""

from typing import Any

import numpy as np
import torch

from expertgen.base.errors import InputError
from expertgen.features.columns import BASIC
from expertgen.features.tableau import TableauGraph

try:
    from torch_geometric.data import Data
except ImportError as error:
    raise InputError(f"to_pyg needs PyTorch Geometric ({error}): run pip install torch_geometric") from error


class BipartiteData(Data):
    """In a batch, edges and candidates are shifted to their own graph's constraints and variables."""

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        if key == "edge_index":
            return torch.tensor([[len(self.constraint_features)], [len(self.variable_features)]])
        if key == "tableau_edge_index":
            return torch.tensor([[len(self.basic_features)], [len(self.nonbasic_features)]])
        if key == "tableau_candidates":
            return len(self.basic_features)
        return len(self.variable_features) if key == "candidates" else super().__inc__(key, value, *args, **kwargs)


def tableau_arrays(graph: TableauGraph) -> dict[str, np.ndarray]:
    ends = np.nonzero(graph.edges)
    return {
        "basic_features": graph.basic,
        "nonbasic_features": graph.nonbasic,
        "tableau_edge_index": np.array(ends),
        "tableau_edge_attr": graph.edges[ends][:, None],
        "tableau_candidates": np.flatnonzero(graph.basic[:, 0, BASIC.is_candidate]),
    }


def bipartite_data(arrays: dict[str, np.ndarray], choice: int) -> BipartiteData:
    return BipartiteData(
        **{key: torch.tensor(array) for key, array in arrays.items()},
        nb_candidates=len(arrays["candidates"]),
        candidate_choices=choice,
        num_nodes=len(arrays["constraint_features"]) + len(arrays["variable_features"]),
    )
