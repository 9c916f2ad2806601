"""`ecole.scip.callback`: the places at which `Model.solve_iter` can stop."""

import enum
from dataclasses import dataclass
from typing import Any

import pyscipopt

from expertgen.scip.coroutine import Channel
from expertgen.scip.rules import HIGHEST_PRIORITY, FirstRule

priority_max, max_depth_none, max_bound_distance_none = HIGHEST_PRIORITY, -1, 1.0
frequency_always, frequency_offset_none = 1, 0


class Result(enum.IntEnum):
    DidNotRun, Delayed, DidNotFind, Feasible, Infeasible, Unbounded, CutOff, Separated, NewRound = range(1, 10)
    ReducedDOM, ConsAdded, ConsChanged, Branched, SolveLP, FoundSol, Suspended, Success, DelayNode = range(10, 19)


class Type(enum.IntEnum):
    Branchrule, Heuristic = range(2)


def name(kind: Type) -> str:
    """The name of that plugin in SCIP, which its parameters carry."""
    return f"ecole::scip::StopLocation::{Type(kind).name}"


@dataclass
class BranchruleCall:
    class Where(enum.IntEnum):
        LP, External, Pseudo = range(3)

    allow_add_constraints: bool
    where: Where


@dataclass
class HeuristicCall:
    heuristic_timing: int
    node_infeasible: bool


class _Branching(FirstRule):
    name = name(Type.Branchrule)

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def _ask(self, allowed: bool, where: BranchruleCall.Where) -> dict[str, Any]:
        answer = self._channel.pause(BranchruleCall(bool(allowed), where))
        if self._channel.stopping:
            answer = self.abandon() if where == BranchruleCall.Where.LP else Result.DidNotRun
        return {"result": int(answer)}

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        return self._ask(allowaddcons, BranchruleCall.Where.LP)

    def branchexecext(self, allowaddcons: bool) -> dict[str, Any]:
        return self._ask(allowaddcons, BranchruleCall.Where.External)

    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        return self._ask(allowaddcons, BranchruleCall.Where.Pseudo)


class _Heuristic(pyscipopt.Heur):
    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def heurexec(self, heurtiming: int, nodeinfeasible: bool) -> dict[str, Any]:
        answer = self._channel.pause(HeuristicCall(heurtiming, bool(nodeinfeasible)))
        return {"result": int(Result.DidNotRun if self._channel.stopping else answer)}


@dataclass
class BranchruleConstructor:
    priority: int = priority_max
    max_depth: int = max_depth_none
    max_bound_distance: float = max_bound_distance_none

    def _include(self, model: pyscipopt.Model, channel: Channel) -> Any:
        plugin, limits = _Branching(channel), (self.max_depth, self.max_bound_distance)
        model.includeBranchrule(plugin, name(Type.Branchrule), "waits for the caller", self.priority, *limits)
        return plugin


@dataclass
class HeuristicConstructor:
    priority: int = priority_max
    frequency: int = frequency_always
    frequency_offset: int = frequency_offset_none
    max_depth: int = max_depth_none
    timing_mask: int = pyscipopt.SCIP_HEURTIMING.AFTERLPNODE | pyscipopt.SCIP_HEURTIMING.AFTERPSEUDONODE

    def _include(self, model: pyscipopt.Model, channel: Channel) -> Any:
        plugin, when = _Heuristic(channel), (self.frequency, self.frequency_offset, self.max_depth, self.timing_mask)
        model.includeHeur(plugin, name(Type.Heuristic), "waits for the caller", "e", self.priority, *when)
        return plugin
