"""The streams of random instances, and the families as sources."""

import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, require
from expertgen.base.limits import Limits
from expertgen.base.parameters import values_of
from expertgen.problems.families import FAMILIES
from expertgen.problems.families.family import Family
from expertgen.problems.instance import Instance

STREAMS = ("train", "test", "validation", "tune", "holdout")
"""Each purpose draws from its own stream, so that no seed makes one see another's instances."""

_REDRAWS = 200


def random_state(*keys: int) -> np.random.RandomState:
    """A generator for these keys. NumPy promises that this class's streams never change."""
    return np.random.RandomState(np.random.PCG64(np.random.SeedSequence([len(keys), *keys])))


def draw(family: Family, name: str, random: np.random.RandomState) -> Instance:
    """The next feasible instance of `family` from `random`."""
    for _ in range(_REDRAWS):
        instance = Instance.from_problem(name, family.build(random))
        if not family.may_be_infeasible or instance.is_feasible():
            return instance
    raise InputError(f"{name}: {_REDRAWS} draws in a row were infeasible; choose other parameters")


@dataclass(frozen=True)
class Drawn:
    """One instance of a family, built where it is needed."""

    name: str
    family: Family
    keys: tuple[int, ...]
    optional = False

    def identity(self) -> Any:
        return repr(self)

    def portable(self) -> "Drawn":
        return self

    def load(self) -> Instance:
        return draw(self.family, self.name, random_state(*self.keys))


@dataclass(frozen=True)
class FamilySource:
    """A family with its parameters."""

    name: str
    family: Family
    fixed = False

    @property
    def label(self) -> str:
        """The name, with the parameters that are not the default."""
        defaults = values_of(FAMILIES[self.name])
        changed = [f"{key}={value}" for key, value in values_of(self.family).items() if value != defaults[key]]
        return self.name + (":" + ",".join(changed) if changed else "")

    def at(self, index: int, seed: int, stream: str) -> Drawn:
        keys = (zlib.crc32(self.name.encode()), STREAMS.index(stream), seed, index)
        name = re.sub(r"[:,]", "-", self.label).replace("=", "")
        return Drawn(f"{name}-{stream}-{seed}-{index:05d}", self.family, keys)

    def check(self, linear: bool) -> None:
        """Its parameters are checked already."""

    def describe(self) -> dict[str, Any]:
        return {"family": self.name, **values_of(self.family)}


def checked(family: Family, name: str) -> Family:
    """`family`, unless its instances would be too large."""
    size, limit = family.size(), Limits.from_environment().nonzeros
    require(
        size <= limit,
        f"{name}: an instance would need about {size:.3g} entries, above the limit of {limit:.3g}; "
        "raise EXPERTGEN_MAX_NONZEROS to build it",
    )
    return family
