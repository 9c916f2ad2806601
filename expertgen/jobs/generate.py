"""Generation: episodes go to the pool in order, and come back to the store in any order."""

import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from expertgen.base.defaults import DEFAULT_RULE, DEFAULT_UNDER_SCIP
from expertgen.base.errors import ExpertgenError, InputError, about, require
from expertgen.base.locks import exclusive
from expertgen.base.outputs import require_unused
from expertgen.data.dataset import Dataset
from expertgen.data.manifest import DATASET_FILES, MANIFEST, Episode, Manifest
from expertgen.data.quality import doubts
from expertgen.data.store import Store
from expertgen.engines.search import Settings
from expertgen.evaluate.play import check_policies
from expertgen.experts.policy import Agent
from expertgen.experts.rules import rule_policy
from expertgen.jobs.episode import Sampling, run_episode
from expertgen.parallel.lanes import Lanes
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.instance import stem
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import Item, Source, SourceLike, check_sources, parse_sources

logger = logging.getLogger("expertgen")

_TRIES = {False: 30, True: 4}  # by whether the source is fixed
"""Episodes in a row without a decision, for each source, after which generation gives up."""

_UNSAMPLED = 50
"""The same for episodes that branch but have no sample, times the decisions that one sample takes."""

_HINT_EPISODES, _HINT_SECONDS = 3, 5.0
"""Where giving up would take longer than this, the cause is named as soon as it is likely."""

_LANE = 8
"""A worker takes this many trees of a root. Further ones go to other workers, so that none runs far ahead."""


