"""A user's function, or an Ecole generator, as a source on our streams."""

import copy
import logging
import random
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from expertgen.base.errors import failure_in, require
from expertgen.base.fingerprint import fingerprint
from expertgen.base.reads import watching
from expertgen.base.usercode import definition_of, send_by_value
from expertgen.problems.drawn import STREAMS, random_state
from expertgen.problems.fixed import InMemory
from expertgen.problems.instance import Instance
from expertgen.problems.models import instance_of, is_model

logger = logging.getLogger("expertgen")

_INDEX_BITS = 29  # of an Ecole generator's 32-bit seed. The others hold the stream, so no two streams share a seed.


def is_ecole_generator(value: Any) -> bool:
    return hasattr(type(value), "__next__") and callable(getattr(value, "seed", None))


@contextmanager
def _global_randomness(seed: int) -> Iterator[None]:
    """Libraries such as NetworkX draw from the global generators unless they are told otherwise."""
    before = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])


@dataclass(frozen=True)
class Generated:
    """One instance of a generator."""

    name: str
    source: "GeneratorSource" = field(repr=False)
    stream: str
    seed: int
    index: int
    optional = False

    def identity(self) -> Any:
        return self.source.describe(), self.stream, self.seed, self.index

    def portable(self) -> "Generated | InMemory":
        return self if self.source.travels else InMemory(self.load())

    def _model(self) -> Any:
        generator, stream = self.source.generator, STREAMS.index(self.stream)
        if is_ecole_generator(generator):
            first = int(random_state(self.seed).randint(1 << _INDEX_BITS))
            generator.seed(stream << _INDEX_BITS | (first + self.index) % (1 << _INDEX_BITS))
            return next(generator)
        keys = np.random.SeedSequence([4, zlib.crc32(self.source.label.encode()), stream, self.seed, self.index])
        assert self.source.code is not None
        with _global_randomness(int(keys.generate_state(1)[0])), watching(self.source.code):
            return generator(np.random.Generator(np.random.PCG64(keys)))

    def load(self, warn: bool = False) -> Instance:
        try:
            model = self._model()
        except Exception as error:
            raise failure_in(f"{self.name}: the generator {self.source.label}", error) from error
        if isinstance(model, Instance):
            return replace(model, name=self.name)
        require(is_model(model), f"{self.source.label} returned a {type(model).__name__}, not a pyscipopt.Model")
        return instance_of(model, self.name, warn)


class GeneratorSource:
    """A function from a `numpy.random.Generator` to a model, or an iterator of models with `seed(int)`."""

    fixed = False

    def __init__(self, generator: Any) -> None:
        self.label = self.name = definition_of(generator).__name__.strip("<>")
        # Real Ecole's generators can be neither copied nor pickled, so they draw where the command runs.
        self.travels = not is_ecole_generator(generator) or type(generator).__module__.startswith("expertgen.")
        self.generator = copy.deepcopy(generator) if is_ecole_generator(generator) and self.travels else generator
        self.code = None if is_ecole_generator(generator) else fingerprint(generator)
        send_by_value(generator)

    def at(self, index: int, seed: int, stream: str) -> Generated:
        return Generated(f"{self.name}-{stream}-{seed}-{index:05d}", self, stream, seed, index)

    @cached_property
    def _first_hash(self) -> str:
        return self.at(0, 0, "train").load(warn=True).hash

    def check(self, linear: bool) -> None:
        """Refuse a generator that our streams do not determine: its data could neither resume nor be held out."""
        first, again = self._first_hash, self.at(0, 0, "train").load()
        again.check(linear)
        require(
            again.hash == first,
            f"{self.label} gave two different models for one seed; draw only from the generator that it is given, "
            "and keep no state between calls",
        )
        if self.at(0, 0, "test").load().hash == first:
            logger.warning(f"{self.label} gave one model for two seeds, so its test instances may not be unseen")

    def describe(self) -> dict[str, Any]:
        return {
            "generator": self.label,
            "code and state": self.code and self.code.digest,
            "first instance": self._first_hash,
        }
