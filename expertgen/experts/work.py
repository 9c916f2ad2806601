"""What `quick` counts in place of time, so that a seed gives one tree. The unit is that of `bnb/costs.py`."""

from typing import NamedTuple

import numpy as np

from expertgen.tree.cutoff import Bound
from expertgen.tree.node import Node

_ROOT = 1e8  # SCIP's presolve, cuts and heuristics at the root, besides their LPs
_CHEAPER_PIVOT = 4.0  # One of SCIP's pivots costs about so many of ours.


class Searched(NamedTuple):
    """What some work of our search gave."""

    bound: Bound = Bound()  # on all solutions below its root
    solution: np.ndarray | None = None  # (n,): the best integral LP solution that it met
    branchings: int = 0


def _scips_pivot(node: Node) -> float:
    return 5000.0 + 10.0 * len(node.basis) + 2.0 * len(node.lp.data)


def of_pivot(node: Node) -> float:
    """Of one of ours, on factors. A series' memory counts in these."""
    return _scips_pivot(node) / _CHEAPER_PIVOT


def of_decision(node: Node) -> float:
    """Reading a node and strong branching on a shortlist: a millisecond of Python, and about 80 pivots."""
    return 1e6 + 80 * of_pivot(node)


def of_scip(node: Node) -> float:
    """So far. Each LP stands for a node, with its propagation and heuristics."""
    return _ROOT + node.lp_iterations * _scips_pivot(node) + node.lp_count * (250_000.0 + 200.0 * len(node.basis))
