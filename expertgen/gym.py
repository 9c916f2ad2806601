"""`Environment` with Gymnasium's interface."""

import copy
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, missing_extra, require
from expertgen.engines.environment import Environment
from expertgen.features.columns import CANDIDATE, ROW, VARIABLE
from expertgen.features.complete import node_features
from expertgen.problems.sources import SourceLike, parse_sources
from expertgen.tree.node import Node

try:
    import gymnasium
    from gymnasium import spaces
except ImportError:
    raise missing_extra("expertgen.gym", "gymnasium", "gym") from None

__all__ = ["BranchingEnv"]

Observation = dict[str, np.ndarray]

_DRAWS, _LARGEST = 100, float(np.finfo(np.float32).max)
_NUMBERS = {
    "variable_features": (len(VARIABLE),),
    "row_features": (len(ROW),),
    "edge_values": (),
    "candidate_features": (len(CANDIDATE),),
}
_INDICES = {"edge_indices": (2,), "candidates": ()}


class BranchingEnv(gymnasium.Env[Observation, int]):
    """An action is a position in the observation's `candidates`, so `action_space.n` changes at every node.

    Each episode has a new training instance of `sources`. The options are those of `Environment`.
    """

    def __init__(self, sources: SourceLike | list[SourceLike], engine: str | None = None, **options: Any) -> None:
        self._sources = parse_sources(sources if isinstance(sources, list | tuple) else [sources])
        self._environment, self._node = Environment(engine, **options), None
        boxes = {name: spaces.Box(-_LARGEST, _LARGEST, shape, np.float32) for name, shape in _NUMBERS.items()}
        boxes |= {name: spaces.Box(0, 2**31, shape, np.int64) for name, shape in _INDICES.items()}
        self._nothing = {name: np.zeros((0, *box.shape), box.dtype) for name, box in boxes.items()}
        self.observation_space = spaces.Dict({name: spaces.Sequence(box, stack=True) for name, box in boxes.items()})
        self._positions: Any = spaces.Discrete(1)
        self.action_space = self._positions

    @property
    def node(self) -> Node | None:
        """The current node, which any policy can be asked about."""
        return self._node

    def _observe(self, node: Any) -> Observation:
        self._node, self._positions.n = node, np.int64(1 if node is None else len(node.candidates))
        if node is None:
            return {name: array.copy() for name, array in self._nothing.items()}
        features = node_features(node, (0.0, 0.0))
        indices = {"edge_indices": features.edge_indices.T.copy(), "candidates": node.candidates.copy()}
        return {name: getattr(features, name) for name in _NUMBERS} | indices

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Instances that are solved without a decision are passed over."""
        super().reset(seed=seed)
        self._node = None
        for _ in range(_DRAWS):
            position, index, own_seed = self.np_random.integers([len(self._sources), 2**28, 2**31 - 1]).tolist()
            instance = self._sources[position].at(index, 0, "train").load()
            self._environment.seed(own_seed)
            if (node := self._environment.reset(instance)[0]) is not None:
                return self._observe(node), {"instance": instance.name}
        raise InputError(f"none of {_DRAWS} instances branches; try larger ones, or engine='textbook'")

    def step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The reward is minus the growth of the tree. A limit truncates the episode."""
        if self._node is None:
            raise gymnasium.error.ResetNeeded("no episode is running: call reset() first")
        count = len(self._node.candidates)
        require(
            self._positions.contains(action), f"an action is a position among the {count} candidates, not {action!r}"
        )
        node, _, reward, done, info = self._environment.step(int(self._node.candidates[action]))
        truncated = done and info["status"].endswith("_limit")
        return self._observe(node), reward, done and not truncated, truncated, info

    def copy(self) -> "BranchingEnv":
        """As `Environment.copy`."""
        twin = copy.copy(self)
        twin._environment, twin.np_random = self._environment.copy(), copy.deepcopy(self.np_random)
        twin.action_space = twin._positions = copy.deepcopy(self._positions)
        return twin

    def close(self) -> None:
        self._node = None
        self._environment.close()