class Generation:
    def __init__(
        self, sources: Sequence[Source], sampling: Sampling, store: Store, pool: Pool, optima: Mapping[str, float]
    ) -> None:
        self._sources, self._sampling, self._store, self._pool = sources, sampling, store, pool
        self._reported: set[str] = set()
        self._optima = optima
        self._barren: list[Episode] = []  # the settled episodes since the last one with a sample
        self._looked_at, self._branched = 0, 0  # how many are settled, and how many of the barren ones branched
        self._began, self._hinted = time.monotonic(), False
        self._patience = sum(_TRIES[source.fixed] for source in sources) * sampling.trees_per_root
        self._lanes = Lanes[tuple[int, int]]()

    def _item(self, index: int) -> Item:
        visit, position = divmod(index // self._sampling.trees_per_root, len(self._sources))
        return self._sources[position].at(visit, self._sampling.seed, "train")

    def _opening(self, index: int) -> int:
        """A search that would repeat earlier ones begins with random branchings. So does the textbook's on a file."""
        root, earlier = divmod(index, self._sampling.trees_per_root)
        visit, position = divmod(root, len(self._sources))
        if not self._sampling.search.abilities.varies_by_seed and self._sources[position].fixed:
            earlier += visit * self._sampling.trees_per_root
        return earlier.bit_length()

    def _lane(self, index: int) -> tuple[int, int]:
        root, tree = divmod(index, self._sampling.trees_per_root)
        return root, tree // _LANE

    def _fill_lane(self, slots: int) -> None:
        while (task := self._store.hand_out(100 * slots)) is not None:
            self._lanes.add(self._lane(task[0]), task)
            if self._lane(task[0] + 1) != self._lane(task[0]):
                return

    def _launch(self) -> None:
        pool, slots, store = self._pool, self._pool.slots(), self._store
        while len(pool.progress) < slots:
            if not self._lanes.has_unattended():
                self._fill_lane(slots)
            if not self._lanes:
                return
            index, wanted = self._lanes.take()
            limit = min(wanted, store.target - store.total, self._sampling.episode_samples)
            try:
                item = self._item(index).portable()
            except InputError as error:
                self._record(index, error)
                return
            optimum = self._optima.get(stem(item.name))
            pool.submit(index, run_episode, self._sampling, index, item, limit, self._opening(index), optimum)

    def _record(self, index: int, outcome: tuple[Episode, bytes] | ExpertgenError) -> None:
        self._lanes.release(self._lane(index))
        if not isinstance(outcome, ExpertgenError):
            self._store.add(*outcome)
            return
        item = self._item(index)
        message = about(item.name, outcome)
        bad_input = isinstance(outcome, InputError)
        if bad_input and not item.optional:
            raise InputError(message)
        if message not in self._reported:
            self._reported.add(message)
            logger.warning(f"skipped {message}" if bad_input else f"episode {index} failed: {message}")
        self._store.add(Episode(index, item.name, "skipped" if bad_input else "failed", fault=message), b"")

    def _why_no_decision(self) -> str:
        """For the barren episodes."""
        if all(episode.fault for episode in self._barren):
            return f"they all failed or were skipped, the last with: {self._barren[-1].fault}"
        if limits := [episode.status for episode in self._barren if episode.status.endswith("_limit")]:
            return f"they reach a limit before they branch; raise the {limits[-1].replace('_', ' ')}"
        advice = "use --engine textbook, which has no presolve or cuts, or larger instances"
        advice = advice if self._sampling.search.abilities.has_scip else "try larger ones"
        return f"these instances never branch: they are solved at the root node; {advice}"

    def _require_yield(self) -> None:
        store, barren = self._store, self._barren
        for index in range(self._looked_at, store.next):
            if (episode := store.manifest.episodes[index]).samples:
                barren.clear()
                self._branched = 0
            else:
                barren.append(episode)
                self._branched += episode.decisions > 0
        self._looked_at, branched = store.next, self._branched
        idle = len(barren) >= self._patience and not any(episode.decisions for episode in barren[-self._patience :])
        is_slow = time.monotonic() - self._began > _HINT_SECONDS
        if len(barren) == store.next >= _HINT_EPISODES and not branched and not idle and is_slow and not self._hinted:
            self._hinted = True
            logger.warning(f"the first {len(barren)} episodes ended before any decision: {self._why_no_decision()}")
        if not idle and branched < _UNSAMPLED / self._sampling.query_rate:
            return
        cause = self._why_no_decision() if idle else "their trees are too small to give new samples; add instances"
        raise InputError(
            f"stopped at {store.total} of {store.target} samples after {len(barren)} episodes without one: {cause}"
        )

    def run(self, progress: Progress | None) -> None:
        store, pool = self._store, self._pool
        while not store.complete:
            self._require_yield()
            self._launch()
            if progress is not None:
                progress(min(store.kept + sum(pool.progress.values()), store.target), store.target)
            for index, outcome in pool.collect():
                if not store.complete:
                    self._record(index, outcome)
            store.flush_if_due()


def default_expert(out: Path, settings: Settings) -> str | Agent:
    """A dataset goes on with the rule that it began with."""
    if (out / MANIFEST).is_file() and (begun := rule_policy(Manifest.read(out).settings["expert"])):
        return begun
    return DEFAULT_UNDER_SCIP if settings.abilities.has_scip else DEFAULT_RULE


def generate(
    sources: Sequence[SourceLike],
    out: Path,
    samples: int,
    sampling: Sampling,
    resources: Resources,
    progress: Progress | None = None,
    solu: str | Path | None = None,
) -> Manifest:
    """Make, finish, extend or repair the dataset in `out`."""
    require(samples >= 1, f"--samples must be at least 1, got {samples}")
    check_policies(sampling.search, sampling.explore)
    found = parse_sources(sources)
    check_sources(found, linear=not sampling.search.abilities.has_scip_tree)
    settings = {"sources": [source.describe() for source in found], **sampling.describe()}
    optima = published_optima(
        solu, (source.name for source in found if source.fixed), not sampling.search.needs_optimum
    )
    settings |= {"optima": optima} if optima else {}
    if not (out / MANIFEST).exists():
        require_unused(out, DATASET_FILES)
    with Pool(resources) as pool, exclusive(out):
        store = Store(out, settings, samples)
        try:
            Generation(found, sampling, store, pool, optima).run(progress)
        finally:
            store.flush()
    for doubt in doubts(Dataset(out)):
        logger.warning(doubt)
    return store.manifest
