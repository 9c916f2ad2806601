"""Solved roots, with what one search of each has shown about its tree. They are kept on disk as plain arrays."""

import io
import math
import zipfile
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from expertgen.base.errors import InputError
from expertgen.base.files import read_bytes
from expertgen.base.heartbeat import on_change
from expertgen.bnb.rule import PROBING
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import FINISHED
from expertgen.engines.environment import open_search, with_bound
from expertgen.engines.search import Settings
from expertgen.parallel.worker import report
from expertgen.problems.sources import Item
from expertgen.tree.cutoff import pruning_margin
from expertgen.tree.leaves import Leaves
from expertgen.tree.node import LP, Node

_MOST_WORK = 3 * 10**9  # of the one search
_NOT_STORED = ("lp", "leaves", "incumbent", "optimum", "names", "_memo")


def method_of(is_textbook: bool, **changes: Any) -> Method:
    """The search that stands in for an engine's."""
    return Method(fixes=not is_textbook, propagates=not is_textbook, **changes)


@dataclass(frozen=True, eq=False)
class Root:
    node: Node  # with the engine's own primal bound
    instance: str  # its hash
    is_textbook: bool
    best: float  # the cutoff of the best solution that is known
    near: float  # where the tree is too large to measure, a dual bound that serves as a nearer cutoff; else infinite
    pseudocosts: np.ndarray  # after the search
    solution: np.ndarray  # (n,): the best; NaN where there is none

    @property
    def before_best(self) -> float:
        """The lowest cutoff with which the best solution is still to be found, unless the engine has it already."""
        above = self.best + (self.node.lp.objective_step or 1e-5 * max(abs(self.best), 1.0))
        return min(self.node.primal_bound, above)

    @property
    def is_primal(self) -> bool:
        """Whether the best solution closes the root, so that the whole tree is the search for it."""
        return self.node.lp_value >= self.best - pruning_margin(self.best)

    def to_bytes(self) -> bytes:
        parts = {"root": self, "node": self.node, "lp": self.node.lp}
        arrays = {
            f"{part}.{field.name}": getattr(values, field.name)
            for part, values in parts.items()
            for field in fields(values)  # type: ignore[arg-type]
            if field.name not in (*_NOT_STORED, "node")
        }
        np.savez_compressed(buffer := io.BytesIO(), names=np.array(self.node.lp.names, str), **arrays)
        return buffer.getvalue()

    @classmethod
    def read(cls, path: Path) -> Self:
        arrays, parts = read_arrays(path), {part: dict[str, Any]() for part in ("root", "node", "lp")}
        names = tuple(arrays.pop("names").tolist())
        for key, array in arrays.items():
            part, _, name = key.partition(".")
            parts[part][name] = array if array.ndim else array.item()
        return cls(
            Node(LP(names=names, **parts["lp"]), leaves=Leaves(), incumbent=None, **parts["node"]), **parts["root"]
        )


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        return dict(np.load(io.BytesIO(read_bytes(path)), allow_pickle=False))
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: damaged ({error}); delete it, and it is made again") from None


def _first_decision(item: Item, settings: Settings, seed: int, optimum: float | None) -> tuple[Node | None, str]:
    instance, settings = item.load(), replace(settings, engine=settings.abilities.stand_in or settings.engine)
    with open_search(instance, with_bound(instance, replace(settings, node_limit=None), optimum), seed) as search:
        return search.start(count_leaves=False), instance.hash


def solve_root(item: Item, settings: Settings, seed: int, optimum: float | None, branchings: int) -> bytes:
    """The stored `Root`, whose `near` takes about so many branchings. Empty if the instance does not branch."""
    node, instance = _first_decision(item, settings, seed, optimum)
    if node is None:
        return b""
    is_textbook = not settings.abilities.has_scip
    search = TreeSearch(replace(node, lp=replace(node.lp, tolerant=True)), method_of(is_textbook))
    with on_change(lambda: search.branchings, report):
        is_small = search.advance(PROBING, branchings, _MOST_WORK) == FINISHED
        near = math.inf if is_small else search.bound().exact
        search.advance(PROBING, work=_MOST_WORK)
    best = min(search.primal_bound, math.inf if node.optimum is None else node.optimum)
    solution = np.full(len(node.lower), np.nan) if search.incumbent is None else search.incumbent[0]
    return Root(
        node,
        instance,
        is_textbook,
        best,
        near if node.lp_value < near < best else math.inf,
        search.tree.pseudocosts,
        solution,
    ).to_bytes()
