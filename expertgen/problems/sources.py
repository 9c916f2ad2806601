"""Where instances come from: files, folders and families."""

import hashlib
import os
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import InputError, require, unknown
from expertgen.base.files import read_bytes
from expertgen.base.limits import Limits
from expertgen.base.parameters import parse_pairs, updated, values_of
from expertgen.problems.families import FAMILIES
from expertgen.problems.families.family import Family
from expertgen.problems.instance import Instance, is_model_name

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

    def portable(self) -> "Drawn":
        return self

    def load(self) -> Instance:
        return draw(self.family, self.name, random_state(*self.keys))


@dataclass(frozen=True)
class ModelFile:
    """A user's file."""

    name: str
    path: Path
    optional: bool  # found in a folder: if it is bad, the others still run
    limits: Limits
    content: bytes | None = field(default=None, repr=False)

    def portable(self) -> "ModelFile":
        """This file with its content, for a worker that cannot see the file system."""
        return self if self.content is not None else replace(self, content=read_bytes(self.path, self.limits))

    def load(self) -> Instance:
        return Instance.from_bytes(self.name, self.portable().content or b"", self.limits)

    def at(self, index: int, seed: int, stream: str) -> "ModelFile":
        return self

    def describe(self) -> dict[str, Any]:
        try:
            checksum = hashlib.sha256(read_bytes(self.path, self.limits)).hexdigest()
        except InputError:
            if not self.optional:
                raise
            checksum = "unreadable"  # The run reports the cause when it reaches this file.
        return {"file": self.path.name, "sha256": checksum}


@dataclass(frozen=True)
class FamilySource:
    """A family with its parameters."""

    name: str
    family: Family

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

    def describe(self) -> dict[str, Any]:
        return {"family": self.name, **values_of(self.family)}


Item = Drawn | ModelFile
Source = FamilySource | ModelFile


def checked(family: Family, name: str) -> Family:
    """`family`, unless its instances would be too large."""
    size, limit = family.size(), Limits.from_environment().nonzeros
    require(
        size <= limit,
        f"{name}: an instance would need about {size:.3g} entries, above the limit of {limit:.3g}; "
        "raise EXPERTGEN_MAX_NONZEROS to build it",
    )
    return family


def _parse(text: str) -> list[Source]:
    path, limits = Path(text), Limits.from_environment()
    name, _, pairs = text.partition(":")
    if name in FAMILIES:
        return [FamilySource(name, checked(updated(FAMILIES[name], parse_pairs(pairs, name), name), text))]
    if text and os.path.isdir(path):
        found = [file for file in sorted(path.rglob("*")) if is_model_name(file.name) and not file.is_dir()]
        found = [file for file in found if not any(part[0] == "." for part in file.relative_to(path).parts)]
        require(found, f"{text}: the folder has no .mps or .lp files")
        return [ModelFile(str(file), file, True, limits) for file in found]
    if text and os.path.exists(path):
        return [ModelFile(text, path, False, limits)]
    if "/" in name or "." in name:
        raise InputError(f"{text}: no such file or folder")
    raise InputError(f"{unknown('family', name, FAMILIES)} (no file or folder has that name either)")


def parse_sources(texts: Sequence[str | Path]) -> list[Source]:
    """The families and files that these `SOURCE` arguments name. A family's name wins over a folder's."""
    require(texts, "no SOURCE given: name a file, a folder or a family")
    return [source for text in texts for source in _parse(str(text))]


def check_named_files(sources: Sequence[Source], linear: bool) -> None:
    """Read each file that was named itself, so that a bad one stops the command before any work."""
    for source in sources:
        if isinstance(source, ModelFile) and not source.optional:
            instance = source.load()
            if linear:
                _ = instance.problem
            else:
                instance.model().free()


def take(sources: Sequence[Source], count: int | None, default: int, seed: int, stream: str) -> list[Item]:
    """`count` instances of each family, and the first `count` files; without it, `default` and all."""
    require(count is None or count >= 1, f"--count must be at least 1, got {count}")
    require(seed >= 0, f"--seed must not be negative, got {seed}")
    in_folders = [source for source in sources if isinstance(source, ModelFile) and source.optional]
    left_out = set(in_folders[count:]) if count else set()
    items = [
        source.at(index, seed, stream)
        for source in sources
        if source not in left_out
        for index in range((count or default) if isinstance(source, FamilySource) else 1)
    ]
    return list(dict.fromkeys(items))


def load_instance(source: str | Path | Instance, index: int = 0, seed: int = 0) -> Instance:
    """A file, or instance `index` of a family."""
    if isinstance(source, Instance):
        return source
    found = parse_sources([source])
    require(not os.path.isdir(source) or str(source) in FAMILIES, f"{source}: expected one file, not a folder")
    require(min(index, seed) >= 0, "the seed and the index must not be negative")
    return found[0].at(index, seed, "train").load()
