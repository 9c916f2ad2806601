"""An episode in which one policy makes every decision."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from expertgen.base.errors import require
from expertgen.base.heartbeat import on_change
from expertgen.engines.environment import check_engine, open_search
from expertgen.engines.search import Result, Settings
from expertgen.experts.custom import UserPolicy
from expertgen.experts.policy import Agent
from expertgen.experts.score import Score, StrongBranching
from expertgen.features.complete import node_features
from expertgen.problems.instance import Instance
from expertgen.problems.sources import load_instance
from expertgen.scip.rules import preferring
from expertgen.tree.node import Action, Node

_WARM: set[tuple[str, type]] = set()


def check_policies(settings: Settings, *policies: Agent) -> None:
    """Refuse, before any work, what this engine cannot do, or cannot do with these policies."""
    check_engine(settings)
    for policy in policies:
        possible = not policy.native or settings.engine != "textbook"
        require(possible, f"{policy.name} is SCIP's own rule; on the textbook engine use def-rb or pscost")


class Run(NamedTuple):
    """A finished episode, and where its time went."""

    result: Result
    policy_seconds: float
    feature_seconds: float
    decisions: int


def run_policy(
    instance: Instance,
    policy: Agent,
    settings: Settings,
    seed: int,
    on_decision: Callable[[], None] | None = None,
) -> Run:
    """Let `policy` make every decision of one episode."""
    check_policies(settings, policy)
    policy.reset(seed)
    if policy.native and policy.name != "relpscost":
        settings = replace(settings, scip_params=settings.scip_params | preferring(policy.native))
    search = open_search(instance, settings, seed, policy.needs_leaves, ask=not policy.native)
    try:
        # SCIP's own rule makes all its decisions within `start`.
        with on_change(lambda: search.tree_size, on_decision) if policy.native and on_decision else nullcontext():
            node, seconds, decisions = search.start(), 0.0, 0
        while node is not None:
            began = time.perf_counter()
            variable = policy(node)
            seconds += time.perf_counter() - began
            decisions += 1
            if on_decision is not None:
                on_decision()
            node = search.branch(variable)
        features = policy.feature_seconds
        return Run(search.result(), seconds - features, features + search.leaf_seconds, decisions)
    finally:
        search.close()


class _StandIn(StrongBranching):
    """Asks for all that a user's policy can."""

    def __call__(self, node: Node) -> Action:
        node_features(node, (0.0, 0.0))
        return super().__call__(node)


def warm_up(policy: Agent, settings: Settings) -> None:
    """Load or compile code on a tiny tree, once in a process, so that no time or time limit includes that."""
    check_policies(settings, policy)
    if (kind := (settings.engine, type(policy))) not in _WARM:
        bare = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0} if kind[0] != "textbook" else {}
        tiny = load_instance("portfolio:assets=4,scenarios=16,violations=4")
        # A user's function sees only the user's instances.
        stand_in = _StandIn("", Score(asymmetry="last")) if isinstance(policy, UserPolicy) else policy
        run_policy(tiny, stand_in, Settings(kind[0], node_limit=7, scip_params=bare), 0)
        _WARM.add(kind)
