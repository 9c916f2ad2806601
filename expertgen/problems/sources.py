"""Where instances come from: files, folders, families, models and generators."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyscipopt

from expertgen.base.errors import InputError, require, unknown
from expertgen.base.limits import Limits, require_few
from expertgen.base.parameters import parse_pairs, updated
from expertgen.base.usercode import definition_of, find_module, import_named
from expertgen.problems.drawn import Drawn, FamilySource, checked
from expertgen.problems.families import FAMILIES, SIZES
from expertgen.problems.fixed import InMemory, ModelFile
from expertgen.problems.generators import Generated, GeneratorSource, is_ecole_generator
from expertgen.problems.instance import Instance, is_model_name
from expertgen.problems.models import instance_of, is_model

Item = Drawn | Generated | ModelFile | InMemory
"""One instance: it has a `name` and an `identity()`, and `portable()` of it can `load()` in a worker."""

Source = FamilySource | GeneratorSource | ModelFile | InMemory
"""Gives items by `at(index, seed, stream)`: always the same one if it is `fixed`."""

SourceLike: TypeAlias = str | Path | Instance | pyscipopt.Model | Callable[[np.random.Generator], Any] | Iterator[Any]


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
        require(path.suffix != ".py", f"{text}: name a function in it, as in {text}:make")
        return [ModelFile(text, path, False, limits)]
    if name in SIZES:
        family, _, size = SIZES[name].partition(":")
        sized = updated(FAMILIES[family], parse_pairs(size, name) | parse_pairs(pairs, name), name)
        return [FamilySource(family, checked(sized, text))]
    module, _, function = text.rpartition(":")
    if function.isidentifier() and module and find_module(module):
        return _sources_of(import_named(text))
    if "/" in name or "." in name:
        raise InputError(f"{text}: no such file or folder")
    raise InputError(f"{unknown('family', name, [*FAMILIES, *SIZES])} (no file or folder has that name either)")


def _sources_of(given: Any) -> list[Source]:
    if isinstance(given, str | os.PathLike):
        return _parse(os.fspath(given))
    if isinstance(given, Instance) or is_model(given):
        return [InMemory(given if isinstance(given, Instance) else instance_of(given))]
    if type(given).__name__ == "FileGenerator":
        require(hasattr(given, "directory"), "give the folder as the source, in place of its FileGenerator")
        folder, files = Path(given.directory), _parse(os.path.join(given.directory, ""))
        return [file for file in files if given.recursive or Path(file.name).parent == folder]
    if is_ecole_generator(given) or callable(given):
        return [GeneratorSource(given() if isinstance(given, type) and hasattr(given, "__next__") else given)]
    raise InputError(
        f"a source cannot be a {type(given).__name__}: give a file, a folder, a family, a pyscipopt.Model, an Ecole "
        "generator, or a function from a numpy.random.Generator to a model"
    )


def grouped_sources(given: Sequence[SourceLike]) -> list[list[Source]]:
    """What each of these `SOURCE` arguments stands for. A family's name wins over a folder's, and a size's does not."""
    require(given, "no SOURCE given: name a file, a folder or a family")
    groups = [_sources_of(one) for one in given]
    sources, taken = [source for group in groups for source in group], set[str]()
    for number, source in enumerate(sources):  # Results are told apart by name.
        if isinstance(source, GeneratorSource) and source.name in taken:
            source.name += f"-{number}"
        elif isinstance(source, InMemory) and source.name in taken and source not in sources[:number]:
            sources[number] = InMemory(replace(source.instance, name=f"{source.name}-{source.instance.hash[:8]}"))
        taken.add(source.name)
    renamed = iter(sources)
    return [[next(renamed) for _ in group] for group in groups]


def parse_sources(given: Sequence[SourceLike]) -> list[Source]:
    return [source for group in grouped_sources(given) for source in group]


def _label(given: Any) -> str:
    if isinstance(given, str | os.PathLike):
        return str(given)
    name = str(getattr(given, "name", None) or definition_of(given).__name__)
    settings = given.keywords if isinstance(given, partial) else {}
    short = [f"{key}={value}" for key, value in settings.items() if isinstance(value, str | int | float)]
    return name + ":" * bool(short) + ",".join(short)


def labels(given: Sequence[SourceLike]) -> list[str]:
    """The arguments as text, for a report. Two objects never share a label."""
    texts = list(map(_label, given))
    counts = (0 if isinstance(one, str | os.PathLike) else texts[:i].count(texts[i]) for i, one in enumerate(given))
    return [f"{text} ({count + 1})" if count else text for text, count in zip(texts, counts, strict=True)]


def check_sources(sources: Sequence[Source], linear: bool) -> None:
    """Let a bad source stop the command before any work, unless it is one file of a folder."""
    for source in sources:
        source.check(linear)


def take(sources: Sequence[Source], count: int | None, default: int, seed: int, stream: str) -> list[Item]:
    """`count` instances of each family or generator, and the first `count` files; without it, `default` and all."""
    require(count is None or count >= 1, f"--count must be at least 1, got {count}")
    require(seed >= 0, f"--seed must not be negative, got {seed}")
    require_few(sum(1 if source.fixed else count or default for source in sources), "instances (--count)")
    in_folders = [source for source in sources if isinstance(source, ModelFile) and source.optional]
    left_out = set(in_folders[count:]) if count else set()
    items = [
        source.at(index, seed, stream)
        for source in sources
        if source not in left_out
        for index in range(1 if source.fixed else count or default)
    ]
    return list(dict.fromkeys(items))


def load_instance(source: SourceLike, index: int = 0, seed: int = 0) -> Instance:
    """A file or a model, or instance `index` of a family or a generator."""
    first = parse_sources([source])[0]
    require(not (isinstance(first, ModelFile) and first.optional), f"{source}: expected one file, not a folder")
    require(min(index, seed) >= 0, "the seed and the index must not be negative")
    return first.at(index, seed, "train").load()
