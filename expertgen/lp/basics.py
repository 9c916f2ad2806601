"""The basic variables of a child's solve in the sparse kernel, by position and in blocks of 64.

A block that a pivot touches is updated and priced whole, with vector instructions. Only those go back to the node.
"""

from typing import NamedTuple

import numpy as np

from expertgen.base.jit import float_bits, inner, int64, no_alloc, unsigned
from expertgen.lp.basis import FactoredBasis
from expertgen.lp.bits import TINY, Vector, aligned, copy_block

FEASIBILITY = 1e-10
"""Pivoting goes on while a scaled bound is violated by more than this."""

VALUE, LOWER, UPPER, WEIGHT = 0, 64, 128, 192
"""Where these are in a block. `WEIGHT` is the steepest edge weight of the variable's row."""

PLACE = (1 << 28) - 1
"""With a place in the low bits of a positive float, the best of many is one integer maximum."""

LEAST_WEIGHT = 1e-4


class Basics(NamedTuple):
    head: np.ndarray  # (m,): the variable at each position
    table: np.ndarray  # (256 * blocks,)
    merits: np.ndarray  # (blocks,) int64: the best in each block, with its position; 0 if none violates a bound
    changed: np.ndarray  # (blocks,) uint8: whether a block may differ from the node's


@no_alloc
def cell(position: int, field: int) -> int:
    return unsigned(4 * (int64(position) & ~63) + (int64(position) & 63) + field)


@no_alloc
def rate(basics: Basics, block: int) -> None:
    """A merit is the square of a violation, per unit of edge length."""
    table, best = basics.table, 0
    for i in range(64):
        at = 256 * block + i
        value, weight = table[unsigned(at + VALUE)], table[unsigned(at + WEIGHT)]
        below, above = table[unsigned(at + LOWER)] - value, value - table[unsigned(at + UPPER)]
        violation = below if below > above else above
        merit = float_bits(violation * violation / (weight if weight > LEAST_WEIGHT else LEAST_WEIGHT))
        best = max(best, merit & ~PLACE | 64 * block + i if violation > FEASIBILITY else 0)
    basics.merits[block], basics.changed[block] = best, 1


@no_alloc
def price(basics: Basics) -> int:
    """The position that leaves, or -1 if no bound is violated."""
    best = 0
    for block in range(len(basics.merits)):
        best = max(best, basics.merits[block])
    return best & PLACE if best > 0 else -1


@no_alloc
def seat(basics: Basics, position: int, value: float, lower: float, upper: float, weight: float) -> None:
    table = basics.table
    table[cell(position, VALUE)], table[cell(position, WEIGHT)] = value, weight
    table[cell(position, LOWER)], table[cell(position, UPPER)] = lower, upper


@inner
def at_node(start: FactoredBasis) -> Basics:
    """Every weight is a guess of 1."""
    head = start.factor.head
    blocks = (len(head) + 63) // 64
    basics = Basics(head, aligned(256 * blocks), np.zeros(blocks, np.int64), np.zeros(blocks, np.uint8))
    for position in range(len(head)):
        j = head[position]
        seat(basics, position, start.value[j], start.lower[j], start.upper[j], 1.0)
    for position in range(len(head), 64 * blocks):
        seat(basics, position, 0.0, -np.inf, np.inf, 1.0)
    for block in range(blocks):
        rate(basics, block)
    return basics


@inner
def unset_like(node: Basics) -> Basics:
    """A workspace that `restore` fills."""
    return Basics(node.head.copy(), aligned(len(node.table)), node.merits.copy(), node.changed.copy())


@no_alloc
def restore(basics: Basics, node: Basics) -> None:
    for block in range(len(basics.merits)):
        if basics.changed[block]:
            basics.changed[block], basics.merits[block] = 0, node.merits[block]
            for field in range(4):
                copy_block(basics.table, 4 * block + field, node.table, 4 * block + field, 1.0)
            for position in range(64 * block, min(64 * block + 64, len(basics.head))):
                basics.head[unsigned(position)] = node.head[unsigned(position)]


@no_alloc
def move(
    basics: Basics, column: Vector, distance: float, tau: Vector, inverse: float, weight: float, exact: bool
) -> int:
    """Subtract `distance` times the column from the values. Returns the work.

    For a pivot, whose `inverse` is else 0, update the weights by its row's `weight` and `tau`, which is `B⁻¹ρ`.
    Unless they are to be `exact`, they do without `tau`, as in Devex pricing.
    """
    table, work = basics.table, 0
    for block in range(len(column.flags)):
        if column.flags[block]:
            for i in range(64):
                at, entry = 256 * block + i, column.value[unsigned(64 * block + i)]
                entry = entry if abs(entry) > TINY else 0.0
                ratio, product = entry * inverse, tau.value[unsigned(64 * block + i)]
                table[unsigned(at + VALUE)] -= distance * entry
                old, least = table[unsigned(at + WEIGHT)], ratio * ratio * weight
                table[unsigned(at + WEIGHT)] = (
                    old + least - 2.0 * ratio * product if exact else old if old > least else least
                )
            rate(basics, block)
            work += 64
    return work


@inner
def reorder(basics: Basics, head: np.ndarray, size: int) -> None:
    """Give the same variables, of `size` in all, the positions of a new factorisation."""
    was, old = np.empty(size, np.uint32), basics.table.copy()
    for position in range(len(head)):
        was[basics.head[position]] = position
    for position in range(len(head)):
        at, basics.head[position] = cell(int64(was[head[position]]), int64(0)), head[position]
        value, lower = old[at + unsigned(VALUE)], old[at + unsigned(LOWER)]
        seat(basics, position, value, lower, old[at + unsigned(UPPER)], old[at + unsigned(WEIGHT)])
    for block in range(len(basics.merits)):
        rate(basics, block)
