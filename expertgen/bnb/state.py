"""All that a search knows, in arrays that compiled code changes in place.

Objective values are in the LP's own units, with its offset. Variables' values and bounds are scaled, as in `ScaledLP`.
"""

from typing import Any, NamedTuple

import numpy as np

from expertgen.base.jit import no_alloc
from expertgen.base.pointers import by_pointer
from expertgen.lp.bits import lowest
from expertgen.lp.claims import Answer
from expertgen.lp.tableau import Stack, Tableau
from expertgen.tree.cutoff import CutoffRule
from expertgen.tree.debug_solution import Witness

FINISHED, PAUSED, ASKING, IN_DOUBT, FULL, GOING = range(6)
"""Why `advance` returns: no node is open, the budget is spent, the caller decides, an LP is for HiGHS, or a list must
grow. `GOING` is for the steps within it."""

SELECT, ENTER, DECIDE, COMMIT = range(4)
"""Where it goes on: take the next node, tighten it, solve the children of a candidate, or keep those that are open."""

FRAMES = 64
ROOT, ANCHOR = 0, 1
"""Two frames hold only bounds and a basis: the root's, and those of the node that was last taken from the queue."""

NODE = np.dtype(
    [
        ("key", "f8"),  # The queue gives the lowest first.
        ("objective", "f8"),  # of its LP solution
        ("exact", "f8"),  # with `relaxed`, its `Bound`
        ("relaxed", "f8"),
        ("number", "i8"),
        ("parent", "i8"),
        ("depth", "i4"),
        ("link", "i4"),  # in the queue its last change; in a dive the top of the tableaus' stack
        ("status", "i1"),  # of its LP
        ("has_tableau", "?"),
        ("needs_factors", "?"),  # Its tableau has left a child in doubt.
        ("has_weights", "?"),
        ("is_certified", "?"),  # Its bound follows from its frame's reduced costs.
        ("is_from_highs", "?"),
    ],
    align=True,
)
CHANGE = np.dtype([("value", "f8"), ("previous", "i4"), ("code", "i4")], align=True)
LOGGED = np.dtype([("node", "i8"), ("parent", "i8"), ("variable", "i4"), ("down", "i1"), ("up", "i1")], align=True)
"""A branching. `down` and `up` are the kinds of the children that are leaves, and else -1."""

STATE = np.dtype(
    [
        ("phase", "i8"),
        ("used", "i8"),  # a bit for each frame
        ("node", "i8"),  # the frame in hand
        ("doubtful", "i8"),  # the frame that is for HiGHS
        ("candidates", "i8"),  # how many it has
        ("variable", "i8"),  # to branch on; -1 until that is decided
        ("down", "i8"),  # the frames of its children
        ("up", "i8"),
        ("pending", "i8"),  # the open nodes of the dive
        ("dived", "i8"),  # branchings since a node was taken from the queue
        ("queued", "i8"),
        ("changes", "i8"),
        ("anchor", "i8"),  # the last change of the frame `ANCHOR`
        ("branchings", "i8"),
        ("most_branchings", "i8"),
        ("most_work", "i8"),
        ("set_up", "i8"),  # the part of `work` that is not in pivots
        ("solutions", "i8"),
        ("counted", "i8"),  # the branchings whose leaves are in `Tree.leaves`
        ("random", "i8"),  # If it is not 0, it draws which child comes first.
        ("deciding", "i8"),  # nanoseconds in strong branching
        ("sparse_pivots", "i8"),  # These and the next five are for `costs.py`.
        ("sparse_work", "i8"),
        ("dense_work", "i8"),
        ("dense_guesses", "f8"),  # what that work was guessed to be, by the tableaus' shapes
        ("credit", "f8"),  # the work that may go into building tableaus
        ("usual_gain", "f8"),  # of the better child
        ("primal", "f8"),  # the primal bound that a rule sees
        ("cutoff", "f8"),  # the one that prunes
        ("exact", "f8"),  # with `relaxed`, the least `Bound` of all that has been closed
        ("relaxed", "f8"),
    ],
    align=True,
)


class Goal(NamedTuple):
    """What stays the same throughout a search."""

    rule: CutoffRule
    offset: float  # of the LP's objective
    witness: Witness
    is_exact: bool  # A node closes by its LP's checked value, as in the paper, and not by SCIP's rule.
    lowers_cutoff: bool
    fixes: bool
    propagates: bool
    shrinks: bool
    dive: int  # branchings, after which the dive's open nodes go to the queue
    is_depth_first: bool
    gives_up_after: int
    most_entries: int  # of a tableau
    is_integer: np.ndarray  # (n,) bool
    row_limits: np.ndarray  # (2, m), as in `domain.row_limits`


@by_pointer
class Frames(NamedTuple):
    """The solved nodes of a dive. Each array has a line for each frame."""

    nodes: np.ndarray  # of `NODE`
    bounds: np.ndarray  # (2, n): lower and upper
    value: np.ndarray  # (n,)
    reduced: np.ndarray  # (n + m,)
    basis: np.ndarray  # (n + m,) int8
    activity: np.ndarray  # (2, m): the least and the most that the bounds allow each row to be
    stale: np.ndarray  # (m,) bool: the rows whose activity has changed since they were propagated
    weights: np.ndarray  # (n + m,): the basic variables' steepest edge weights in the sparse simplex


class Queue(NamedTuple):
    """The open nodes outside the dive."""

    heap: np.ndarray  # of `NODE`
    changes: np.ndarray  # of `CHANGE`


class Tree(NamedTuple):
    state: np.ndarray  # (1,) of `STATE`
    frames: Frames
    tableaus: Tableau  # with a line for each frame
    stack: Stack
    pending: np.ndarray  # (FRAMES,): the frames of the dive's open nodes, the next one last
    queue: Queue
    pseudocosts: np.ndarray
    log: np.ndarray  # of `LOGGED`; empty if none is kept
    leaves: np.ndarray  # (6,) int64, as `Counts`
    incumbent: np.ndarray  # (2, n), as in a `Node`
    candidates: np.ndarray  # (n,) int64
    scores: np.ndarray  # (n,)
    gains: np.ndarray  # (n, 2): of the candidates, after a strong rule's choice
    answer: Answer
    totals: np.ndarray  # by `TOTAL`


@no_alloc
def tableau_of(tableaus: Tableau, frame: int) -> Tableau:
    rows, columns, sketch, ids, shape = tableaus
    return Tableau(rows[frame], columns[frame], sketch[frame], ids[frame], shape[frame])


@no_alloc
def take_frame(state: Any) -> int:
    frame = lowest(~state.used)
    state.used |= 1 << frame
    return frame


@no_alloc
def free_frame(state: Any, frame: int) -> None:
    state.used &= ~(1 << frame)


@no_alloc
def copy_line(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
