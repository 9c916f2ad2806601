"""What past solves of one series of models showed about its integer variables, by name."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from expertgen.bnb.pseudocosts import table_of
from expertgen.bnb.rule import PROBING
from expertgen.bnb.search import Method, TreeSearch
from expertgen.experts import work
from expertgen.experts.work import Searched
from expertgen.lp.highs import Solver
from expertgen.tree.node import INTEGER, Node

TABLES = ("rates", "counts", "box")  # of a memory
_BOX_WORK = 2e8  # for the search within the box, besides the remembered work


class Recalled(NamedTuple):
    """A memory in terms of one LP's variables."""

    table: np.ndarray  # of pseudocosts
    box: np.ndarray  # (n, 2): the least and the most value in past solutions; NaN where there is none
    pivots: float  # the remembered `work`

    def within_box(self, node: Node) -> Node | None:
        """The node with its variables held to the box, unless that holds none or leaves nothing below the cutoff."""
        lower, upper = np.fmax(node.lower, self.box[:, 0]), np.fmin(node.upper, self.box[:, 1])
        lower, upper = np.where(lower <= upper, lower, node.lower), np.where(lower <= upper, upper, node.upper)
        if np.array_equal(lower, node.lower) and np.array_equal(upper, node.upper):
            return None
        solver = Solver(node.lp, lower, upper, node.basis)
        value = solver.solve().value
        if value >= node.primal_bound:
            return None
        return replace(node, lower=lower, upper=upper, basis=solver.basis(), lp_value=value)

    def search_box(self, root: Node) -> tuple[Searched, Node]:
        """Look for a solution like the past ones. Also returns the root with the cutoff that this leaves."""
        if (inner := self.within_box(root)) is None:
            return Searched(), root
        search = TreeSearch(replace(inner, incumbent=None), Method(), self.table)
        search.advance(PROBING, work=int(_BOX_WORK + self.pivots * work.of_pivot(root)))
        found = Searched(solution=search.new_solution, branchings=search.branchings)
        return found, root if found.solution is None else replace(root, primal_bound=search.primal_bound)


@dataclass(frozen=True)
class Memory:
    names: list[str]
    rates: np.ndarray  # (v, 2): the mean gain per unit, down and up, in the file's objective
    counts: np.ndarray  # (v, 2): how many new gains each rate weighs as; 0 where there is none
    box: np.ndarray  # (v, 2)
    work: float = 0.0  # in pivots, with which our search closes a whole tree of this series; 0 where it does not

    @cached_property
    def digest(self) -> str:
        text = repr((self.names, self.work)).encode()
        return hashlib.sha256(text + b"".join(getattr(self, name).tobytes() for name in TABLES)).hexdigest()

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def recall(self, node: Node) -> Recalled | None:
        """Variables that are new or renamed get nothing. None for a model of another series."""
        lp = node.lp
        integers = np.flatnonzero(lp.types <= INTEGER)
        places = np.array([self._places.get(lp.names[j], -1) for j in integers], np.int64)
        known, places = integers[places >= 0], places[places >= 0]
        if 2 * len(known) < max(len(integers), len(self.names)):
            return None
        (rates, counts), box = np.zeros((2, len(lp.names), 2)), np.full((len(lp.names), 2), np.nan)
        rates[known], counts[known] = self.rates[places] / abs(lp.file_scale), self.counts[places]
        box[known] = self.box[places]
        return Recalled(table_of(rates, counts), box, self.work)
