"""The arrays in which the sparse kernel solves a node's children, and what is read from them afterwards."""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import inner, no_alloc, unsigned
from expertgen.lp import basics as primal
from expertgen.lp import etas as updates
from expertgen.lp import nonbasics as dual
from expertgen.lp.basics import LEAST_WEIGHT, VALUE, WEIGHT, Basics, cell, rate
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.bits import Vector, new_vector
from expertgen.lp.claims import (
    Answer,
    note,
)
from expertgen.lp.etas import Etas
from expertgen.lp.matrix import ScaledLP
from expertgen.lp.nonbasics import REDUCED, SIDE, Nonbasics, Row
from expertgen.tree.node import AT_LOWER, AT_UPPER, BASIC


class Movable(NamedTuple):
    """The LP's rows over the variables that can move at the node. Each is copied when it is first needed."""

    spans: np.ndarray  # (m + 1, 2): where a row's entries begin and end, or -1. The last row has the end of all.
    index: np.ndarray  # type: ignore[assignment]
    value: np.ndarray


class Moved(NamedTuple):
    """The variables that have left the basis, entered it, or gone to their other bound."""

    members: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # (1,)
    has: np.ndarray  # (n + m,) uint8
    table: np.ndarray  # (n + m, 3): a member's value, which is NaN while it is basic, and its bounds


class Workspace(NamedTuple):
    """The arrays of one child's solve."""

    basics: Basics
    nonbasics: Nonbasics
    node_basics: Basics
    node_nonbasics: Nonbasics
    weighed: np.ndarray  # (m,): whether a position's weight at the node is more than a guess
    longest: np.ndarray  # (1,): the most pivots that one of the node's children has taken
    moved: Moved
    etas: Etas
    movable: Movable
    row: Row
    rho: np.ndarray  # (m,): the pivot's row of `B⁻¹`, by the LP's rows; zero between steps
    rho_list: tuple[np.ndarray, np.ndarray]  # the same as lists of rows and values
    column: Vector  # (m,), zero between steps
    work: Vector  # the same
    products: Vector  # (n,), zero between steps


@inner
def new_workspace(matrix: ScaledLP, start: FactoredBasis) -> Workspace:
    m, size, entries = len(matrix.lhs), len(start.value), len(matrix.rows.value)
    basics, node = primal.at_node(start), dual.at_node(matrix, start)
    movable = Movable(np.full((m + 1, 2), -1), np.empty(entries + 1, np.uint32), np.empty(entries + 1))
    movable.spans[m, 0] = 0
    moved = Moved(np.empty(size, np.uint32), np.zeros(1, np.int64), np.zeros(size, np.uint8), np.empty((size, 3)))
    states = (
        primal.unset_like(basics),
        dual.unset(size),
        basics,
        node,
        np.zeros(m, np.uint8),
        np.zeros(1, np.int64),
        moved,
    )
    rho = np.zeros(m), (np.empty(m + 1, np.uint32), np.empty(m + 1))
    vectors = new_vector(m), new_vector(m), new_vector(size - m)
    return Workspace(*states, updates.new_etas(m), movable, dual.new_row(size), *rho, *vectors)


@no_alloc
def restart(workspace: Workspace, perturbed: bool) -> None:
    """Go from the last child back to the node."""
    moved = workspace.moved
    primal.restore(workspace.basics, workspace.node_basics)
    dual.restore(workspace.nonbasics, workspace.node_nonbasics, perturbed)
    for k in range(moved.count[0]):
        moved.has[moved.members[k]] = 0
    moved.count[0] = 0


@no_alloc
def report(start: FactoredBasis, workspace: Workspace, answer: Answer) -> None:
    """List how the last child's point and duals differ from the node's."""
    basics, moved, size = workspace.basics, workspace.moved, len(start.value)
    n = size - len(basics.head)
    for block in range(len(basics.changed)):
        for position in range(64 * block, min(64 * block + 64, size - n) if basics.changed[block] else 0):
            j, value = basics.head[unsigned(position)], basics.table[cell(position, VALUE)]
            note(answer.point, j, value, (j < n) & (value != start.value[j]))
    for k in range(moved.count[0]):
        j = moved.members[k]
        note(answer.point, j, moved.table[j, 0], (j < n) & (abs(moved.table[j, 0] - start.value[j]) > 0.0))
    for block in range(n >> 6, len(workspace.nonbasics.changed)):
        for slack in range(max(64 * block, n), min(64 * block + 64, size) if workspace.nonbasics.changed[block] else 0):
            reduced = workspace.nonbasics.table[unsigned(slack), REDUCED]
            note(answer.duals, unsigned(slack - n), -reduced, reduced != start.reduced[unsigned(slack)])


@no_alloc
def write_basis(workspace: Workspace, basis: np.ndarray) -> None:
    n = len(basis) - len(workspace.basics.head)
    for j in range(len(basis)):
        side = workspace.nonbasics.table[j, SIDE] if j < n else -workspace.nonbasics.table[j, SIDE]
        basis[j] = AT_UPPER if side < 0.0 else AT_LOWER
    for j in workspace.basics.head:
        basis[j] = BASIC


@no_alloc
def take_weights(workspace: Workspace, weights: np.ndarray) -> None:
    """Start a new workspace from these (n + m,) steepest edge weights. One of 0 is not known."""
    node = workspace.node_basics
    for position, j in enumerate(node.head):
        if weights[j] > 0.0:
            node.table[cell(position, WEIGHT)], workspace.weighed[position] = weights[j], 1
    for block in range(len(node.merits)):
        rate(node, block)


@no_alloc
def write_weights(workspace: Workspace, weights: np.ndarray) -> None:
    """The last child's, for `take_weights`."""
    basics = workspace.basics
    for position, j in enumerate(basics.head):
        weight = basics.table[cell(position, WEIGHT)]
        weights[j] = 0.0 if weight == 1.0 else max(weight, LEAST_WEIGHT)
