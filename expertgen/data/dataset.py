"""A dataset as a sequence of samples."""

import operator
import threading
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from expertgen.base.errors import require, require_choice
from expertgen.data.card import Release, write_card
from expertgen.data.licences import licence_of
from expertgen.data.manifest import Episode, Manifest
from expertgen.data.sample import Sample
from expertgen.data.shard import Damaged, Shard
from expertgen.experts.policy import tied_best
from expertgen.tree.node import Node

SPLITS = ("train", "validation", "test")

_CACHE_BYTES = 512 * 2**20


def splits(episodes: Sequence[Episode]) -> dict[str, str]:
    """Each instance's split, by its hash: about 80, 10 and 10%.

    The hash keeps an instance in its split when the dataset grows. Only where a split would be empty does it
    take an instance from a larger one.
    """
    hashes = sorted({episode.instance_hash for episode in episodes if episode.samples})
    result = {instance: SPLITS[max(0, int(instance[:8], 16) % 10 - 7)] for instance in hashes}
    for split in SPLITS[: len(hashes)]:
        if split not in result.values():
            members = [[instance for instance in hashes if result[instance] == name] for name in reversed(SPLITS)]
            result[max(members, key=len)[-1]] = split
    return result


class Arrays(NamedTuple):
    features: np.ndarray  # (candidates, f) float32
    labels: np.ndarray  # (candidates,)
    groups: np.ndarray  # (samples,): how many candidates each has, as LightGBM takes them


class Dataset(Sequence[Any]):
    """Samples in the order of their episodes. Safe to hand to the workers of a torch `DataLoader`."""

    def __init__(
        self, folder: Path, split: str | None = None, transform: Callable[[Sample], Any] | None = None
    ) -> None:
        self.folder, self.manifest, self._transform = folder.absolute(), Manifest.read(folder), transform
        self.episodes = [episode for episode in self.manifest.listed() if episode.samples]
        if split is not None:
            require_choice("split", split, SPLITS)
            assigned = splits(self.episodes)
            self.episodes = [episode for episode in self.episodes if assigned[episode.instance_hash] == split]
        self._starts = [0, *accumulate(episode.samples for episode in self.episodes)]
        self._reset_cache()

    def _reset_cache(self) -> None:
        self._shards: OrderedDict[int, Shard] = OrderedDict()
        self._cached_bytes, self._lock = 0, threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_shards", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reset_cache()

    def shard(self, episode: Episode) -> Shard:
        """Open an episode's shard."""
        shard = Shard(self.folder / episode.file, episode.episode)
        if len(shard) != episode.samples:
            raise Damaged(shard.path, f"it has {len(shard)} samples, not {episode.samples}")
        return shard

    def _cached(self, position: int) -> Shard:
        with self._lock:
            if self._shards and (last := next(reversed(self._shards))) != position:
                self._shards[last].forget_lp()
            if position not in self._shards:
                self._shards[position] = self.shard(self.episodes[position])
                self._cached_bytes += self._shards[position].nbytes
            self._shards.move_to_end(position)
            while self._cached_bytes > _CACHE_BYTES and len(self._shards) > 1:
                self._cached_bytes -= self._shards.popitem(last=False)[1].nbytes
            return self._shards[position]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"sample {index} of a dataset of {len(self)}")
        index = operator.index(index) % len(self)
        position = bisect_right(self._starts, index) - 1
        sample = self._cached(position).sample(index - self._starts[position])
        return self._transform(sample) if self._transform else sample

    def __iter__(self) -> Iterator[Any]:
        for episode in self.episodes:
            yield from map(self._transform, self.shard(episode)) if self._transform else self.shard(episode)

    def arrays(
        self, features: Callable[[Node], ArrayLike] | None = None, labels: Callable[[Sample], ArrayLike] | None = None
    ) -> Arrays:
        """A line for each candidate: by default its `candidate_features`, and 1 if it ties for the best score."""
        require(len(self), f"{self.folder}: there are no samples here")
        parts = []
        for sample in (sample for episode in self.episodes for sample in self.shard(episode)):
            rows = np.asarray(features(sample.state) if features else sample.candidate_features, np.float32)
            wanted = np.asarray(labels(sample)) if labels else tied_best(sample.scores).astype(np.int32)
            count = len(sample.candidates)
            for name, values in (("features", rows), ("labels", wanted)):
                require(values.shape[:1] == (count,), f"{name} gave shape {values.shape} for {count} candidates")
            parts.append((rows.reshape(count, -1), wanted, [count]))
        return Arrays(*map(np.concatenate, zip(*parts, strict=True)))

    def write_card(
        self, license: str | None = None, overwrite: bool = False, *, url: str | None = None, creator: str | None = None
    ) -> list[Path]:
        """Write `README.md` and `croissant.json` into the folder, for sharing it."""
        require(len(self), f"{self.folder}: there are no samples here")
        first_expert = self.shard(self.episodes[0]).provenance.get("relabelled_from")
        release = Release(None if license is None else licence_of(license), url, creator)
        return write_card(self.folder, self.manifest, splits(self.manifest.listed()), first_expert, release, overwrite)


def open_dataset(
    folder: str | Path, *, split: str | None = None, transform: Callable[[Sample], Any] | None = None
) -> Dataset:
    """The samples in `folder`, or those of the instances in one split, each passed through `transform`."""
    return Dataset(Path(folder), split, transform)
