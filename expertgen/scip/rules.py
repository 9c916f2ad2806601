"""Our place among SCIP's branching rules, and how to let one of the others decide."""

import ctypes
from collections.abc import Mapping
from functools import cache
from typing import Any

import pyscipopt

from expertgen.base.errors import require_choice
from expertgen.scip import api
from expertgen.scip.plugins import plugins_of

NAME = "expertgen"
HIGHEST_PRIORITY = 536870911
_REOPTIMISATION = "nodereopt"
_DIDNOTRUN = pyscipopt.SCIP_RESULT.DIDNOTRUN


@cache
def rule_names() -> list[str]:
    """SCIP's own branching rules."""
    model = pyscipopt.Model()
    return sorted(plugins_of(api.handle_of(model), "Branchrule"))


def preferring(rule: str) -> dict[str, int]:
    """The parameter that makes `rule` come first after ours."""
    require_choice("SCIP branching rule", rule, rule_names())
    return {f"branching/{rule}/priority": HIGHEST_PRIORITY - 1}


def _scips_rules(scip: int) -> list[int]:
    return [rule for name, rule in plugins_of(scip, "Branchrule").items() if name != NAME]


def seconds_in_rules(scip: int) -> float:
    """The time that all rules but ours have taken, by SCIP's clock."""
    return sum(api.real("SCIPbranchruleGetTime", rule) for rule in _scips_rules(scip))


def hidden_branchings(scip: int) -> int:
    """The reductions and cutoffs that SCIP's rules found, each of which a pure oracle would have had to branch for."""
    rules = _scips_rules(scip)
    return sum(api.word(f"SCIPbranchruleGetN{what}", rule) for rule in rules for what in ("Cutoffs", "DomredsFound"))


def make_way(scip: int, first: str | None) -> dict[int, int]:
    """Lower the rules that tie with the rule `first`, as an emphasis makes them do. Returns their priorities by handle.

    Reoptimisation's rule stays ahead, since it must rebuild the last tree. `HIGHEST_PRIORITY - 1` is left to `first`
    where that rule runs, and to a rule that it delegates to.
    """
    rules, before = plugins_of(scip, "Branchrule"), {}
    priorities = {name: api.integer("SCIPbranchruleGetPriority", rule) for name, rule in rules.items()}
    if first is not None and priorities[first] < HIGHEST_PRIORITY:  # The user has put other rules ahead.
        return {}
    is_reoptimising = priorities.pop(_REOPTIMISATION, 0) == HIGHEST_PRIORITY
    for name, priority in priorities.items():
        if priority > (most := HIGHEST_PRIORITY - (is_reoptimising if name == first else 2)):
            before[rules[name]] = priority
            api.run("SCIPsetBranchrulePriority", scip, rules[name], most)
    return before


class FirstRule(pyscipopt.Branchrule):
    """Comes before all other rules at a fractional LP solution. Subclasses define `decide`."""

    name = NAME  # PySCIPOpt does not keep it.
    _delegating = False
    _priorities: Mapping[int, int] = {}  # that other rules had before this solve

    def include(self, model: pyscipopt.Model) -> None:
        model.includeBranchrule(self, NAME, "asks a policy", HIGHEST_PRIORITY, -1, 1.0)

    def branchinitsol(self) -> None:
        self._scip = api.handle_of(self.model)
        self._priorities = make_way(self._scip, self.name)

    def branchexitsol(self) -> None:
        for rule, priority in self._priorities.items():
            api.run("SCIPsetBranchrulePriority", self._scip, rule, priority)

    def decide(self) -> int:
        """Branch or decline, and return SCIP's result code."""
        raise NotImplementedError

    def delegate(self, rule: str | None) -> int:
        """Let that rule decide, or else whichever comes next. Priorities end up as they were."""
        if rule is None:
            return _DIDNOTRUN
        ((parameter, priority),) = preferring(rule).items()
        result, before = ctypes.c_int(), self.model.getParam(parameter)
        # SCIP has already sorted its rules for this call, so the new order needs a call of its own.
        self.model.setParam(parameter, priority)
        self._delegating = True
        try:
            api.run("SCIPbranchLP", api.handle_of(self.model), ctypes.byref(result))
        finally:
            self._delegating = False
            self.model.setParam(parameter, before)
        return result.value

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        return {"result": _DIDNOTRUN if self._delegating else self.decide()}

    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        return {"result": _DIDNOTRUN}

    branchexecext = branchexecps

    def is_stopped(self) -> bool:
        """Whether the solve is out of time, or has been interrupted."""
        is_over = api.integer("SCIPisStopped", api.handle_of(self.model))
        return bool(is_over) and self.model.getStatus() in ("timelimit", "userinterrupt")

    def abandon(self) -> int:
        """End the solve."""
        self.model.interruptSolve()
        return self.branch_anyhow()

    def branch_anyhow(self) -> int:
        """Any branching ends the node at once, where SCIP's own rule would strong-branch first."""
        candidates = self.model.getLPBranchCands()[0]
        if not candidates:
            return _DIDNOTRUN
        api.run("SCIPbranchVar", api.handle_of(self.model), candidates[0].ptr(), 0, 0, 0)
        return pyscipopt.SCIP_RESULT.BRANCHED
