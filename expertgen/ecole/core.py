"""Ecole's top-level names."""

import enum

import numpy as np

from expertgen.base.errors import ExpertgenError


class _Default(enum.Enum):
    Default = enum.auto()


Default = _Default.Default
"""Asks for the default function, or as an action for SCIP's own branching rule."""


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
