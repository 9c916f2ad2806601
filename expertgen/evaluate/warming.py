"""Loads or compiles code on a tiny tree, so that no time or time limit includes that."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from expertgen.bnb.search import rehearse
from expertgen.engines.environment import open_search
from expertgen.engines.search import Settings
from expertgen.evaluate.play import check_policies, play
from expertgen.experts.policy import Agent
from expertgen.experts.quick import Effort, Quick
from expertgen.experts.score import Score, StrongBranching
from expertgen.features.candidates import candidate_features
from expertgen.features.complete import node_features
from expertgen.features.tableau import tableau_graph
from expertgen.lp.matrix import scaled
from expertgen.problems.sources import load_instance
from expertgen.scip.needs import Needs
from expertgen.strong import kernel
from expertgen.strong.oracle import Oracle, start_of
from expertgen.tree.node import Action, Node

_TINY = "portfolio:assets=4,scenarios=16,violations=4"
_BARE = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}
_WARM: set[tuple[str, type, str, bool]] = set()


def _asks(root: Node) -> None:
    """A compiled rule returns to its policy at some nodes, so the policy's own code must be warm too."""


class _StandIn(StrongBranching):
    """Asks for all that a user's policy can."""

    def __call__(self, node: Node) -> Action:
        node_features(node, (0.0, 0.0))
        tableau_graph(node)
        return super().__call__(node)


class _Labeller(Agent):
    """Asks for all that a sample needs."""

    needs = Needs(leaves=True, callers_thread=True)

    def __init__(self, expert: Agent) -> None:
        super().__init__("")
        self._expert = expert

    def scores(self, node: Node) -> np.ndarray:
        candidate_features(node)
        return self._expert.label(node).scores


@contextmanager
def _tiny_root() -> Iterator[Node]:
    """SCIP's, so that a policy which needs no search of ours compiles none."""
    with open_search(load_instance(_TINY), Settings(scip_params=_BARE), 0) as search:
        root = search.start(count_leaves=False)
        assert root is not None
        yield root


@cache
def _warm_kernels() -> None:
    """A tiny tree by itself reaches only the sparse kernel."""
    with _tiny_root() as root:
        start = start_of(root)
        assert start is not None
        kernel.rehearse(root.lp.derived(scaled), start, root.candidates)


@cache
def _warm_search() -> None:
    with _tiny_root() as root:
        rehearse(root)


def warm_up(policy: Agent, settings: Settings, labels: bool = False, spare_networks: bool = False) -> None:
    """Once in a process for each policy and engine. With `spare_networks`, no torch module sees the tiny tree."""
    check_policies(settings, policy)
    if (kind := (settings.engine, type(policy), policy.name, labels)) not in _WARM:
        bare = _BARE if settings.abilities.has_scip else {}
        tiny = load_instance(_TINY)
        # A user's function sees only the user's instances.
        if policy.needs.foreign or (spare_networks and policy.needs.callers_thread):
            stand_in: Agent = _StandIn("", Score(asymmetry="last"))
            stand_in = Quick("", Effort(), stand_in) if policy.needs.informs else stand_in
        else:
            stand_in = policy.named(policy.name)
            vars(stand_in).pop("move", None)  # Whoever has wrapped it to watch the moves must not see these.
            stand_in.oracle = Oracle(policy.oracle.method)
        stand_in.compiled = _asks  # type: ignore[method-assign]
        with open_search(tiny, Settings(settings.engine, node_limit=7, scip_params=bare), 0) as search:
            play(_Labeller(stand_in) if labels else stand_in, 0, lambda: None, search)
        if kernel.has_swept():
            _warm_kernels()
        if policy.needs.informs or not settings.abilities.has_scip_tree:
            _warm_search()
        _WARM.add(kind)
