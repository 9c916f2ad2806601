"""Which instances `improve` trains on, chooses by and judges on, and their roots."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from expertgen.base.errors import ExpertgenError, InputError, about
from expertgen.base.files import write_atomically
from expertgen.base.reads import Reads, take_reads
from expertgen.engines.search import Settings
from expertgen.evaluate.runs import Journal, key_of
from expertgen.improve.roots import Root, solve_root
from expertgen.parallel.pool import Pool
from expertgen.problems.drawn import random_state
from expertgen.problems.instance import stem
from expertgen.problems.sources import Item, Source

_KEY = "[0-9a-f]" * 24
_HELD_SHARE = 4  # One file in so many is not trained on. A family gives as many further instances, twice over.
_SEEDS, _FEWEST_ROOTS = 3, 12  # A file is solved with so many seeds, and with more where that makes too few roots.


class Case(NamedTuple):
    item: Item
    seed: int


class Split(NamedTuple):
    training: list[Case]
    choosing: list[Case]
    judging: list[Case]


def split(sources: Sequence[Source], count: int, seed: int, varies_by_seed: bool) -> Split:
    """The files that are held out serve both to choose and to judge, with other seeds. So does a file that is alone."""
    files = list(dict.fromkeys(source.at(0, seed, "train") for source in sources if source.fixed))
    files, held = [files[i] for i in random_state(seed).permutation(len(files))], -(-len(files) // _HELD_SHARE)

    def cases(items: list[Item], stream: str, most: int, part: int) -> list[Case]:
        seeds = max(_SEEDS, -(-_FEWEST_ROOTS // len(items))) if items and varies_by_seed else 1
        of_files = [Case(item, seed + (3 * k + part) * varies_by_seed) for k in range(seeds) for item in items][:most]
        drawn = ([Case(s.at(i, seed, stream), seed) for i in range(most)] for s in sources if not s.fixed)
        groups = [of_files, *drawn]
        return [group[i] for i in range(most) for group in groups if i < len(group)]

    few = max(count // _HELD_SHARE, 1)
    return Split(
        cases(files[held:] or files, "train", count, 0),
        cases(files[:held], "validation", few, 1),
        cases(files[:held], "holdout", 2 * few, 2),
    )


def _solved(*arguments: Any) -> tuple[bytes, Reads]:
    take_reads()
    return solve_root(*arguments), take_reads()


class Roots:
    """Solves each root once, and keeps it in a folder.

    A root is stale once the software or a file that its generator read has changed. The training goes with it.
    """

    def __init__(self, folder: Path, pool: Pool, settings: Settings, optima: Mapping[str, float], near: int) -> None:
        self._folder, self._pool, self._settings, self._optima, self._near = folder, pool, settings, optima, near
        self._identity, self._read = cache(lambda item: item.identity()), cache(Root.read)
        self.faults: dict[Case, str] = {}
        self._journal = Journal(folder / "roots.jsonl")
        stale = [path for path in folder.glob(f"root-{_KEY}.npz") if path.stem[5:] not in self._journal.entries]
        for path in [*folder.glob(f"state-{_KEY}.npz"), *stale] if stale else []:
            path.unlink()

    def optimum(self, item: Item) -> float | None:
        return self._optima.get(stem(item.name))

    def key(self, case: Case) -> str:
        search = asdict(self._settings), case.seed, self.optimum(case.item), self._near
        return key_of(self._identity(case.item), *search)

    def _path(self, case: Case) -> Path:
        return self._folder / f"root-{self.key(case)}.npz"

    def _fail(self, case: Case, error: ExpertgenError) -> None:
        self.faults[case] = message = about(case.item.name, error)
        if isinstance(error, InputError) and not case.item.optional:
            raise InputError(message)
        logging.getLogger("expertgen").warning(f"skipped {message}")

    def _tasks(self, cases: Sequence[Case]) -> Iterator[tuple[Case, tuple[object, ...]]]:
        for case in dict.fromkeys(cases):
            try:
                if case not in self.faults and not self._path(case).exists():
                    yield case, (case.item.portable(), self._settings, case.seed, self.optimum(case.item), self._near)
            except InputError as error:
                self._fail(case, error)

    def of(self, cases: Sequence[Case]) -> list[tuple[Case, Root]]:
        """Those that branch."""
        for case, outcome in self._pool.map(_solved, self._tasks(cases)):
            if isinstance(outcome, ExpertgenError):
                self._fail(case, outcome)
            else:
                self._journal.add(self.key(case), case.item.name, outcome[1])
                write_atomically(self._path(case), outcome[0])
        solved = [case for case in cases if case not in self.faults and self._path(case).stat().st_size]
        return [(case, self._read(self._path(case))) for case in solved]
