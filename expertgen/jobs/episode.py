"""One episode of generation, as a worker runs it."""

import time
from dataclasses import asdict, dataclass
from typing import Any

from expertgen.base.errors import require, require_choice
from expertgen.data.format import software_versions
from expertgen.data.manifest import Episode
from expertgen.data.sample import Sample
from expertgen.data.writer import ShardWriter
from expertgen.engines.environment import open_search, with_bound
from expertgen.engines.search import Settings
from expertgen.evaluate.play import warm_up
from expertgen.experts.policy import Agent
from expertgen.features.candidates import candidate_features
from expertgen.parallel.worker import report
from expertgen.problems.drawn import random_state
from expertgen.problems.sources import Item
from expertgen.tree.node import Action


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

    def __post_init__(self) -> None:
        require(0 < self.query_rate <= 1, f"--query-rate must be above 0 and at most 1, got {self.query_rate}")
        require(self.episode_samples >= 1, "--episode-samples must be at least 1")
        require(self.seed >= 0, f"--seed must not be negative, got {self.seed}")
        require(not self.expert.native, f"{self.expert.name} gives no scores, so it cannot be the --expert; try def-rb")
        require_choice("--follow value", self.follow, ("expert", "explorer"))

    def describe(self) -> dict[str, Any]:
        explores = self.query_rate < 1 or self.follow == "explorer"
        return {
            "expert": self.expert.describe(),
            "explore": self.explore.describe() if explores else None,
            **{key: getattr(self, key) for key in ("query_rate", "follow", "episode_samples", "seed")},
            "gains": self.expert.oracle.method,
            **asdict(self.search),
        }


def run_episode(
    sampling: Sampling, index: int, item: Item, limit: int, opening: int, optimum: float | None = None
) -> tuple[Episode, bytes]:
    """Episode `index`, up to `limit` samples; the first `opening` decisions are random and unlabelled.

    A smaller limit gives a prefix of the same samples, which is what makes a dataset extendable.
    """
    if sampling.search.time_limit is not None:
        warm_up(sampling.expert, sampling.search)
    began, instance, random = time.perf_counter(), item.load(), random_state(sampling.seed, index)
    seed, expert, explorer = int(random.randint(2**31 - 1)), sampling.expert, sampling.explore
    expert.reset(seed)
    explorer.reset(seed)
    writer, decisions = ShardWriter(), 0
    search = open_search(instance, with_bound(instance, sampling.search, optimum), seed)
    try:
        node = search.start()
        while node is not None:
            decisions += 1
            action: Action
            if decisions <= opening:
                action = int(random.choice(node.candidates))
            elif random.random_sample() >= sampling.query_rate:
                action = explorer(node)
            else:
                label = expert.label(node)
                action = int(node.candidates[label.choice]) if sampling.follow == "expert" else explorer(node)
                stored = action if isinstance(action, int) else -1
                writer.add(Sample(instance.name, index, node, label, stored, candidate_features(node)))
                if len(writer) == limit:
                    break
            report(len(writer))
            node = search.branch(action)
        status = "sample_limit" if node is not None else search.result().status
    finally:
        search.close()
    origin = {"instance": instance.name, "instance_hash": instance.hash, "episode_seed": seed}
    versions = {"expert_name": expert.name, "versions": software_versions()}
    packed = writer.pack({**origin, **sampling.describe(), **versions})
    episode = Episode(index, instance.name, status, packed.samples, decisions, instance.hash, seed, packed.digest)
    episode.seconds = round(time.perf_counter() - began, 3)
    episode.partial = status == "sample_limit" and limit < sampling.episode_samples
    return episode, packed.content
