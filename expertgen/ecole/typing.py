"""`ecole.typing`: what an environment asks of its parts."""

from collections.abc import Iterator
from typing import Any, Protocol, TypeVar

from expertgen.ecole.core import RandomGenerator
from expertgen.ecole.scip import Model

Action = TypeVar("Action", contravariant=True)
ActionSet = TypeVar("ActionSet", covariant=True)
Data = TypeVar("Data", covariant=True)
Observation = TypeVar("Observation", covariant=True)
Information = TypeVar("Information")


class Dynamics(Protocol[Action, ActionSet]):
    """Moves a model from decision to decision. Both moves return whether the episode is done, and the action set."""

    def set_dynamics_random_state(self, model: Model, rng: RandomGenerator) -> None: ...
    def reset_dynamics(self, model: Model) -> tuple[bool, ActionSet]: ...
    def step_dynamics(self, model: Model, action: Action) -> tuple[bool, ActionSet]: ...


class DataFunction(Protocol[Data]):
    """Sees each episode's model before the solve, and then at every decision."""

    def before_reset(self, model: Model) -> None: ...
    def extract(self, model: Model, done: bool) -> Data: ...


class ObservationFunction(DataFunction[Observation], Protocol[Observation]):
    """Is not asked once the episode is done."""


class RewardFunction(DataFunction[float], Protocol):
    """Gives what was earned since the last decision."""


class InformationFunction(DataFunction[dict[str, Information]], Protocol[Information]):
    """Gives anything else, by name."""


class InstanceGenerator(Protocol):
    """An iterator of models that can be seeded."""

    @staticmethod
    def generate_instance(*arguments: Any, rng: RandomGenerator, **keywords: Any) -> Model: ...
    def seed(self, seed: int) -> None: ...
    def __iter__(self) -> Iterator[Model]: ...
    def __next__(self) -> Model: ...
