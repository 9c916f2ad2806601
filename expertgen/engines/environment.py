"""One Ecole-style environment over every engine."""

import copy
import operator
import pkgutil
import weakref
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from expertgen.base.errors import InputError, require, require_choice
from expertgen.engines.search import Resolved, Search, Settings
from expertgen.problems.instance import Instance
from expertgen.problems.optima import optimum
from expertgen.problems.sources import SourceLike, load_instance
from expertgen.scip.parameters import read_settings
from expertgen.scip.rules import rule_names
from expertgen.tree.node import Action, Node

Transition = tuple[Node | None, np.ndarray | None, float, bool, dict[str, Any]]


def with_bound(instance: Instance, settings: Settings, known_optimum: float | None = None) -> Settings:
    """`settings` with what they take from the instance's optimum."""
    if not settings.needs_optimum:
        return settings
    best = optimum(instance, settings.time_limit) if known_optimum is None else known_optimum
    resolved = Resolved(**vars(settings), optimum=best)
    if settings.primal_gap is None:
        return resolved
    with instance.opened() as model:
        sense = -1.0 if model.getObjectiveSense() == "maximize" else 1.0
    return replace(resolved, primal_gap=None, primal_bound=best + sense * settings.primal_gap * abs(best))


def _search_class(settings: Settings) -> Any:
    return pkgutil.resolve_name(settings.abilities.search)


def open_search(instance: Instance, settings: Settings, seed: int) -> Search:
    """A search that has not started."""
    require(seed >= 0, f"--seed must not be negative, got {seed}")
    return _search_class(settings)(instance, with_bound(instance, settings), seed)


def check_engine(settings: Settings) -> None:
    """Refuse, before any work, what this engine cannot do."""
    _search_class(settings).check(settings)


class Environment:
    """Branch and bound as a decision process.

    `reset` and `step` return `(node, action_set, reward, done, info)`. An action is the index of a variable
    in `action_set`, the name of one of SCIP's rules, or None for its default rule.
    The reward is minus the growth of the tree. When the
    episode is done, `node` and `action_set` are None, and `info` has the fields of `Result`.
    """

    def __init__(
        self,
        engine: str | None = None,
        *,
        primal_bound: float | None = None,
        primal_gap: float | None = None,
        node_limit: int | None = None,
        time_limit: float | None = None,
        scip_params: dict[str, Any] | None = None,
        seed: int = 0,
        protocol: str | None = None,
        scip_settings: str | Path | None = None,
        node_order: str | None = None,
    ) -> None:
        require(engine != "", "the engine's name is empty")
        parameters = read_settings(scip_settings) | dict(scip_params or {})
        self._settings = Settings(
            engine or "", primal_bound, primal_gap, node_limit, time_limit, parameters, protocol, node_order
        )
        check_engine(self._settings)
        self._seed, self._size = seed, 0
        self._node: Node | None = None
        self._release: Callable[[], Any] | None = None

    def seed(self, value: int) -> None:
        """Set the seed of the episodes to come."""
        self._seed = value

    def reset(self, instance: SourceLike) -> Transition:
        """Start an episode on a file, a model, or the first instance of a family or generator, ending any other."""
        self.close()
        self._search = open_search(load_instance(instance), self._settings, self._seed)
        self._release, self._size = weakref.finalize(self, self._search.close), 0
        return self._advance(self._search.start)

    def step(self, action: Action) -> Transition:
        """Branch on a variable."""
        if self._node is None:
            raise InputError("no episode is running: call reset() first")
        if action is None or isinstance(action, str):
            require(
                self._settings.abilities.has_scip_tree,
                f"the {self._settings.engine} engine has no rule of its own to ask",
            )
            require_choice("SCIP branching rule", action or "relpscost", rule_names())
        else:
            action = operator.index(action)
            require(action in self._node.candidates, f"variable {action} is not in the action set")
        return self._advance(lambda: self._search.branch(action))

    def _advance(self, move: Callable[[], Node | None]) -> Transition:
        before, self._node = self._size, None
        try:
            node = self._node = move()
            if node is not None:
                self._size = self._search.tree_size
                return node, node.candidates.copy(), float(before - self._size), False, {}
            result = self._search.result()
            return None, None, float(before - result.nodes), True, asdict(result)
        finally:
            if self._node is None:
                self.close()

    def copy(self) -> Self:
        """An environment whose episode stands where this one's does, and goes on by itself. Not under SCIP."""
        twin = copy.copy(self)
        if self._node is not None:
            twin._search = self._search.copy()
        return twin

    def close(self) -> None:
        """End the episode, and release the solver."""
        self._node = None
        if self._release is not None:
            self._release()
        self.__dict__.pop("_search", None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_release": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
