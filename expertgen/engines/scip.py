"""The search inside SCIP, which solves in a thread of its own."""

import time

import pyscipopt

from expertgen.base.jit import seconds_compiling
from expertgen.base.stopping import Stopped, until
from expertgen.engines.scip_model import ModelSearch
from expertgen.engines.search import Apart, Settings, finite
from expertgen.parallel.fork import can_fork
from expertgen.problems.instance import Instance
from expertgen.scip.coroutine import Coroutine
from expertgen.scip.driver import Decide, HeldRule
from expertgen.scip.log import relaying_model
from expertgen.scip.needs import Needs
from expertgen.tree.node import Move, Node


class ScipSearch(ModelSearch):
    def __init__(self, instance: Instance, settings: Settings, seed: int) -> None:
        has_log = "display/verblevel" in settings.scip_params
        model = relaying_model() if has_log else pyscipopt.Model()
        instance.read_into(model)
        model.hideOutput(not has_log)
        super().__init__(model, instance, settings, seed)
        self._rule = HeldRule(self._reader)
        self._solve = Coroutine(self.model, self._rule.channel, [self._rule])
        self._held_since: float | None = None
        self._branches = False  # whether the root has a decision

    def _solve_root(self) -> bool:
        if self._held_since is None:
            self._root_clock.start()
            self._branches = bool(self._solve.start())
            self._root_clock.stop()
            self._held_since = time.perf_counter()
            self._bound_at_first_decision = finite(self.model.getDualbound()) if self._branches else None
        return self._branches

    def share_root(self) -> Apart | None:
        if not self._solve_root():
            return lambda function: function()
        return self._solve.in_fork if can_fork(own_threads=1) else None

    def _allow(self, seconds: float) -> None:
        self.model.setParam("limits/time", min(self.model.getParam("limits/time") + seconds, 1e20))

    def _leave_root(self, decide: Decide, needs: Needs) -> Node | None:
        """Neither our clock nor SCIP's limit counts the time for which a solved root has waited."""
        if self._held_since is not None:
            self._allow(time.perf_counter() - self._held_since)
        self._compiling = seconds_compiling()
        if not self._solve_root():
            return None
        self._rule.use(lambda node: decide(node) if (last := self._last_move(node)) is None else last, needs)
        self._tree_clock.start()
        return self.branch(None)

    def run(self, decide: Decide, needs: Needs) -> None:
        node = self._leave_root(self._rule.ask_caller if needs.callers_thread else decide, needs)
        while node is not None:
            try:
                move = until(self._rule.is_stopped, decide, node)
            except Stopped:
                move = int(node.candidates[0])
            node = self.branch(move)

    def start(self, count_leaves: bool = True) -> Node | None:
        return self._leave_root(self._rule.ask_caller, Needs(leaves=count_leaves))

    def branch(self, action: Move) -> Node | None:
        if (compiling := seconds_compiling()) > self._compiling:  # In an environment, nothing was compiled ahead.
            self._allow(compiling - self._compiling)
            self._compiling = compiling
        if (node := self._solve.resume(action)) is None:
            self._tree_clock.stop()
            self._deciding = self._rule.seconds
        if self._rule.error is not None:
            raise self._rule.error
        return node

    def _hidden(self) -> int:
        return self._rule.hidden

    def close(self) -> None:
        self._solve.close()
        if not self._solve.is_stranded:
            self.model.free()
