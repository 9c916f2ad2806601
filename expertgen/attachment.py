"""A policy as the branching rule of the user's own SCIP model."""

import sys
import weakref
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt

from expertgen.base.errors import UserCodeError, require
from expertgen.experts.policy import Agent
from expertgen.policies import PolicyLike, load_policy
from expertgen.scip import api, raising
from expertgen.scip.events import BranchingLog
from expertgen.scip.informing import inform
from expertgen.scip.reader import ScipReader, branch_on, first_in_priority, is_readable
from expertgen.scip.rules import NAME, FirstRule
from expertgen.scip.sharing import view_of
from expertgen.tree.node import Informed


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


class _PolicyRule(FirstRule):
    def __init__(self, model: pyscipopt.Model) -> None:
        self._reader = ScipReader(model, count_leaves=False)
        self._fresh = True
        self.include(model)

    def use(self, policy: Agent) -> Attachment:
        self._policy, self._counts, self.reach = policy, Attachment(self._reader.log), policy.reach
        self._reader.count_leaves = policy.needs_leaves
        return self._counts

    def branchinitsol(self) -> None:
        """A solve begins, or begins again after a restart with other variables."""
        self._fresh = True
        self._reader.restart()

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        try:
            return super().branchexeclp(allowaddcons)
        except BaseException as error:
            result = self.abandon()
            raised = error.__cause__ if isinstance(error, UserCodeError) else None
            raising.raise_after_solve(raised or error, sys._getframe())
            return {"result": result}

    def decide(self) -> int:
        if not self._policy.native and not is_readable(self._reader.scip):
            return self.delegate(None)
        self._counts.decisions += 1
        result = self._ask()
        self._counts._not_declined += result == pyscipopt.SCIP_RESULT.BRANCHED
        return result

    def _ask(self) -> int:
        scip, policy = self._reader.scip, self._policy
        if policy.native:
            return self.delegate(policy.native)
        if self._fresh:
            self._fresh = False
            policy.reset(self.model.getParam("randomization/randomseedshift"))
        node = self._reader.node()
        if (preferred := first_in_priority(scip)) is not None:
            node = replace(
                node, candidates=preferred, pseudocosts=node.pseudocosts[np.isin(node.candidates, preferred)]
            )
        if isinstance(move := policy.move(node), Informed):
            return inform(scip, move).result
        assert isinstance(move, int)
        branch_on(scip, move)
        return pyscipopt.SCIP_RESULT.BRANCHED


_RULES: "weakref.WeakValueDictionary[int, _PolicyRule]" = weakref.WeakValueDictionary()  # by SCIP's address


def attach(model: Any, policy: PolicyLike) -> Attachment:
    """Make `policy` the branching rule of `model`, in place of any that was attached before.

    The model's parameters and plugins stay as they are. What the policy raises comes out of `model.optimize()`.
    """
    model = view_of(model)
    require(isinstance(model, pyscipopt.Model), f"attach takes a pyscipopt.Model, not a {type(model).__name__}")
    require(
        model.getStage() <= pyscipopt.SCIP_STAGE.PROBLEM,
        "attach needs a model that has not been presolved or solved; call model.freeTransform() first",
    )
    agent, scip = load_policy(policy), api.handle_of(model)
    raising.install()
    if not api.word("SCIPfindBranchrule", scip, NAME.encode()):
        _RULES[scip] = _PolicyRule(model)
    require(scip in _RULES, "an environment is branching in this model, so no policy can be attached")
    return _RULES[scip].use(agent)
