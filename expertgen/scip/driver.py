"""The one branching rule through which a policy drives SCIP, under `attach` and in the engine."""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT

from expertgen.base.errors import NumericalError
from expertgen.base.stopping import Stopped, until
from expertgen.scip.coroutine import Channel
from expertgen.scip.informing import inform
from expertgen.scip.needs import Needs
from expertgen.scip.reader import ScipReader, branch_on, first_in_priority, is_readable
from expertgen.scip.rules import NAME, FirstRule, preferring
from expertgen.strong.oracle import start_of
from expertgen.tree.node import Action, HandOver, Informed, Move, Node

Decide = Callable[[Node], Move]


class PolicyRule(FirstRule):
    """Reads each node that a policy can decide at, and makes its move. An exception ends the solve."""

    def __init__(self, reader: ScipReader) -> None:
        self.reader, self.needs = reader, Needs()
        self.hidden = 0  # the branchings that a pure oracle would have needed for the same reductions
        self._has_warned = self._has_handed_over = False
        self.include(reader.model)

    def use(self, decide: Decide, needs: Needs) -> None:
        self._decide, self.needs = decide, needs
        self.reader.count_leaves(needs.leaves)

    def fail(self, error: BaseException, callback: FrameType) -> None:
        """See that `error` is raised once the solve has ended. `callback` is the frame that SCIP called."""
        raise NotImplementedError

    def branchinitsol(self) -> None:
        """A solve begins, or begins again after a restart with other variables."""
        super().branchinitsol()
        self.reader.restart()
        self._has_handed_over = False

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        try:
            return super().branchexeclp(allowaddcons)
        except BaseException as error:
            result = self.abandon()
            self.fail(error, sys._getframe())
            return {"result": result}

    def _node(self) -> Node:
        node = self.reader.node()
        if (preferred := first_in_priority(self.reader.scip)) is None:
            return node
        return replace(node, candidates=preferred, pseudocosts=node.pseudocosts[np.isin(node.candidates, preferred)])

    def make(self, move: Action | Informed) -> int:
        """Returns SCIP's result code."""
        if isinstance(move, Informed):
            result, hidden = inform(self.model, self.reader.scip, move)
            self.hidden += hidden
            return result
        if isinstance(move, int):
            branch_on(self.reader.scip, move)
            return SCIP_RESULT.BRANCHED
        return self.delegate(move)

    def decide(self) -> int:
        scip, native, degeneracy = self.reader.scip, self.needs.native, self.needs.degeneracy
        if self._has_handed_over:
            return self.delegate(None)
        if not native and not ((degeneracy is None or degeneracy.covers(scip)) and is_readable(scip)):
            return self.delegate(None)
        if native:
            return self.make(native)
        node = self._node()
        try:
            if self.needs.factors and len(node.candidates) > 1 and not until(self.is_stopped, node.derived, start_of):
                return self._decline(node, "its basis is too dense or too ill-conditioned to factorise")
            move = until(self.is_stopped, self._decide, node)
        except Stopped:
            return self.branch_anyhow()
        except NumericalError as error:
            if not self.needs.factors:
                raise
            return self._decline(node, str(error))
        if isinstance(move, HandOver):
            self._has_handed_over = True
            return self.delegate(None)
        return self.make(move)

    def _decline(self, node: Node, cause: str) -> int:
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("expertgen").warning(
                f"SCIP's own rule decides at node {node.number}, and at any other like it: {cause}"
            )
        return self.delegate(None)


class HeldRule(PolicyRule):
    """For a solve in a `Coroutine`. It waits at the root's first decision, so that its policy can be chosen later."""

    def __init__(self, reader: ScipReader) -> None:
        super().__init__(reader)
        self.channel, self._is_held = Channel(), True
        self.error: BaseException | None = None
        self.seconds = 0.0  # in the policy's decisions

    def use(self, decide: Decide, needs: Needs) -> None:
        super().use(decide, needs)
        if needs.native:  # Below the root, SCIP's rule runs with no call to Python.
            first = {} if needs.native == "relpscost" else preferring(needs.native)
            self.model.setParams({f"branching/{NAME}/maxdepth": 0, **first})

    def ask_caller(self, node: Node) -> Move:
        """The move with which the solve is resumed, or any branching once it is being stopped."""
        move = self.channel.pause(node)
        return int(node.candidates[0]) if self.channel.stopping else move

    def fail(self, error: BaseException, callback: FrameType) -> None:
        self.error = error

    def decide(self) -> int:
        if self._is_held:
            self._is_held = False
            self.channel.pause(True)
        if self.channel.stopping:
            return self.abandon()
        if self.needs.native:
            return self.delegate(None if self.needs.native == "relpscost" else self.needs.native)
        began = time.perf_counter()
        result = super().decide()
        self.seconds += time.perf_counter() - began
        return result
