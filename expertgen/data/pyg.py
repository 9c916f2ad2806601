"""Samples as PyTorch Geometric data."""

from typing import Any

import numpy as np
import torch

from expertgen.base.errors import InputError

try:
    from torch_geometric.data import Data
except ImportError as error:
    raise InputError(f"to_pyg needs PyTorch Geometric ({error}): run pip install torch_geometric") from error


class BipartiteData(Data):
    """In a batch, edges and candidates are shifted to their own graph's constraints and variables."""

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        if key == "edge_index":
            return torch.tensor([[len(self.constraint_features)], [len(self.variable_features)]])
        return len(self.variable_features) if key == "candidates" else super().__inc__(key, value, *args, **kwargs)


def bipartite_data(arrays: dict[str, np.ndarray], choice: int) -> BipartiteData:
    return BipartiteData(
        **{key: torch.tensor(array) for key, array in arrays.items()},
        nb_candidates=len(arrays["candidates"]),
        candidate_choices=choice,
        num_nodes=len(arrays["constraint_features"]) + len(arrays["variable_features"]),
    )
