"""Allocates, grows and copies the arrays of a search."""

import math
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from expertgen.base.vectors import LANES, padded
from expertgen.bnb import queue
from expertgen.bnb.state import CHANGE, FRAMES, LOGGED, NODE, STATE, Frames, Queue, Tree
from expertgen.lp.bits import aligned
from expertgen.lp.claims import TOTAL, new_answer
from expertgen.lp.strips import STRIP
from expertgen.lp.tableau import MOST_TERMS, Stack, Tableau

_GROWTH = 1.5
_TABLEAUS = 24  # The stack holds this many of the largest size. Only the part that is used takes memory.
_MOST_LINES = 4096  # A tableau has no more rows or columns.
_SPARE = deque[np.ndarray](maxlen=1)  # the last stack, since fresh pages would cost more than a short search


def _new_blocks(size: int) -> np.ndarray:
    entries = np.empty(0)
    if size == 0:
        return entries.reshape(0, LANES)
    with suppress(IndexError):  # There is none, or another thread has it.
        entries = _SPARE.pop()
    entries = entries if len(entries) >= size else aligned(size)
    blocks = entries[:size].reshape(-1, LANES)
    weakref.finalize(blocks, _SPARE.append, entries)
    return blocks


def _lines(*shape: int, kind: Any = np.float64) -> np.ndarray:
    """One for each frame."""
    size = FRAMES * math.prod(shape)
    return aligned(size * np.dtype(kind).itemsize // 8).view(kind).reshape(FRAMES, *shape)


def new_tree(n: int, m: int, most_entries: int, logs: bool, pseudocosts: np.ndarray) -> Tree:
    height, width = (padded(min(size, _MOST_LINES) if most_entries else 0, STRIP) for size in (m, n))
    most = max(height, width, MOST_TERMS) + LANES
    return Tree(
        state=np.zeros(1, STATE),
        frames=Frames(
            nodes=np.zeros(FRAMES, NODE),
            bounds=_lines(2, n),
            value=_lines(n),
            reduced=_lines(n + m),
            basis=_lines(n + m, kind=np.int8),
            activity=_lines(2, m),
            stale=_lines(m, kind=bool),
            weights=_lines(n + m),
        ),
        tableaus=Tableau(
            rows=_lines(4, height),
            columns=_lines(7, width),
            sketch=_lines(LANES, height, kind=np.float32),
            ids=_lines(4, most, kind=np.int32),
            shape=_lines(4, kind=np.int64),
        ),
        stack=Stack(
            blocks=_new_blocks(_TABLEAUS * (padded(most_entries, LANES) + MOST_TERMS * (height + width))),
            top=np.zeros(1, np.int64),
            scratch=aligned(4 * most).reshape(4, -1),
            singles=np.empty((2, LANES), np.float32),
            listed=np.empty((2, most), np.int64),
        ),
        pending=np.empty(FRAMES, np.int64),
        queue=Queue(np.empty(256, NODE), np.empty(6 * (n + m) + 1024, CHANGE)),
        pseudocosts=pseudocosts,
        log=np.empty(256 * logs, LOGGED),
        leaves=np.zeros(6, np.int64),
        incumbent=np.zeros((2, n)),
        candidates=np.empty(n + 1, np.int64),
        scores=np.empty(n),
        gains=np.empty((n, 2)),
        answer=new_answer(n, m),
        totals=np.zeros(len(TOTAL), np.int64),
    )


def _lists(tree: Tree) -> list[tuple[np.ndarray, int]]:
    """The arrays that grow, and how much of each is used."""
    state = tree.state[0]
    logged = min(state["branchings"], len(tree.log))
    return [(tree.queue.heap, state["queued"]), (tree.queue.changes, state["changes"]), (tree.log, logged)]


def grow(tree: Tree, most_bytes: int) -> bool:
    """Make space in each list. False if that would take more than these bytes."""
    spare = 3 * tree.frames.basis.shape[1]
    if tree.state[0]["changes"] + spare > len(tree.queue.changes):
        queue.collect(tree.queue, tree.state)
    sizes = [
        (array, max(len(array), int(_GROWTH * (used + spare * (array is tree.queue.changes)))))
        for array, used in _lists(tree)
    ]
    if sum(size * array.itemsize for array, size in sizes) > most_bytes:
        return False
    for array, size in sizes:
        array.resize(size, refcheck=False)  # In place, so that no second copy is held. Nobody keeps a view.
    return True


def _used_parts(tree: Tree, state: Any, top: int) -> list[np.ndarray]:
    frames = (int(state["used"]) % 2**FRAMES).bit_length()
    small = tree.state, tree.stack.top, tree.pending, tree.pseudocosts, tree.leaves, tree.incumbent, tree.totals
    lines = [array[:frames] for array in (*tree.frames, *tree.tableaus)]
    return [*small, tree.candidates, tree.stack.blocks[:top], *lines]


def contents_of(tree: Tree) -> list[np.ndarray]:
    """Views of all that `refill` needs."""
    return [array[:used] for array, used in _lists(tree)] + _used_parts(tree, tree.state[0], tree.stack.top[0])


def refill(tree: Tree, contents: list[np.ndarray]) -> None:
    """Make a new tree of the same sizes a copy of the one that has these contents."""
    lists, (state, top, *_) = _lists(tree), (rest := contents[3:])
    for (array, _), source in zip(lists, contents, strict=False):
        array.resize(len(array) + len(source), refcheck=False)
        array[: len(source)] = source
    for target, source in zip(_used_parts(tree, state[0], top[0]), rest, strict=True):
        target[...] = source
