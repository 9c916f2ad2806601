"""The area between two bounds over time, kept up to date by SCIP's events."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import pyscipopt

from expertgen.ecole.scip import Model, Stage

_NAMES = itertools.count()


class Edge(NamedTuple):
    """The primal or the dual side of the area, in the file's sense."""

    value: float
    follows: bool  # whether SCIP's bound takes its place once that is better


class Area(pyscipopt.Eventhdlr):
    """It holds only numbers. A reference to the episode's model would keep an abandoned solve alive."""

    def __init__(self, model: Model, primal: Edge, dual: Edge, clock: Callable[[], float]) -> None:
        view = model.as_pyscipopt()
        self._sense, self._edges = -1.0 if view.getObjectiveSense() == "maximize" else 1.0, (primal, dual)
        self._primal = model.primal_bound if model.stage > Stage.Transforming else view.getObjlimit()
        self._dual, self._clock, self._area = model.dual_bound, clock, 0.0
        view.includeEventhdlr(self, f"ecole::reward::IntegralEventHandler{next(_NAMES)}", "integrates bounds")
        self._since = clock()

    def eventinit(self) -> None:
        events = pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND, pyscipopt.SCIP_EVENTTYPE.LPEVENT
        for edge, event in zip(self._edges, events, strict=True):
            if edge.follows:
                self.model.catchEvent(event, self)

    def _advance(self) -> None:
        (primal, dual), sense, now = self._edges, self._sense, self._clock()
        upper = min(sense * primal.value, sense * self._primal) if primal.follows else sense * primal.value
        lower = max(sense * dual.value, sense * self._dual) if dual.follows else sense * dual.value
        self._area, self._since = self._area + (upper - lower) * (now - self._since), now

    def eventexec(self, event: Any) -> None:
        self._advance()
        if event.getType() == pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND:
            self._primal = self.model.getSolObjVal(self.model.getBestSol())  # The bound follows only after the event.
        else:
            self._dual = self.model.getDualbound()

    def take(self) -> float:
        """The area since the last call."""
        self._advance()
        area, self._area = self._area, 0.0
        return area
