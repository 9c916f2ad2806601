"""The open nodes that wait outside the dive: a heap, best key first and then newest first.

A waiting node keeps only how its bounds and its basis differ from those of the node at which its dive began. That
node's changes are shared in turn, so all of them form a tree of linked lists.
"""

from typing import Any

import numpy as np

from expertgen.base.jit import compiled, int64, no_alloc
from expertgen.bnb.state import ANCHOR, ROOT, Frames, Queue, copy_line

_KINDS, _FIRST_BOUND = 8, 4
"""A change's code is `8 × variable + kind`. The kind is a basis status, or 4 for a lower and 5 for an upper bound."""


@no_alloc
def rounded_key(value: float) -> float:
    """Eleven digits, so that rounding noise does not order nodes of equal value."""
    if not 1e-290 < abs(value) < np.inf:
        return value
    scale = 10.0 ** (10.0 - np.floor(np.log10(abs(value))))
    return np.rint(value * scale) / scale


@no_alloc
def _is_before(first: Any, second: Any) -> bool:
    return first.key < second.key or (first.key == second.key and first.number > second.number)


@no_alloc
def _note(changes: np.ndarray, state: Any, previous: int, code: int, value: float) -> int:
    change = changes[state.changes]
    change.value, change.previous, change.code = value, previous, code
    state.changes += 1
    return state.changes - 1


@no_alloc
def has_space(queue: Queue, state: Any, frames: Frames) -> bool:
    """For any one node."""
    return state.queued < len(queue.heap) and state.changes + 3 * frames.basis.shape[1] <= len(queue.changes)


@no_alloc
def push(queue: Queue, state: Any, frames: Frames, frame: int) -> None:
    (heap, changes), bounds, basis, last = queue, frames.bounds, frames.basis, state.anchor
    for side in range(2):
        for j in range(bounds.shape[2]):
            if bounds[frame, side, j] != bounds[ANCHOR, side, j]:
                last = _note(changes, state, last, _KINDS * j + _FIRST_BOUND + side, bounds[frame, side, j])
    for j in range(basis.shape[1]):
        if basis[frame, j] != basis[ANCHOR, j]:
            last = _note(changes, state, last, _KINDS * j + basis[frame, j], 0.0)
    node, place = frames.nodes[frame], state.queued
    node.link, state.queued = last, place + 1
    while place > 0 and _is_before(node, heap[(place - 1) // 2]):
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = node


@no_alloc
def pop(heap: np.ndarray, state: Any, nodes: np.ndarray, frame: int) -> None:
    """Move the first node's record into a frame."""
    nodes[frame] = heap[0]
    state.queued -= 1
    place, last = int64(0), heap[state.queued]
    while 2 * place + 1 < state.queued:
        left, right = 2 * place + 1, min(2 * place + 2, state.queued - 1)
        below = right if _is_before(heap[right], heap[left]) else left
        if not _is_before(heap[below], last):
            break
        heap[place] = heap[below]
        place = below
    heap[place] = last


@no_alloc
def unpack(changes: np.ndarray, last: int, frames: Frames, frame: int) -> None:
    """Give a frame the bounds and the basis that end with this change."""
    bounds, basis = frames.bounds[frame], frames.basis[frame]
    copy_line(bounds[0], frames.bounds[ROOT, 0])
    copy_line(bounds[1], frames.bounds[ROOT, 1])
    for j in range(len(basis)):
        basis[j] = -1
    while last >= 0:
        change = changes[last]
        j, kind, last = change.code // _KINDS, change.code % _KINDS, int64(change.previous)
        if kind == _FIRST_BOUND:
            bounds[0, j] = max(bounds[0, j], change.value)
        elif kind > _FIRST_BOUND:
            bounds[1, j] = min(bounds[1, j], change.value)
        elif basis[j] < 0:
            basis[j] = kind
    for j in range(len(basis)):
        basis[j] = frames.basis[ROOT, j] if basis[j] < 0 else basis[j]


@compiled
def collect(queue: Queue, states: np.ndarray) -> None:
    """Drop the changes that no open node needs. A change always follows the one that it links to."""
    (heap, changes), state = queue, states[0]
    places = np.full(state.changes + 1, -1, np.int32)  # The last entry is that of the link -1.
    places[state.anchor] = 0
    for k in range(state.queued):
        places[heap[k].link] = 0
    for k in range(state.changes - 1, -1, -1):
        if places[k] == 0:
            places[changes[k].previous] = 0
    places[-1], kept = -1, 0
    for k in range(state.changes):
        if places[k] == 0:
            changes[k].previous = places[changes[k].previous]
            changes[kept], places[k], kept = changes[k], kept, kept + 1
    for k in range(state.queued):
        heap[k].link = places[heap[k].link]
    state.anchor, state.changes = places[state.anchor], kept
