"""What every family is: a dataclass of parameters and one function."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from expertgen.base.errors import require
from expertgen.base.parameters import values_of
from expertgen.problems.problem import Problem

Random = np.random.RandomState


class Family(ABC):
    """A distribution of problems. Whole numbers must be positive, and other numbers not negative."""

    may_be_infeasible: ClassVar[bool] = False
    shares: ClassVar[tuple[str, ...]] = ()  # parameters that lie between 0 and 1
    signed: ClassVar[tuple[str, ...]] = ()  # parameters that may be 0 or negative

    def __post_init__(self) -> None:
        for key, value in values_of(self).items():
            if type(value) is int and key not in self.signed:
                require(1 <= value < 2**62, f"{key} must be at least 1 (and below 2^62), got {value}")
            elif type(value) is float:
                in_range = math.isfinite(value) and (value >= 0 or key in self.signed)
                require(in_range, f"{key} must be finite and not negative, got {value}")
                require(key not in self.shares or value <= 1, f"{key} must be between 0 and 1, got {value}")
        self.validate()

    def validate(self) -> None:  # noqa: B027
        """Refuse parameters that do not go together."""

    @abstractmethod
    def size(self) -> float:
        """About how many numbers building one instance takes."""

    @abstractmethod
    def build(self, random: Random) -> Problem:
        """Draw one instance."""


def integers(random: Random, low: int, high: int, shape: Any) -> np.ndarray:
    """Uniform whole numbers from `low` to `high`, both included, as floats."""
    return random.randint(low, high + 1, shape, dtype=np.int64).astype(float)


def weighted_choice(random: Random, weights: np.ndarray) -> int:
    """An index, with a chance proportional to its weight."""
    totals = np.cumsum(weights)
    return int(np.searchsorted(totals, random.random_sample() * totals[-1], side="right"))
