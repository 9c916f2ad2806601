"""Runs a SCIP solve from one branching decision to the next."""

import pyscipopt

from expertgen.scip import api
from expertgen.scip.coroutine import Channel, Coroutine
from expertgen.scip.informing import Outcome, inform
from expertgen.scip.reach import Reach
from expertgen.scip.reader import branch_on
from expertgen.scip.rules import NAME, FirstRule, preferring
from expertgen.tree.node import Informed, Move


class _Handover(FirstRule):
    def __init__(self) -> None:
        self.channel, self.retired = Channel(), False

    def decide(self) -> int:
        action = None if self.retired else self.channel.pause(True)
        if self.channel.stopping:
            return self.abandon()
        if isinstance(action, Outcome):
            return action.result
        return pyscipopt.SCIP_RESULT.BRANCHED if isinstance(action, int) else self.delegate(action)


class ScipDriver:
    """A `Coroutine` that waits at each decision. Without `ask`, `start` runs to the end."""

    def __init__(self, model: pyscipopt.Model, ask: bool = True) -> None:
        self._scip, self._handover = api.handle_of(model), _Handover()
        self.hidden = 0
        if ask:
            self._handover.include(model)
        self._solve = Coroutine(model, self._handover.channel, [self._handover])
        self.close, self.in_fork = self._solve.close, self._solve.in_fork

    def start(self) -> bool:
        """Run to the first decision. False if the solve ends without one."""
        return bool(self._solve.start())

    def branch(self, action: Move) -> bool:
        """Branch, or leave that to one of SCIP's rules, and run to the next decision."""
        if isinstance(action, Informed):
            outcome = inform(self._scip, action)
            self.hidden += outcome.hidden
            return bool(self._solve.resume(outcome))
        if isinstance(action, int):
            branch_on(self._scip, action)
        return bool(self._solve.resume(action))

    def stop_within(self, reach: Reach) -> None:
        """Leave the decisions outside `reach` to SCIP."""
        self._handover.reach = reach

    def leave_to(self, rule: str) -> None:
        """Let one of SCIP's rules make this decision and all the others."""
        model, self._handover.retired = self._handover.model, True
        model.setParams({f"branching/{NAME}/maxdepth": 0, **({} if rule == "relpscost" else preferring(rule))})
        self.branch(None if rule == "relpscost" else rule)
