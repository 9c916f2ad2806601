"""Runs a SCIP solve from one branching decision to the next."""

from collections.abc import Callable

import pyscipopt

from expertgen.scip import api
from expertgen.scip.coroutine import Channel, Coroutine
from expertgen.scip.informing import Outcome, inform
from expertgen.scip.reach import Reach
from expertgen.scip.reader import branch_on
from expertgen.scip.rules import NAME, FirstRule, preferring
from expertgen.tree.node import Action, Informed, Move


class _Handover(FirstRule):
    def __init__(self) -> None:
        self.channel = Channel()
        self.answer: Callable[[], Action | Outcome] | None = None  # in place of the waiting thread's
        self.error: BaseException | None = None

    def _action(self) -> Action | Outcome:
        if self.answer is not None and not self.channel.stopping:
            try:
                return self.answer()
            except BaseException as error:  # Raised again in the thread that waits.
                self.error = error
        return self.channel.pause(True)

    def decide(self) -> int:
        action = self._action()
        if action is None and self.channel.stopping:  # Any other action has been made already.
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

    def _make(self, move: Move) -> Action | Outcome:
        if isinstance(move, Informed):
            outcome = inform(self._scip, move)
            self.hidden += outcome.hidden
            return outcome
        if isinstance(move, int):
            branch_on(self._scip, move)
        return move

    def branch(self, action: Move) -> bool:
        """Branch, or leave that to one of SCIP's rules, and run to the next decision."""
        return bool(self._solve.resume(self._make(action)))

    def finish(self, action: Move, choose: Callable[[], Move]) -> None:
        """Branch, and run to the end. SCIP's thread calls `choose`: waking another costs as much as a small LP."""
        self._handover.answer = lambda: self._make(choose())
        try:
            self.branch(action)
        finally:
            self._handover.answer = None
        if self._handover.error is not None:
            raise self._handover.error

    def stop_within(self, reach: Reach) -> None:
        """Leave the decisions outside `reach` to SCIP."""
        self._handover.reach = reach

    def leave_to(self, rule: str) -> None:
        """Let one of SCIP's rules make this decision and all the others."""
        first = {} if rule == "relpscost" else preferring(rule)
        self._handover.model.setParams({f"branching/{NAME}/maxdepth": 0, **first})
        self.finish(rule if first else None, lambda: None)
