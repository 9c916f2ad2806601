"""Streams encoded samples from datasets, keeping as many in memory as the budget allows."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from expertgen.base.errors import ExpertgenError
from expertgen.data.dataset import Dataset
from expertgen.experts.policy import Label
from expertgen.learn.config import Example
from expertgen.learn.network import Network
from expertgen.learn.tableau_arrays import narrowed
from expertgen.tree.node import Node

_WORTH_A_FORK = 200  # samples for each loading process
_MOST_LOADERS = 16


class _Encoder(torch.utils.data.Dataset):
    """Its items are lists of examples. A fault comes back as a value, since torch would rewrite its message."""

    def __init__(self, examples: "Examples", lists: list[list[int]]) -> None:
        self._examples, self._lists = examples, lists

    def __len__(self) -> int:
        return len(self._lists)

    def __getitem__(self, index: int) -> list[Example] | ExpertgenError:
        try:
            return [self._examples.encoded(position) for position in self._lists[index]]
        except ExpertgenError as error:
            return error


class Examples:
    """The samples of the instances with these hashes. Up to `loaders` other processes encode those not in memory."""

    def __init__(
        self, datasets: Sequence[Dataset], instances: set[str], network: Network, cache_bytes: float, loaders: int = 0
    ) -> None:
        self._network, self._room = network, cache_bytes
        self._loaders = min(loaders, _MOST_LOADERS) if sys.platform == "linux" else 0
        self._places: list[tuple[Dataset, int]] = []
        self._cache: dict[int, Example] = {}
        self._ranges: list[range] = []  # of the datasets that have any of these samples
        for dataset in datasets:
            first, before = 0, len(self._places)
            for episode in dataset.episodes:
                if episode.instance_hash in instances:
                    self._places += [(dataset, first + i) for i in range(episode.samples)]
                first += episode.samples
            self._ranges += filter(None, [range(before, len(self._places))])

    def __len__(self) -> int:
        return len(self._places)

    def labelled(self, index: Any, narrow: bool) -> tuple[Node, Label]:
        dataset, position = self._places[index]
        sample = dataset[position]
        (node, kept), label = narrowed(sample.state) if narrow else (sample.state, slice(None)), sample.label
        return node, label._replace(
            lp_gains=label.lp_gains[kept], estimated=label.estimated[kept], scores=label.scores[kept]
        )

    def encoded(self, index: Any) -> Example:
        node, label = self.labelled(index, self._network.narrows)
        example = self._network.encode(node)
        return example | self._network.targets(node, label, example)

    def _keep(self, index: int, example: Example) -> None:
        self._room -= sum(array.nbytes + 150 for array in example.values())
        if self._room > 0:
            self._cache[index] = example

    def _order(self, random: np.random.RandomState | None) -> np.ndarray:
        """Balanced, a pass is as long as ever: it repeats the small datasets and draws from the large ones."""
        if not self._network.config.balance:
            return np.arange(len(self)) if random is None else random.permutation(len(self))
        shares = map(len, np.array_split(np.arange(len(self)), len(self._ranges)))
        draw = (random or np.random.RandomState(0)).permutation
        order = np.concatenate(
            [np.resize(draw(positions), share) for positions, share in zip(self._ranges, shares, strict=True)]
        )
        return np.sort(order) if random is None else random.permutation(order)

    def _windows(self, windows: list[list[int]]) -> Iterator[list[Example]]:
        missing = [[index for index in dict.fromkeys(window) if index not in self._cache] for window in windows]
        loaders = min(self._loaders, sum(map(len, missing)) // _WORTH_A_FORK)
        loader = torch.utils.data.DataLoader(
            _Encoder(self, missing),
            batch_size=None,
            num_workers=loaders,
            collate_fn=lambda examples: examples,
            multiprocessing_context="fork" if loaders else None,
            generator=torch.Generator(),  # The loader must not draw from the network's random numbers.
        )
        for window, indices, examples in zip(windows, missing, loader, strict=True):
            if isinstance(examples, ExpertgenError):
                raise examples
            fresh = dict(zip(indices, examples, strict=True))
            for index in indices:
                if index not in self._cache:
                    self._keep(index, fresh[index])
            yield [fresh.get(index) or self._cache[index] for index in window]

    def batches(self, size: int, random: np.random.RandomState | None = None) -> Iterator[list[Example]]:
        """One pass, shuffled by `random`. Batches hold nodes of similar size, which saves padding."""
        order = self._order(random).tolist()
        for window in self._windows([order[first : first + 4 * size] for first in range(0, len(order), 4 * size)]):
            window.sort(key=lambda example: len(example["valid"]))
            starts = np.arange(0, len(window), size)
            for start in starts if random is None else random.permutation(starts):
                yield window[start : start + size]
