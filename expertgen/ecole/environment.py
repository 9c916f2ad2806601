"""`ecole.environment`: dynamics, with functions that observe and reward."""

from collections.abc import Mapping
from typing import Any, ClassVar

from expertgen.ecole import dynamics, information, observation, reward
from expertgen.ecole.core import Default, MarkovError, RandomGenerator, spawn_random_generator
from expertgen.ecole.data import parse
from expertgen.ecole.scip import Model

__all__ = ["Branching", "Configuring", "Environment", "PrimalSearch"]

Transition = tuple[Any, Any, Any, bool, Any]
"""The observation, the action set, the reward, whether the episode is done, and the information."""


class Environment:
    """A subclass names its `__Dynamics__`, which gets all further keywords and arguments."""

    __Dynamics__: ClassVar[Any] = None
    __DefaultObservationFunction__: ClassVar[Any] = observation.Nothing
    __DefaultRewardFunction__: ClassVar[Any] = reward.IsDone
    __DefaultInformationFunction__: ClassVar[Any] = information.Nothing

    def __init__(
        self,
        observation_function: Any = Default,
        reward_function: Any = Default,
        information_function: Any = Default,
        scip_params: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        self.observation_function = parse(observation_function, self.__DefaultObservationFunction__())
        self.reward_function = parse(reward_function, self.__DefaultRewardFunction__())
        self.information_function = parse(information_function, self.__DefaultInformationFunction__())
        self.scip_params = {} if scip_params is None else scip_params
        self.dynamics = self.__Dynamics__(**keywords)
        self.rng, self.can_transition = spawn_random_generator(), False
        self.model: Any = None

    @property
    def random_engine(self) -> RandomGenerator:
        """The name that `rng` had in Ecole 0.7."""
        return self.rng

    @random_engine.setter
    def random_engine(self, value: RandomGenerator) -> None:
        self.rng = value

    def seed(self, value: int) -> None:
        """Seed the sequence of episodes to come."""
        self.rng.seed(value)

    def reset(self, instance: Any, *arguments: Any, **keywords: Any) -> Transition:
        """Start an episode on a copy of a model, or on a file."""
        self.can_transition = False
        self.model = instance.copy_orig() if isinstance(instance, Model) else Model.from_file(instance)
        self.model.set_params(self.scip_params)
        self.dynamics.set_dynamics_random_state(self.model, self.rng)
        self.model.set_params(
            {key: value for key, value in self.scip_params.items() if key.startswith("randomization/")}
        )
        for function in (self.reward_function, self.observation_function, self.information_function):
            function.before_reset(self.model)
        return self._transition(*self.dynamics.reset_dynamics(self.model, *arguments, **keywords))

    def step(self, action: Any, *arguments: Any, **keywords: Any) -> Transition:
        if not self.can_transition:
            raise MarkovError("no episode is running: call reset() first")
        self.can_transition = False
        return self._transition(*self.dynamics.step_dynamics(self.model, action, *arguments, **keywords))

    def _transition(self, done: bool, actions: Any) -> Transition:
        gained = self.reward_function.extract(self.model, done)
        seen = None if done else self.observation_function.extract(self.model, done)
        info = self.information_function.extract(self.model, done)
        self.can_transition = not done
        return seen, actions, gained, done, info


class Branching(Environment):
    __Dynamics__ = dynamics.BranchingDynamics
    __DefaultObservationFunction__ = observation.NodeBipartite


class Configuring(Environment):
    __Dynamics__ = dynamics.ConfiguringDynamics


class PrimalSearch(Environment):
    __Dynamics__ = dynamics.PrimalSearchDynamics
    __DefaultObservationFunction__ = observation.NodeBipartite
