"""What a search has learnt about its tree's leaves."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import NoReturn

import numpy as np

from expertgen.base.errors import InputError

INFEASIBLE, INTEGRAL, BOUNDED = 0, 1, 2
"""Why a leaf is one. An integral child counts as integral even where the bound would prune it too."""

Counts = tuple[int, ...]
"""Six numbers of leaves, at `2 * kind + side`, where `side` is that of the leaf's last branching."""


class Leaves:
    """An append-only log of leaves, which all nodes of an episode share.

    Each leaf carries the tree size from which it is visible. What a node sees therefore never changes,
    and the counts can be had as of any earlier size, which is what a rule's refresh period needs.
    """

    counted = True

    def __init__(self, entries: Iterable[tuple[int, int, int, int]] = ()) -> None:
        self._entries: list[tuple[int, int, int, int]] = []
        self._sizes: list[int] = []
        self._totals: list[Counts] = [(0,) * 6]
        self._by_group = (0, np.zeros((0, 6), np.int64))
        for entry in entries:
            self.add(*entry)

    def add(self, size: int, kind: int, side: int, group: int) -> None:
        """Log a leaf. `size` never decreases; `group` is that of the variable last branched on."""
        totals = list(self._totals[-1])
        totals[2 * kind + side] += 1
        self._entries.append((size, kind, side, group))
        self._sizes.append(size)
        self._totals.append(tuple(totals))

    def copy(self) -> "Leaves":
        twin = Leaves()
        twin._entries, twin._sizes, twin._totals = self._entries.copy(), self._sizes.copy(), self._totals.copy()
        return twin

    def entries(self, size: int) -> list[tuple[int, int, int, int]]:
        """The arguments of `add` for the leaves visible at tree size `size`."""
        return self._entries[: bisect_right(self._sizes, size)]

    def counts(self, size: int) -> Counts:
        """The leaves visible at tree size `size`."""
        return self._totals[bisect_right(self._sizes, size)]

    def group_counts(self, size: int, groups: int) -> np.ndarray:
        """(groups, 6): `counts` for each group of variables."""
        end = bisect_right(self._sizes, size)
        done, counts = self._by_group
        if done > end or len(counts) != groups:
            done, counts = 0, np.zeros((groups, 6), np.int64)
        counts = counts.copy()
        for _, kind, side, group in self._entries[done:end]:
            counts[group, 2 * kind + side] += 1
        self._by_group = (end, counts)
        return counts


class Uncounted(Leaves):
    """Stands in where nobody pays for counting, so that a reader gets an error and not zeros."""

    counted = False

    def __init__(self, advice: str = "give the policy that reads them `needs_leaves = True`") -> None:
        self._advice = advice

    def entries(self, *_: int) -> NoReturn:
        raise InputError(f"leaves are not counted here: {self._advice}")

    counts = group_counts = entries  # type: ignore[assignment]
