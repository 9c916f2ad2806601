"""Several searches from one solved root: a worker keeps its last root, and each search runs in a fork of it.

A search is the same whether it shares its root or solves it again, which it does wherever a fork is not safe.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

from expertgen.engines.environment import open_search, with_bound
from expertgen.engines.search import Search, Settings
from expertgen.problems.instance import Instance

T = TypeVar("T")

_kept: list[tuple[Any, Search]] = []  # at most one root, and what determines it


def _take(root: Any) -> Search | None:
    if not _kept:
        return None
    known, search = _kept.pop()
    if known == root:
        return search
    search.close()
    return None


def from_root(
    instance: Instance, settings: Settings, seed: int, optimum: float | None, play: Callable[[Search], T], keep: bool
) -> T:
    """`play` a search that has not started. With `keep`, another from the same root is expected to follow."""
    root = instance, settings, seed, optimum
    search = _take(root) or open_search(instance, with_bound(instance, settings, optimum), seed)
    with ExitStack() as stack:
        stack.enter_context(search)
        if not (keep and (apart := search.share_root())):
            return play(search)
        stack.pop_all()
    _kept.append((root, search))
    return apart(lambda: play(search))
