"""Sums up a series of models from its past solves."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from expertgen.base.errors import NumericalError
from expertgen.bnb.pseudocosts import COUNT, MEAN, new_table, observe_all
from expertgen.bnb.rule import PROBING
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import FINISHED
from expertgen.data.dataset import Dataset
from expertgen.data.sample import Sample
from expertgen.experts import work
from expertgen.experts.memory import Memory
from expertgen.improve.roots import Root
from expertgen.tree.node import INTEGER, Node

logger = logging.getLogger("expertgen")

_FEWEST, _MOST = 4, 100  # instances
_WEIGHT = 4  # A remembered rate counts as at most so many new gains.
_ALIKE = 0.5  # Two halves of a series agree on the logarithms of the rates with at least this correlation.
_REPLAYS, _CLOSED_SHARE, _MARGIN = 8, 0.75, 3.0
_MOST_WORK = 2 * 10**9  # for a replay


class _Past:
    """One instance. Each dictionary is by the variable's name."""

    def __init__(self) -> None:
        self.sums: dict[str, np.ndarray] = {}  # (4,): of the rates down and up, and how many there were
        self.solution: dict[str, float] = {}
        self.root: Node | None = None
        self._best = math.inf

    def take(self, samples: Iterator[Sample]) -> None:
        """Those of one tree."""
        first = next(samples)
        table = new_table(len(first.lower))
        for sample in chain([first], samples):
            gains = np.where(sample.estimated, np.nan, sample.lp_gains)
            observe_all(table, sample.state.candidates, gains, sample.state.distances, max(sample.state.gap, 0.0))
        last = sample.state
        self.take_tree(first.state, table, last.primal_bound, None if last.incumbent is None else last.incumbent[0])

    def take_tree(self, first: Node, table: np.ndarray, primal_bound: float, solution: np.ndarray | None) -> None:
        """Its first node, and what it ended with."""
        lp, integers = first.lp, np.flatnonzero(first.lp.types <= INTEGER)
        sums = np.hstack([table[:, MEAN] * table[:, COUNT] * abs(lp.file_scale), table[:, COUNT]])
        for j in integers:
            self.sums[lp.names[j]] = self.sums.get(lp.names[j], 0.0) + sums[j]
        value = math.copysign(1.0, lp.file_scale) * lp.in_file_sense(primal_bound)
        if solution is not None and value <= self._best:
            self._best, self.solution = value, {lp.names[j]: round(float(solution[j])) for j in integers}
        if first.depth == 0:
            self.root = first

    def rates(self, names: Sequence[str]) -> np.ndarray:
        """(v, 2); NaN where it has none."""
        sums = np.array([self.sums.get(name, np.zeros(4)) for name in names])
        return np.divide(sums[:, :2], sums[:, 2:], out=np.full((len(names), 2), np.nan), where=sums[:, 2:] > 0)


def _pasts(datasets: Sequence[Dataset], instances: set[str]) -> list[_Past]:
    pasts = {instance: _Past() for instance in sorted(instances)[:_MOST]}
    for dataset in datasets:
        for episode in (episode for episode in dataset.episodes if episode.instance_hash in pasts):
            for _, tree in groupby(dataset.shard(episode), lambda sample: sample.restarts):
                pasts[episode.instance_hash].take(tree)
    return list(pasts.values())


def _mean(rates: np.ndarray) -> np.ndarray:
    """Over the first axis; 0 where nothing is known."""
    return np.nansum(rates, axis=0) / np.maximum(np.isfinite(rates).sum(axis=0), 1)


def _is_a_series(rates: np.ndarray) -> bool:
    """Whether a name means the same from one instance to the next. Those of a random family mostly do not."""
    correlations = []
    for halves in np.transpose([_mean(rates[::2]), _mean(rates[1::2])], (2, 0, 1)):
        logarithms = np.log(halves[:, (halves > 0).all(axis=0)])
        if logarithms.shape[1] >= 10 and logarithms.std(axis=1).all():
            correlations.append(np.corrcoef(logarithms)[0, 1])
    return bool(correlations and np.mean(correlations) >= _ALIKE)


def _replay(memory: Memory, root: Node) -> float | None:
    """The pivots in which our search closes this root's tree. None where it does not."""
    most = _MOST_WORK / work.of_pivot(root)
    if (recalled := replace(memory, work=most).recall(root)) is None:
        return None
    try:
        search = TreeSearch(recalled.search_box(root)[1], Method(), recalled.table)
        is_closed = search.advance(PROBING, work=_MOST_WORK) == FINISHED
    except NumericalError as error:
        logger.warning("A past root counts as one that our search cannot close: %s", error)
        return None
    return search.work / work.of_pivot(root) if is_closed else None


def _work_to_close(memory: Memory, pasts: Sequence[_Past]) -> float:
    """Search past roots. If that closes most of their trees, it is worth trying on the next one."""
    roots = [past.root for past in pasts if past.root][:_REPLAYS]
    works: list[float] = []
    for tried, root in enumerate(roots, 1):
        if (pivots := _replay(memory, root)) is not None:
            works.append(pivots)
        if tried - len(works) > (1.0 - _CLOSED_SHARE) * len(roots):
            return 0.0
    return _MARGIN * max(works, default=0.0)


def _memory_of(pasts: Sequence[_Past], replays: bool) -> Memory | None:
    occurrences = Counter(name for past in pasts for name in past.sums)
    names = sorted(name for name, count in occurrences.items() if 2 * count >= len(pasts))
    if len(pasts) < _FEWEST or not names:
        return None
    rates = np.array([past.rates(names) for past in pasts])
    if not _is_a_series(rates):
        return None
    values = np.array([[past.solution.get(name, np.nan) for name in names] for past in pasts])
    box = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)], axis=1)
    memory = Memory(names, _mean(rates), np.minimum(np.isfinite(rates).sum(axis=0), _WEIGHT).astype(float), box)
    return replace(memory, work=_work_to_close(memory, pasts)) if replays else memory


def remember(datasets: Sequence[Dataset], instances: set[str]) -> Memory | None:
    """None unless these instances, given by their hashes, are a series."""
    return _memory_of(_pasts(datasets, instances), True)


def remember_roots(roots: Sequence[Root], replays: bool) -> Memory | None:
    """The same from searched roots. Without `replays` the memory has no `work`."""
    pasts = defaultdict[str, _Past](_Past)
    for root in roots:
        solution = None if np.isnan(root.solution).any() else root.solution
        pasts[root.instance].take_tree(root.node, root.pseudocosts, root.best, solution)
    return _memory_of(list(pasts.values())[:_MOST], replays)
