"""The searches that a scorer learns from, and those by which it is chosen.

An episode goes depth first. A subtree then ends with the same cutoff however it was searched, so a decision changes
only its own subtree. It goes into a random child, and gives up after some branchings. What it has then is a path from
the root, a whole subtree at its end, and a look at the node on the other side of each step. So a tree of any size gives
decisions of every depth.
"""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from expertgen.base.heartbeat import on_change
from expertgen.bnb.rule import CALLER
from expertgen.bnb.search import Method, TreeSearch
from expertgen.bnb.state import ASKING
from expertgen.experts.corrected import Corrected
from expertgen.experts.memory import Memory
from expertgen.experts.policy import Agent, best
from expertgen.experts.quick import Quick
from expertgen.experts.rules import RULES
from expertgen.improve.roots import Root, method_of
from expertgen.lp.claims import NO_LIMIT
from expertgen.parallel.worker import report
from expertgen.scorer.correction import Record, new_record
from expertgen.scorer.stored import Scorer, places_in
from expertgen.tree.node import Node

_IMITATED = RULES["eff-sb"].policy("eff-sb")


class Decisions(NamedTuple):
    """Parents come before their children."""

    inputs: np.ndarray  # (listed candidates of all decisions, inputs)
    biases: np.ndarray  # for the same: the place in the scorer's `keys`
    listed: np.ndarray  # This and the rest have one entry for each decision.
    actions: np.ndarray  # -1 where the episode gave up
    parents: np.ndarray  # -1 for none
    work: np.ndarray  # up to the next decision


def joined(parts: list[Decisions]) -> Decisions:
    firsts = np.cumsum([0, *(len(part.listed) for part in parts)])
    moved = (
        p._replace(parents=np.where(p.parents < 0, -1, p.parents + k)) for p, k in zip(parts, firsts, strict=False)
    )
    return Decisions(*map(np.concatenate, zip(*moved, strict=True)))


class Course(NamedTuple):
    """What the episodes of one task are."""

    policy: Corrected
    decisions: int  # It plays episodes until it has this many.
    branchings: int  # of an episode
    imitates: bool  # whether strong branching acts, among the listed candidates
    memory: Memory | None  # whose pseudocosts every episode begins with


def _asked(search: TreeSearch, root: Node) -> Node:
    return search.node(root, leaves=search.leaves())


def _play(search: TreeSearch, root: Node, policy: Agent, branchings: int = NO_LIMIT) -> None:
    policy.reset()
    rule = policy.compiled(root) or CALLER
    while search.advance(rule, branchings) == ASKING:
        search.branch(cast(int, policy(_asked(search, root))))


def _imitate(search: TreeSearch, root: Node, policy: Corrected) -> None:
    record = policy.record
    while search.advance() == ASKING:
        node, at = _asked(search, root), int(record.count[0])
        policy(node)
        if record.count[0] == at:  # The node has no factors.
            search.branch(_IMITATED.choice(node))
            continue
        listed = np.searchsorted(node.candidates, record.variables[at, : record.decisions[at]["listed"]])
        record.decisions[at]["action"] = action = best(_IMITATED.leading_scores(node, np.sort(listed))[listed])
        search.branch(int(record.variables[at, action]))


def _decisions(record: Record, search: TreeSearch, scorer: Scorer) -> Decisions:
    made, log = record.decisions[: record.count[0]], search.tree.log[: search.branchings]
    places = {number: place for place, number in enumerate(made["node"].tolist())}
    is_listed, branched = np.arange(record.variables.shape[1]) < made["listed"][:, None], log["node"].tolist()
    parents = [places.get(branched[number // 2 - 1], -1) if number > 1 else -1 for number in made["node"].tolist()]
    return Decisions(
        inputs=record.inputs[: len(made)][is_listed],
        biases=places_in(scorer.keys, search.lp)[record.variables[: len(made)][is_listed]],
        listed=made["listed"].copy(),
        actions=np.where(np.isin(made["node"], log["node"]), made["action"], -1),
        parents=np.array(parents, np.int64),
        work=np.diff(made["work"], append=search.work),
    )


def _bounds(root: Root, random: np.random.RandomState) -> tuple[float, float]:
    """The cutoff, and the primal bound that the policy sees.

    A real solve goes from the engine's first bound to the best one. Best bound first, it hardly visits a node that the
    best would prune, whatever it has found so far.
    """
    share, first = 4.0 * random.random_sample() - 2.0, root.node.primal_bound
    cutoff = root.before_best if root.is_primal or share > -0.5 else root.best
    if share <= 0.0 or first <= cutoff:
        return cutoff, cutoff
    return cutoff, first if share >= 1.0 or math.isinf(first) else cutoff + share * (first - cutoff)


def _episode(course: Course, root: Root, random: np.random.RandomState) -> Decisions:
    policy, (cutoff, seen), seed = course.policy, _bounds(root, random), random.randint(1, 2**31 - 1)
    node, drawn = replace(root.node, primal_bound=seen), {"seed": 0 if root.is_primal else seed}
    method = method_of(root.is_textbook, is_depth_first=True, logs=True, gives_up_after=course.branchings, **drawn)
    recalled = course.memory.recall(node) if course.memory else None
    table = root.pseudocosts.copy() if random.random_sample() < 0.5 else recalled.table if recalled else None
    search = TreeSearch(node, method, table)
    search.prune_at(cutoff)
    policy.record = new_record(2 * course.branchings + 2, policy.scorer.sight.listed, random)
    with on_change(lambda: search.branchings, report):
        (_imitate if course.imitates else _play)(search, node, policy)
    return _decisions(policy.record, search, policy.scorer)


def explore(course: Course, root: Root, seed: list[int]) -> Decisions:
    random = np.random.RandomState(seed)
    parts = [_episode(course, root, random)]
    while 0 < sum(len(part.listed) for part in parts) < course.decisions and len(parts) < course.decisions // 8:
        parts.append(_episode(course, root, random))
    return joined(parts)


def nodes_to_close(policy: Agent, root: Root, most: int) -> tuple[int, int]:
    """The policy's tree, up to about `most` nodes, and its decisions."""
    node = replace(root.node, primal_bound=min(root.near, root.before_best))
    search = TreeSearch(node, method_of(root.is_textbook, logs=True))
    with on_change(lambda: search.branchings, report):
        _play(search, node, policy, most // 2)
    return 1 + 2 * search.branchings, search.branchings


def work_to_close(policy: Quick, root: Root, most: int) -> tuple[int, int]:
    """The same for the work of the searches of `quick`, which have to find their own solutions."""
    node = replace(root.node, primal_bound=min(root.near, root.node.primal_bound))
    recalled = policy.memory.recall(node) if policy.memory else None
    search = TreeSearch(recalled.search_box(node)[1] if recalled else node, Method(), recalled and recalled.table)
    with on_change(lambda: search.branchings, report):
        search.advance(policy.search_rule(node), work=most)
    return search.work, search.branchings
