"""What `tune` learns from a search: how often its candidates tie, and lessons for the value model."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import islice
from typing import Any

import numpy as np

from expertgen.base.errors import ExpertgenError, about
from expertgen.engines.environment import open_search, with_bound
from expertgen.evaluate.runs import Job, Journal, key_of
from expertgen.experts.policy import resetting, tied_best
from expertgen.experts.rollouts import rollout_sizes
from expertgen.experts.value import ValueBranching
from expertgen.experts.value_fit import Lesson
from expertgen.experts.value_model import INPUTS, inputs_of
from expertgen.parallel.pool import Pool
from expertgen.parallel.worker import report
from expertgen.problems.drawn import random_state
from expertgen.problems.instance import stem
from expertgen.tree.branchings import subtree_sizes
from expertgen.tree.cutoff import closing_gain
from expertgen.tree.node import Action, Node

_LARGEST_TREE, _KEPT_NODES = 1501, 80
_ALWAYS, _LARGEST_SUBTREE = 8, 120
"""A node whose own subtree had more branchings than the first is drawn less often, and beyond the second never."""

_FOR_A_NODE, _FOR_A_SEARCH = 600, 2500  # branchings in rollouts
_TIE_NODES = 41


def _search(job: Job, optimum: float | None, limit: int, visit: Callable[[Node], None]) -> np.ndarray:
    """Let the job's policy branch, and return the tree."""
    instance = job.item.load()
    settings = with_bound(
        instance, replace(job.settings, node_limit=min(job.settings.node_limit or limit, limit)), optimum
    )

    def decide(node: Node) -> Action:
        visit(node)
        report()
        return job.policy(node)

    with open_search(instance, settings, job.seed) as search:
        search.run(resetting(decide, job.seed, job.policy), job.policy.needs)
        return search.branchings().copy()


def _ties(job: Job, optimum: float | None) -> list[bool]:
    """For the first decisions, whether the best candidates tie. A tie of candidates that close the node is harmless."""
    tied = []

    def visit(node: Node) -> None:
        label = job.policy.label(node)
        tied.append(bool(tied_best(label.scores).sum() > 1 and label.lp_gains[label.choice].min() < closing_gain(node)))

    _search(job, optimum, _TIE_NODES, visit)
    return tied


def _lessons(job: Job, optimum: float | None) -> list[Any]:
    """Rollouts have the search's last primal bound, so that the model learns how far an early one will fall."""
    teacher, random, seen, bounds = job.policy, random_state(job.seed), dict[float, Node](), list[float]()
    assert isinstance(teacher, ValueBranching)

    def visit(node: Node) -> None:
        if any(earlier.restarts != node.restarts for earlier in islice(seen.values(), 1)):
            seen.clear()  # Only the last tree is complete.
        bounds.append(node.primal_bound)
        seen[random.random_sample()] = replace(node)  # The copy holds no factorisation.
        if len(seen) > _KEPT_NODES:
            del seen[max(seen)]

    tree, lessons, spent = _search(job, optimum, _LARGEST_TREE, visit), [], 0
    own_sizes = dict(zip(tree["node"].tolist(), (subtree_sizes(tree).sum(axis=1) // 2).tolist(), strict=True))
    for node in (replace(seen[key]) for key in sorted(seen)):
        size = own_sizes.get(node.number, np.inf)
        if (
            random.random_sample() * size > _ALWAYS
            or size > _LARGEST_SUBTREE
            or not node.lp_value < bounds[-1] < np.inf
        ):
            continue
        gains = teacher.oracle.gains(node)
        if (listed := teacher.listed(node, gains, teacher.score(node, gains))) is None:
            continue
        positions, unit = listed
        if (sizes := rollout_sizes(replace(node, primal_bound=bounds[-1]), positions, _FOR_A_NODE)) is not None:
            inputs = inputs_of(node, gains[positions], unit, teacher.ahead(node, gains, positions))
            lessons.append([inputs.round(3).tolist(), (gains[positions] < closing_gain(node)).tolist(), sizes.tolist()])
        report()
        if (spent := spent + (_FOR_A_NODE if sizes is None else sizes.sum())) > _FOR_A_SEARCH:
            break
    return lessons


class Observer:
    """Runs those searches in a pool, and keeps what they give in a journal."""

    def __init__(self, pool: Pool, journal: Journal, optima: Mapping[str, float]) -> None:
        self._pool, self._journal, self._optima = pool, journal, optima

    def _gather(self, task: Callable[[Job, float | None], list[Any]], jobs: Sequence[Job]) -> list[Any]:
        keyed = {}
        for job in jobs:
            optimum = self._optima.get(stem(job.item.name))
            run = job.item.identity(), job.policy.identity(), asdict(job.settings), job.seed, optimum
            keyed[key_of(task.__name__, INPUTS, *run)] = job, optimum
        due = (
            (key, (replace(job, item=job.item.portable()), optimum))
            for key, (job, optimum) in keyed.items()
            if key not in self._journal.entries
        )
        for key, outcome in self._pool.map(task, due):
            if isinstance(outcome, ExpertgenError):
                logging.getLogger("expertgen").warning(f"a search failed: {about(keyed[key][0].item.name, outcome)}")
            else:
                self._journal.add(key, outcome)
        return [entry for key in keyed for entry in self._journal.entries.get(key, ())]

    def tie_share(self, jobs: Sequence[Job]) -> float:
        return float(np.mean(self._gather(_ties, jobs) or [0.0]))

    def lessons(self, jobs: Sequence[Job]) -> list[Lesson]:
        """The jobs' policy is a value teacher."""
        return [Lesson(*map(np.array, entry)) for entry in self._gather(_lessons, jobs)]
