"""Several nodes as one graph, for a user's `forward(batch)`. docs/extending.md lists what it has."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from expertgen.learn.config import Example


class Tableau(NamedTuple):
    """The tableau graphs of `B` nodes, padded with zeros to `R` basic and `W` nonbasic variables."""

    basic: Tensor  # (B, R, 2, 20): for moving down, and for moving up
    nonbasic: Tensor  # (B, W, 8)
    edges: Tensor  # (B, R, W)
    unit: Tensor  # (B,)
    has_basic: Tensor  # (B, R) bool
    has_nonbasic: Tensor  # (B, W) bool
    is_candidate: Tensor  # (B, R) bool: indexing by it gives the batch's candidates, in order


def _joined(key: str) -> Any:
    return cached_property(lambda batch: batch._tensor(np.concatenate(batch._each(key))))


def _owners(key: str) -> Any:
    return cached_property(lambda batch: batch._tensor(np.repeat(np.arange(len(batch)), batch._lengths(key))))


def _label(key: str) -> Any:
    def read(batch: "GraphBatch") -> Tensor:
        if not batch.is_labelled:
            raise AttributeError(f"batch.{key} is the expert's answer, which only loss(logits, batch) may read")
        return batch._tensor(np.concatenate(batch._each(key)))

    return property(read)


class GraphBatch:
    """Each attribute is put together when it is first read."""

    row_features, variable_features = _joined("row_features"), _joined("variable_features")
    edge_values, candidate_features = _joined("edge_values"), _joined("candidate_features")
    tree_features = _joined("tree_features")
    row_node, variable_node, candidate_node = _owners("row_features"), _owners("variable_features"), _owners("valid")
    lp_gains, efficacious_gains = _label("lp_gains"), _label("efficacious_gains")
    scores, tied = _label("scores"), _label("tied")

    def __init__(self, examples: Sequence[Example], device: torch.device) -> None:
        self._examples, self._device, self.is_labelled = examples, device, False

    def __len__(self) -> int:
        return len(self._examples)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)

    def _each(self, key: str) -> list[np.ndarray]:
        try:
            return [example[key] for example in self._examples]
        except KeyError:
            raise AttributeError(f"batch.{key} was not read at the first batches, so it is not computed") from None

    def _lengths(self, key: str) -> np.ndarray:
        return np.array([len(array) for array in self._each(key)])

    def _mask(self, key: str, width: int | None = None) -> Tensor:
        lengths = self._lengths(key)
        return self._tensor(np.arange(width or lengths.max()) < lengths[:, None])

    def _stacked(self, key: str) -> Tensor:
        arrays = self._each(key)
        stacked = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)), np.float32)
        for place, array in zip(stacked, arrays, strict=True):
            place[tuple(map(slice, array.shape))] = array
        return self._tensor(stacked)

    @cached_property
    def _first_variables(self) -> np.ndarray:
        counts = np.array(self._each("variables"))
        return np.cumsum(counts) - counts

    @cached_property
    def candidates(self) -> Tensor:
        firsts = np.repeat(self._first_variables, self._lengths("valid"))
        return self._tensor(np.concatenate(self._each("candidates")) + firsts)

    @cached_property
    def edge_indices(self) -> Tensor:
        rows = self._lengths("row_features")
        firsts = np.array([np.cumsum(rows) - rows, self._first_variables]).T
        shifted = [ends + first[:, None] for ends, first in zip(self._each("edge_indices"), firsts, strict=True)]
        return self._tensor(np.concatenate(shifted, axis=1))

    @cached_property
    def extra(self) -> Tensor:
        return self._tensor(np.concatenate(self._each("extra")))

    @cached_property
    def tableau(self) -> Tableau:
        basic, unit = self._stacked("tableau"), self._tensor(np.array(self._each("unit")))
        masks = self._mask("tableau"), self._mask("nonbasic"), self._mask("valid", basic.shape[1])
        return Tableau(basic, self._stacked("nonbasic"), self._stacked("entries"), unit, *masks)

    @cached_property
    def _valid(self) -> Tensor:
        return self._mask("valid")

    def padded(self, values: Tensor, fill: float = 0.0) -> Tensor:
        """(B, most candidates, ...): these values of the candidates, with a line for each node."""
        return values.new_full((*self._valid.shape, *values.shape[1:]), fill).index_put((self._valid,), values)
