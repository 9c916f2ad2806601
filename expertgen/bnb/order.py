"""Which node comes next.

A dive goes depth first, better child first. After `Goal.dive` branchings, its open nodes go to the queue, and the best
node of the queue begins the next dive.
"""

from expertgen.base.jit import int64, no_alloc
from expertgen.bnb import pruning, queue
from expertgen.bnb.domain import find_activities
from expertgen.bnb.state import (
    ANCHOR,
    ENTER,
    FINISHED,
    FRAMES,
    FULL,
    GOING,
    Goal,
    Tree,
    copy_line,
    free_frame,
    take_frame,
)
from expertgen.lp.claims import NO_LIMIT
from expertgen.lp.matrix import ScaledLP
from expertgen.tree.cutoff import Bound

_MODULUS = 2**31 - 1  # of Lehmer's generator
_SPARE_FRAMES, _FULL_STACK = 8, 0.8  # A dive ends when fewer frames are left, or this share of the stack is used.


@no_alloc
def close(matrix: ScaledLP, goal: Goal, tree: Tree, frame: int) -> None:
    state, node = tree.state[0], tree.frames.nodes[frame]
    pruning.drop(goal, state, Bound(node.exact, node.relaxed), pruning.has_witness(matrix, goal, tree.frames, frame))
    free_frame(state, frame)


@no_alloc
def later_side(tree: Tree) -> int:
    """Of the two children that have just been solved."""
    state, nodes = tree.state[0], tree.frames.nodes
    down, up = nodes[state.down].objective, nodes[state.up].objective
    if state.random == 0:
        return int64(up > down)
    state.random = state.random * 48271 % _MODULUS
    down, up = max(state.cutoff - down, 0.0) ** 2, max(state.cutoff - up, 0.0) ** 2
    return int64(state.random * (down + up) < _MODULUS * down)


@no_alloc
def _end_dive(goal: Goal, tree: Tree) -> bool:
    """Move its open nodes to the queue. False if that is full."""
    state = tree.state[0]
    while state.pending:
        if not queue.has_space(tree.queue, state, tree.frames):
            state.dived = NO_LIMIT
            return False
        state.pending -= 1
        frame = tree.pending[state.pending]
        node = tree.frames.nodes[frame]
        node.key = -node.depth if goal.is_depth_first else queue.rounded_key(node.objective)
        queue.push(tree.queue, state, tree.frames, frame)
        free_frame(state, frame)
    return True


@no_alloc
def select(matrix: ScaledLP, goal: Goal, tree: Tree) -> int:
    state, frames = tree.state[0], tree.frames
    is_cramped = state.pending > FRAMES - _SPARE_FRAMES or tree.stack.top[0] > _FULL_STACK * len(tree.stack.blocks)
    is_over = state.dived >= goal.dive or is_cramped
    if (is_over and not _end_dive(goal, tree)) or 0 < len(tree.log) <= state.branchings:
        return FULL
    while state.pending:
        state.pending -= 1
        state.node = tree.pending[state.pending]
        if not pruning.is_closed(goal, state, frames.nodes[state.node]):
            tree.stack.top[0], state.phase = frames.nodes[state.node].link, ENTER
            return GOING
        close(matrix, goal, tree, state.node)
    while state.queued:
        state.node = take_frame(state)
        queue.pop(tree.queue.heap, state, frames.nodes, state.node)
        node = frames.nodes[state.node]
        is_closed = pruning.is_closed(goal, state, node)
        if not is_closed or len(goal.witness.point):
            queue.unpack(tree.queue.changes, int64(node.link), frames, state.node)
        if is_closed:
            close(matrix, goal, tree, state.node)
            continue
        copy_line(frames.bounds[ANCHOR, 0], frames.bounds[state.node, 0])
        copy_line(frames.bounds[ANCHOR, 1], frames.bounds[state.node, 1])
        copy_line(frames.basis[ANCHOR], frames.basis[state.node])
        if goal.propagates or goal.most_entries:
            find_activities(matrix, frames, state.node)
        node.has_tableau = node.has_weights = node.is_from_highs = False
        state.anchor, state.dived, tree.stack.top[0], state.phase = node.link, 0, 0, ENTER
        return GOING
    return FINISHED
