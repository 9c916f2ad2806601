"""Samples as PyTorch Geometric data."""

from typing import Any

import numpy as np
import torch

from expertgen.base.errors import InputError
from expertgen.data.export import float32_scores
from expertgen.data.sample import Sample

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


def to_pyg(sample: Sample) -> BipartiteData:
    arrays = {
        "constraint_features": sample.row_features,
        "variable_features": sample.variable_features,
        "edge_index": sample.edge_indices,
        "edge_attr": sample.edge_values[:, None],
        "candidates": sample.candidates,
        "candidate_features": sample.candidate_features,
        "candidate_scores": float32_scores(sample.scores).astype(np.float32),
        "lp_gains": sample.lp_gains,
        "efficacious_gains": sample.efficacious_gains,
        "tree_features": sample.tree_features[None],
    }
    return BipartiteData(
        **{key: torch.tensor(array) for key, array in arrays.items()},
        nb_candidates=len(sample.candidates),
        candidate_choices=sample.choice,
        num_nodes=len(sample.row_features) + len(sample.variable_features),
    )
