"""One episode of generation, as a worker runs it."""

import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from expertgen.base.errors import require, require_choice
from expertgen.base.limits import require_few
from expertgen.base.reads import take_reads
from expertgen.data.format import software_versions
from expertgen.data.manifest import Episode
from expertgen.data.sample import Sample
from expertgen.data.writer import ShardWriter
from expertgen.engines.roots import from_root
from expertgen.engines.search import FINISHED, Search, Settings
from expertgen.evaluate.play import has_run_here
from expertgen.evaluate.warming import warm_up
from expertgen.experts.policy import Agent, resetting
from expertgen.features.candidates import candidate_features
from expertgen.parallel.worker import report
from expertgen.problems.drawn import random_state
from expertgen.problems.instance import Instance
from expertgen.problems.sources import Item
from expertgen.scip.needs import Needs
from expertgen.tree.node import Action, Node

_MOST_TREES = 10_000


@dataclass(frozen=True)
class Sampling:
    """Who labels, who branches, and how often."""

    expert: Agent
    explore: Agent  # branches where the expert is not asked
    query_rate: float
    follow: str  # who branches where the expert is asked: "expert" or "explorer"
    episode_samples: int
    seed: int
    search: Settings
    trees_per_root: int = 1  # consecutive episodes that have one instance and one root
    leaves: bool = True  # whether to count them, which costs two LPs a node under SCIP

    def __post_init__(self) -> None:
        require(0 < self.query_rate <= 1, f"--query-rate must be above 0 and at most 1, got {self.query_rate}")
        require(self.episode_samples >= 1, "--episode-samples must be at least 1")
        require(self.trees_per_root >= 1, "--trees-per-root must be at least 1")
        require_few(self.trees_per_root, "--trees-per-root", _MOST_TREES)
        require(self.seed >= 0, f"--seed must not be negative, got {self.seed}")
        require(
            not self.expert.needs.native,
            f"{self.expert.name} gives no scores, so it cannot be the --expert; try def-rb",
        )
        require_choice("--follow value", self.follow, ("expert", "explorer"))
        for policy in (self.expert, self.explore)[: 1 + self.explores]:
            policy.refuse_settings()
            require(self.leaves or not policy.needs_leaves, f"--no-leaves: {policy.name} needs them; eff-sb does not")
        require(
            self.leaves or not self.search.abilities.counts_leaves_anyway,
            f"--no-leaves saves nothing on the {self.search.engine} engine",
        )

    @property
    def explores(self) -> bool:
        return self.query_rate < 1 or self.follow == "explorer"

    def describe(self) -> dict[str, Any]:
        return {
            "expert": self.expert.describe(),
            "explore": self.explore.describe() if self.explores else None,
            **{key: getattr(self, key) for key in ("query_rate", "follow", "episode_samples", "seed")},
            "gains": self.expert.oracle.method,
            **{
                key: value
                for key, value in asdict(self.search).items()
                if key not in ("protocol", "node_order") or value
            },
            **({"trees_per_root": self.trees_per_root} if self.trees_per_root > 1 else {}),
            **({} if self.leaves else {"leaves": False}),
        }


class _Full(Exception):
    """The episode has all its samples."""


@dataclass(frozen=True)
class _Plan:
    """One episode, up to `limit` samples; the first `opening` decisions are random and unlabelled."""

    sampling: Sampling
    index: int
    instance: Instance
    limit: int
    opening: int

    @property
    def seed(self) -> int:
        """The search's, which the trees of one root share."""
        return self._streams()[0]

    def _streams(self) -> tuple[int, np.random.RandomState]:
        """The root's seed, and what is random in this tree. A root's first tree is the one that it has alone."""
        root, tree = divmod(self.index, self.sampling.trees_per_root)
        random = random_state(self.sampling.seed, root)
        seed = int(random.randint(2**31 - 1))
        return seed, random_state(self.sampling.seed, root, tree) if tree else random

    def _label(self, search: Search, writer: ShardWriter) -> tuple[str, int]:
        """How the episode ended, and after how many decisions."""
        sampling, (seed, random), tree = self.sampling, self._streams(), self.index % self.sampling.trees_per_root
        expert, explorer, decisions = sampling.expert, sampling.explore, 0

        def decide(node: Node) -> Action:
            nonlocal decisions
            decisions += 1
            report(len(writer))
            if decisions == 1 and tree:  # No two trees begin alike while there are candidates to spare.
                return int(random_state(seed).permutation(node.candidates)[tree % len(node.candidates)])
            if decisions <= self.opening:
                return int(random.choice(node.candidates))
            if random.random_sample() >= sampling.query_rate:
                return explorer(node)
            label = expert.label(node)
            action = int(node.candidates[label.choice]) if sampling.follow == "expert" else explorer(node)
            stored = action if isinstance(action, int) else -1
            writer.add(Sample(self.instance.name, self.index, node, label, stored, candidate_features(node)))
            if len(writer) == self.limit:
                raise _Full
            return action

        try:
            search.run(resetting(decide, seed + tree, expert, explorer), Needs(sampling.leaves, callers_thread=True))
        except _Full:
            return "sample_limit", decisions
        result = search.result()
        if result.status in FINISHED:
            writer.add_tree(search.branchings(), result.restarts)
        return result.status, decisions

    def play(self, search: Search) -> tuple[Episode, bytes]:
        instance, sampling, writer = self.instance, self.sampling, ShardWriter()
        status, decisions = self._label(search, writer)
        origin = {"instance": instance.name, "instance_hash": instance.hash, "episode_seed": self.seed}
        origin |= {"tree": self.index % sampling.trees_per_root} if sampling.trees_per_root > 1 else {}
        versions = {"expert_name": sampling.expert.name, "versions": software_versions()}
        content, samples, digest, trees = writer.pack({**origin, **sampling.describe(), **versions})
        episode = Episode(self.index, instance.name, status, samples, decisions, instance.hash, self.seed, digest)
        episode.trees, episode.reads = trees, take_reads()
        episode.partial = status == "sample_limit" and self.limit < sampling.episode_samples
        return episode, content


def run_episode(
    sampling: Sampling, index: int, item: Item, limit: int, opening: int, optimum: float | None = None
) -> tuple[Episode, bytes]:
    """A smaller limit gives a prefix of the same samples, which is what makes a dataset extendable."""
    keep_root = has_run_here(sampling.expert, sampling.explore) and (index + 1) % sampling.trees_per_root > 0
    if keep_root or sampling.search.time_limit is not None:
        warm_up(sampling.expert, sampling.search, labels=True)
        if sampling.explores:
            warm_up(sampling.explore, sampling.search)
        software_versions()
    take_reads()
    began, plan = time.perf_counter(), _Plan(sampling, index, item.load(), limit, opening)
    episode, content = from_root(plan.instance, sampling.search, plan.seed, optimum, plan.play, keep_root)
    episode.seconds = round(time.perf_counter() - began, 3)
    return episode, content
