"""Ecole's top-level names."""

import copy
import enum
import warnings
from functools import cache
from typing import Self

import numpy as np

from expertgen.base.errors import ExpertgenError


class DefaultType(enum.Enum):
    Default = enum.auto()

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, str) and other in ("Default", "default"))

    def __hash__(self) -> int:
        return hash("Default")

    def __repr__(self) -> str:
        return "Default"


Default = DefaultType.Default
"""Asks for the default function, or as an action for SCIP's own branching rule. Ecole 0.7 wrote "default"."""


class IteratorExhausted(StopIteration):
    """An instance generator has no file left."""


class MarkovError(ExpertgenError):
    """`step` was called without a running episode."""


class RandomGenerator:
    """The 32-bit Mersenne twister, with the stream that Ecole's has for the same seed."""

    min_seed, max_seed = 0, 2**32 - 1

    def __init__(self, value: int = 5489) -> None:
        self.seed(value)

    def seed(self, value: int = 5489) -> None:
        self._state = np.random.RandomState(int(value) % 2**32)

    def __call__(self) -> int:
        return int(self._state.randint(2**32, dtype=np.uint32))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RandomGenerator):
            return NotImplemented
        return all(map(np.array_equal, self._state.get_state(), other._state.get_state()))

    def __hash__(self) -> int:
        return 0  # Equal generators need equal hashes, and a draw must not change it.

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def discard(self, n: int) -> None:
        self._state.randint(2**32, size=n, dtype=np.uint32)

    def _below(self, end: int) -> int:
        """Lemire's unbiased method, which is what Ecole's builds with GCC use."""
        while (product := self() * end) % 2**32 < 2**32 % end:
            continue
        return product >> 32


_source = RandomGenerator(int(np.random.SeedSequence().generate_state(1)[0]))


def seed(val: int) -> None:
    """Seed the source of every environment and generator that is created afterwards."""
    _source.seed(val)


def spawn_random_generator() -> RandomGenerator:
    return RandomGenerator(_source())


RandomEngine, spawn_random_engine = RandomGenerator, spawn_random_generator  # as in Ecole 0.7


@cache
def warn_once(message: str) -> None:
    """Of a result that is Ecole's, and that Ecole gives in silence."""
    warnings.warn(message, RuntimeWarning, stacklevel=2)
