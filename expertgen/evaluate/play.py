"""An episode in which one policy makes every decision."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from expertgen.base.errors import require
from expertgen.base.heartbeat import on_change
from expertgen.base.reads import take_reads
from expertgen.engines.environment import check_engine
from expertgen.engines.roots import from_root
from expertgen.engines.search import Result, Search, Settings
from expertgen.experts.policy import Agent, resetting
from expertgen.problems.instance import Instance
from expertgen.tree.node import Move, Node

_RUN_HERE: set[str] = set()


def check_policies(settings: Settings, *policies: Agent) -> None:
    """Refuse, before any work, what this engine cannot do, or cannot do with these policies."""
    check_engine(settings)
    for policy in policies:
        possible = not policy.needs.native or settings.abilities.has_scip_tree
        require(possible, f"{policy.name} is SCIP's own rule; on the {settings.engine} engine use def-rb or pscost")
        require(not policy.needs.informs or settings.abilities.takes_proofs, f"{policy.name} needs --engine scip")


class Run(NamedTuple):
    """A finished episode, and where its time went."""

    result: Result
    policy_seconds: float
    feature_seconds: float
    decisions: int
    branchings: np.ndarray
    reads: dict[str, str]  # the checksums of the files that a user's code has read


def play(policy: Agent, seed: int, on_progress: Callable[[], None], search: Search) -> Run:
    seconds, decisions = 0.0, 0

    def timed_move(node: Node) -> Move:
        nonlocal seconds, decisions
        began = time.perf_counter()
        move = policy.move(node)
        seconds += time.perf_counter() - began
        decisions += 1
        return move

    search.adopt(policy.compiled)
    with on_change(lambda: (search.tree_size, decisions), on_progress):  # SCIP may go on alone for long.
        search.run(resetting(timed_move, seed, policy), policy.needs)
    features, (more, more_seconds) = policy.feature_seconds, search.adopted
    times = seconds + more_seconds - features, features + search.leaf_seconds
    return Run(search.result(), *times, decisions + more, search.branchings(), take_reads())


def run_policy(
    instance: Instance,
    policy: Agent,
    settings: Settings,
    seed: int,
    on_progress: Callable[[], None] = lambda: None,
    optimum: float | None = None,
    keep_root: bool = False,
) -> Run:
    """Let `policy` make every decision of one episode."""
    check_policies(settings, policy)
    episode = partial(play, policy, seed, on_progress)
    return from_root(instance, settings, seed, optimum, episode, has_run_here(policy) and keep_root)


def has_run_here(*policies: Agent) -> bool:
    """False once for each policy of a user's, whose first run should not be in a fork.

    What it imports or starts on first use is then there for all its runs, and `can_fork` sees it.
    """
    new = {policy.name for policy in policies if policy.needs.foreign} - _RUN_HERE
    _RUN_HERE.update(new)
    return not new
