"""Streams encoded samples from datasets, keeping as many in memory as the budget allows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from expertgen.data.dataset import Dataset
from expertgen.learn.config import Example
from expertgen.learn.network import Network


class Examples:
    """The samples of the instances with these hashes."""

    def __init__(self, datasets: Sequence[Dataset], instances: set[str], network: Network, cache_bytes: float) -> None:
        self._network, self._room = network, cache_bytes
        self._places: list[tuple[Dataset, int]] = []
        self._cache: dict[int, Example] = {}
        for dataset in datasets:
            first = 0
            for episode in dataset.episodes:
                if episode.instance_hash in instances:
                    self._places += [(dataset, first + i) for i in range(episode.samples)]
                first += episode.samples

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Example:
        if index in self._cache:
            return self._cache[index]
        dataset, position = self._places[index]
        sample = dataset[position]
        example = self._network.encode(sample.state)
        example |= self._network.targets(sample.state, sample.label, example)
        self._room -= sum(array.nbytes + 150 for array in example.values())
        if self._room > 0:
            self._cache[index] = example
        return example

    def batches(self, size: int, random: np.random.RandomState | None = None) -> Iterator[list[Example]]:
        """One pass, shuffled by `random`. Batches hold nodes of similar size, which saves padding."""
        order = np.arange(len(self)) if random is None else random.permutation(len(self))
        for first in range(0, len(order), 4 * size):
            window = sorted(map(self.__getitem__, order[first : first + 4 * size]), key=lambda e: len(e["valid"]))
            starts = np.arange(0, len(window), size)
            for start in starts if random is None else random.permutation(starts):
                yield window[start : start + size]
