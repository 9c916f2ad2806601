"""A policy as the branching rule of the user's own SCIP model."""

import logging
import weakref
from types import FrameType
from typing import Any

import pyscipopt

from expertgen.base.errors import UserCodeError, require
from expertgen.engines.search import Settings
from expertgen.evaluate.warming import warm_up
from expertgen.experts.policy import Agent
from expertgen.policies import PolicyLike, load_policy
from expertgen.scip import api, raising
from expertgen.scip.driver import PolicyRule
from expertgen.scip.events import BranchingLog
from expertgen.scip.reader import ScipReader
from expertgen.scip.rules import NAME
from expertgen.scip.sharing import view_of
from expertgen.tree.node import Action, Informed, Move, Node


class Attachment:
    """Counts over all of the model's solves."""

    def __init__(self, log: BranchingLog) -> None:
        self.decisions = 0  # made by the policy
        self._log, self._not_declined = log, log.total

    @property
    def declined(self) -> int:
        """The branchings that SCIP's own rules or a constraint handler made."""
        return max(self._log.total - self._not_declined, 0)

    def __repr__(self) -> str:
        return f"Attachment(decisions={self.decisions}, declined={self.declined})"


class _AttachedRule(PolicyRule):
    def follow(self, policy: Agent) -> Attachment:
        self._policy, self._counts = policy, Attachment(self.reader.log)
        self.use(self._move, policy.needs)
        return self._counts

    def branchinitsol(self) -> None:
        super().branchinitsol()
        self._is_fresh = True
        if api.integer("SCIPsyncstoreIsInitialized", api.word("SCIPgetSyncstore", self.reader.scip)):
            logging.getLogger("expertgen").warning(
                f"solveConcurrent solves copies of the model, where {self._policy.name} does not branch; use optimize"
            )

    def _move(self, node: Node) -> Move:
        if self._is_fresh:
            self._is_fresh = False
            self._policy.reset(self.model.getParam("randomization/randomseedshift"))
        return self._policy.move(node)

    def make(self, move: Action | Informed) -> int:
        result = super().make(move)
        self._counts.decisions += 1
        self._counts._not_declined += result == pyscipopt.SCIP_RESULT.BRANCHED
        return result

    def fail(self, error: BaseException, callback: FrameType) -> None:
        raised = error.__cause__ if isinstance(error, UserCodeError) else None
        raising.raise_after_solve(raised or error, callback)


_RULES: "weakref.WeakValueDictionary[int, _AttachedRule]" = weakref.WeakValueDictionary()  # by SCIP's address


def attach(model: Any, policy: PolicyLike = "quick") -> Attachment:
    """Make `policy` the branching rule of `model`, in place of any that was attached before.

    The model's parameters and plugins stay as they are. What the policy raises comes out of `model.optimize()`.
    The policy's code is compiled or loaded here, so that this takes none of SCIP's time limit.
    """
    model = view_of(model)
    require(isinstance(model, pyscipopt.Model), f"attach takes a pyscipopt.Model, not a {type(model).__name__}")
    require(
        model.getStage() <= pyscipopt.SCIP_STAGE.PROBLEM,
        "attach needs a model that has not been presolved or solved; call model.freeTransform() first",
    )
    agent, scip = load_policy(policy), api.handle_of(model)
    agent.refuse_settings()
    warm_up(agent, Settings(), spare_networks=True)
    raising.install()
    if not api.word("SCIPfindBranchrule", scip, NAME.encode()):
        _RULES[scip] = _AttachedRule(ScipReader(model))
    require(scip in _RULES, "an environment is branching in this model, so no policy can be attached")
    return _RULES[scip].follow(agent)
