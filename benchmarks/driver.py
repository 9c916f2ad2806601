"""The driver's own time for an episode, with synthetic episodes that end at once and in random order.

    python benchmarks/driver.py [--episodes 100000] [--slots 1000]

Only the executor is replaced. Pickling each task, the pool, writing each shard and the manifest all count.
"""

import argparse
import pickle
import random
import tempfile
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from expertgen.data.manifest import Episode
from expertgen.data.store import Store
from expertgen.engines.search import Settings
from expertgen.jobs.episode import Sampling
from expertgen.jobs.generate import Generation
from expertgen.parallel.pool import Pool, Resources
from expertgen.policies import load_policy
from expertgen.problems.sources import parse_sources

SHARD = bytes(10_000)


class Synthetic:
    """Ends a random one of its tasks when it is told to."""

    def __init__(self) -> None:
        self._tasks: list[tuple[Future, bytes]] = []
        self._chance = random.Random(0)

    def submit(self, _function: Any, task: bytes, *_: Any) -> Future:
        self._tasks.append((Future(), task))
        return self._tasks[-1][0]

    def end_one(self, *_: float) -> None:
        future, task = self._tasks.pop(self._chance.randrange(len(self._tasks)))
        _, index, item, *_ = pickle.loads(task)[1]  # pickled by this process
        future.set_result((Episode(index, item.name, "optimal", 1, 1, "0" * 64, 0, "0" * 64), SHARD))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--episodes", type=int, default=100_000)
    parser.add_argument("--slots", type=int, default=1000)
    arguments = parser.parse_args()
    sampling = Sampling(load_policy("eff-sb"), load_policy("pscost"), 1.0, "expert", 1, 0, Settings())
    pool = Pool(Resources(arguments.slots))
    pool._executor = executor = Synthetic()
    with tempfile.TemporaryDirectory() as folder:
        began, store = time.perf_counter(), Store(Path(folder), {}, arguments.episodes)
        Generation(parse_sources(["setcover"]), sampling, store, pool, {}).run(executor.end_one)
        store.flush()
        print(f"{1e3 * (time.perf_counter() - began) / arguments.episodes:.2f} ms an episode")


if __name__ == "__main__":
    main()
