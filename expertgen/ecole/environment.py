"""`ecole.environment`, on the driver of our own SCIP engine."""

import operator
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from expertgen.base.errors import require
from expertgen.ecole import information, observation, reward
from expertgen.ecole.core import Default, MarkovError, spawn_random_generator
from expertgen.ecole.data import parse
from expertgen.ecole.scip import Model
from expertgen.scip import api as scip_api
from expertgen.scip.driver import ScipDriver
from expertgen.scip.parameters import randomisation
from expertgen.scip.reader import action_set

__all__ = ["Branching", "Configuring"]

Transition = tuple[Any, np.ndarray | None, Any, bool, Any]


class _Environment:
    __DefaultObservationFunction__: ClassVar[Any] = observation.Nothing
    __DefaultRewardFunction__: ClassVar[Any] = reward.IsDone
    __DefaultInformationFunction__: ClassVar[Any] = information.Nothing

    def __init__(
        self,
        observation_function: Any = Default,
        reward_function: Any = Default,
        information_function: Any = Default,
        scip_params: Mapping[str, Any] | None = None,
    ) -> None:
        self.observation_function = parse(observation_function, self.__DefaultObservationFunction__())
        self.reward_function = parse(reward_function, self.__DefaultRewardFunction__())
        self.information_function = parse(information_function, self.__DefaultInformationFunction__())
        self.scip_params = {} if scip_params is None else scip_params
        self.rng, self.can_transition = spawn_random_generator(), False
        self.model: Any = None
        self._driver: Any = None

    def seed(self, value: int) -> None:
        """Seed the sequence of episodes to come."""
        self.rng.seed(value)

    def reset(self, instance: Any) -> Transition:
        """Start an episode on a copy of a model, or on a file."""
        self.can_transition, self._driver = False, None
        self.model = instance.copy_orig() if isinstance(instance, Model) else Model.from_file(instance)
        self.model.set_params({**randomisation([1 + self.rng._below(2**31 - 1) for _ in range(3)]), **self.scip_params})
        for function in (self.reward_function, self.observation_function, self.information_function):
            function.before_reset(self.model)
        return self._transition(self._start())

    def step(self, action: Any) -> Transition:
        if not self.can_transition:
            raise MarkovError("no episode is running: call reset() first")
        self.can_transition = False
        return self._transition(self._act(action))

    def _transition(self, waiting: bool) -> Transition:
        done, actions = not waiting, self._actions() if waiting else None
        gained = self.reward_function.extract(self.model, done)
        seen = None if done else self.observation_function.extract(self.model, done)
        info = self.information_function.extract(self.model, done)
        self.can_transition = waiting
        return seen, actions, gained, done, info

    def _start(self) -> bool:
        return True

    def _actions(self) -> np.ndarray | None:
        return None

    def _act(self, action: Any) -> bool:
        raise NotImplementedError


class Configuring(_Environment):
    """One step: set the action's parameters, and solve."""

    def _act(self, action: Mapping[str, Any]) -> bool:
        self.model.set_params(action)
        self._driver = ScipDriver(self.model.as_pyscipopt(), ask=False)
        return self._driver.start()


class Branching(_Environment):
    """An action is a variable's index, or `Default` for SCIP's own rule."""

    __DefaultObservationFunction__ = observation.NodeBipartite

    def __init__(self, *arguments: Any, pseudo_candidates: bool = False, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._pseudo = pseudo_candidates

    def _start(self) -> bool:
        self._driver = ScipDriver(self.model.as_pyscipopt())
        return self._driver.start()

    def _actions(self) -> np.ndarray:
        return action_set(scip_api.handle_of(self.model.as_pyscipopt()), self._pseudo).astype(np.uint64)

    def _act(self, action: Any) -> bool:
        if action is Default:
            return self._driver.branch(None)
        variable, unfixed = operator.index(action), action_set(scip_api.handle_of(self.model.as_pyscipopt()), True)
        require(variable in unfixed, f"cannot branch on variable {variable}: it is not an unfixed integer variable")
        return self._driver.branch(variable)
