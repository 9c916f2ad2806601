"""`ecole.observation`."""

import enum
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from expertgen.base.errors import require_choice
from expertgen.ecole import hutter, khalil, milp
from expertgen.ecole.core import warn_once
from expertgen.ecole.data import NoneFunction as Nothing
from expertgen.ecole.scip import Stage
from expertgen.ecole.version import get_ecole_lib_version
from expertgen.features import bipartite
from expertgen.features.columns import ROW, VARIABLE
from expertgen.scip import api as scip_api
from expertgen.scip import calls as scip_calls
from expertgen.scip.reader import ScipReader, action_set, variables_of
from expertgen.strong.oracle import Oracle

__all__ = [
    "FocusNode",
    "FocusNodeObs",
    "Hutter2011",
    "Hutter2011Obs",
    "Khalil2016",
    "Khalil2016Obs",
    "MilpBipartite",
    "MilpBipartiteObs",
    "NodeBipartite",
    "NodeBipartiteObs",
    "Nothing",
    "Pseudocosts",
    "StrongBranchingScores",
    "coo_matrix",
]


def _numbered(path: str, members: tuple[str, ...]) -> Any:
    kind: Any = enum.IntEnum
    return kind(path.partition(".")[2], members, start=0, module=__name__, qualname=path)


@dataclass
class coo_matrix:
    values: np.ndarray
    indices: np.ndarray  # (2, nnz)
    shape: list[int]

    @property
    def nnz(self) -> int:
        return len(self.values)


@dataclass
class NodeBipartiteObs:
    variable_features: np.ndarray
    row_features: np.ndarray
    edge_features: coo_matrix

    VariableFeatures: ClassVar[Any] = _numbered("NodeBipartiteObs.VariableFeatures", VARIABLE._fields)
    RowFeatures: ClassVar[Any] = _numbered("NodeBipartiteObs.RowFeatures", ROW._fields)
    ColumnFeatures: ClassVar[Any] = VariableFeatures

    @property
    def column_features(self) -> np.ndarray:
        """The name that `variable_features` had in Ecole 0.7."""
        return self.variable_features

    @column_features.setter
    def column_features(self, value: np.ndarray) -> None:
        self.variable_features = value


@dataclass
class MilpBipartiteObs:
    variable_features: np.ndarray
    constraint_features: np.ndarray
    edge_features: coo_matrix

    VariableFeatures: ClassVar[Any] = _numbered("MilpBipartiteObs.VariableFeatures", milp.VARIABLE_FEATURES)
    ConstraintFeatures: ClassVar[Any] = _numbered("MilpBipartiteObs.ConstraintFeatures", ("bias",))


@dataclass
class Hutter2011Obs:
    features: np.ndarray

    Features: ClassVar[Any] = _numbered("Hutter2011Obs.Features", hutter.FEATURES)


@dataclass
class FocusNodeObs:
    """Nodes are numbered from 0. The root's parent is -1, with the root's own bound."""

    number: int
    depth: int
    lowerbound: float
    estimate: float
    n_added_conss: int
    n_vars: int
    nlpcands: int
    npseudocands: int
    parent_number: int
    parent_lowerbound: float


@dataclass
class Khalil2016Obs:
    features: np.ndarray

    n_static_features: ClassVar[int] = len(khalil.STATIC)
    n_dynamic_features: ClassVar[int] = len(khalil.DYNAMIC)
    Features: ClassVar[Any] = _numbered("Khalil2016Obs.Features", (*khalil.STATIC, *khalil.DYNAMIC))


class _Function:
    def before_reset(self, model: Any) -> None:
        """Forget the last episode."""

    def extract(self, model: Any, done: bool) -> Any:
        view = model.as_pyscipopt()
        solving = not done and view.getStage() == Stage.Solving
        return self._observe(ScipReader(view, count_leaves=False, attach=False)) if solving else None

    def _observe(self, reader: ScipReader) -> Any:
        raise NotImplementedError


class NodeBipartite(_Function):
    _edges: str | None = None

    def __init__(self, cache: bool = False, edges: str | None = None) -> None:
        """`cache` changes nothing: the whole graph is read at every node. Raw `edges` are those of Ecole 0.7."""
        version = get_ecole_lib_version()
        self._edges = edges or ("raw" if (version.major, version.minor) < (0, 8) else "normalised")
        require_choice("kind of edges", self._edges, bipartite.EDGES)

    def _observe(self, reader: ScipReader) -> NodeBipartiteObs:
        node = reader.node()
        graph, rows = bipartite.graph_of(node.lp), bipartite.row_features(node, np.float64)
        values = graph.raw_edge_values() if self._edges == "raw" else graph.edge_values
        edges = coo_matrix(values, graph.edge_indices.astype(np.uint64), [len(rows), len(node.lower)])
        return NodeBipartiteObs(bipartite.variable_features(node, np.nan, np.float64), rows, edges)


class StrongBranchingScores(_Function):
    """SCIP's score of the gains clipped at its cutoff bound, which by default is `eff-sb`'s, squared."""

    def __init__(self, pseudo_candidates: bool = False) -> None:
        self._pseudo = pseudo_candidates

    def extract(self, model: Any, done: bool) -> Any:
        if not self._pseudo and getattr(model, "_offers_pseudo_candidates", False):
            warn_once(
                "the environment has pseudo_candidates=True and StrongBranchingScores has not, so some actions have "
                "the score NaN, which argmax picks; give both the same value, or use numpy.nanargmax"
            )
        return super().extract(model, done)

    def _observe(self, reader: ScipReader) -> np.ndarray:
        node, handles = reader.node(), variables_of(reader.scip).tolist()
        variables = np.sort(action_set(reader.scip, self._pseudo))
        gains = np.minimum(Oracle().of_variables(node, variables)[0], min(node.gap, reader.model.infinity()))
        scores = np.full(len(node.lower), np.nan)
        for variable, (down, up) in zip(variables.tolist(), gains.tolist(), strict=True):
            if variable not in node.candidates:  # It has a third child that gains nothing; the two least count.
                down, up = 0.0, min(down, up)
            scores[variable] = scip_api.real("SCIPgetBranchScore", reader.scip, handles[variable], down, up)
        return scores


class Pseudocosts(_Function):
    def _observe(self, reader: ScipReader) -> np.ndarray:
        handles, candidates = variables_of(reader.scip), action_set(reader.scip)
        values, scores = scip_calls.reals("SCIPvarGetLPSol", handles[candidates]), np.full(len(handles), np.nan)
        scores[candidates] = [
            scip_api.real("SCIPgetVarPseudocostScore", reader.scip, handle, value)
            for handle, value in zip(handles[candidates].tolist(), values.tolist(), strict=True)
        ]
        return scores


class Khalil2016(_Function):
    def __init__(self, pseudo_candidates: bool = False) -> None:
        self._pseudo = pseudo_candidates
        self.before_reset(None)

    def before_reset(self, model: Any) -> None:
        self._run, self._static = 0, np.zeros((0, len(khalil.STATIC)))

    def _observe(self, reader: ScipReader) -> Khalil2016Obs:
        scip = reader.scip
        if (run := scip_api.integer("SCIPgetNRuns", scip)) != self._run or reader.model.getDepth() == 0:
            self._run, self._static = run, khalil.static_features(scip)
        handles, candidates = variables_of(scip), action_set(scip, self._pseudo)
        static = self._static[candidates]
        features = np.full((len(handles), len(Khalil2016Obs.Features)), np.nan)
        dynamic = khalil.dynamic_features(scip, handles[candidates], static, reader.model.infinity())
        features[candidates] = np.hstack([static, dynamic])
        return Khalil2016Obs(features)


class FocusNode(_Function):
    """Where the search stands. It is from the fork of Ecole that rl2branch uses."""

    def _observe(self, reader: ScipReader) -> FocusNodeObs:
        node, candidates = (
            reader.model.getCurrentNode(),
            (len(action_set(reader.scip, pseudo)) for pseudo in (False, True)),
        )
        parent = node.getParent()
        of_node = node.getNumber() - 1, node.getDepth(), node.getLowerbound(), node.getEstimate(), node.getNAddedConss()
        above = (-1, node.getLowerbound()) if parent is None else (parent.getNumber() - 1, parent.getLowerbound())
        return FocusNodeObs(*of_node, reader.model.getNVars(), next(candidates), next(candidates), *above)


class MilpBipartite(_Function):
    """The model before the solve. As in Ecole, `normalize` divides the costs and sides, but not the edges."""

    def __init__(self, normalize: bool = False) -> None:
        self._normalize = normalize

    def extract(self, model: Any, done: bool) -> MilpBipartiteObs | None:
        if (view := model.as_pyscipopt()).getStage() >= Stage.Solving:
            return None
        rows, variables = milp.inequalities(view), milp.variable_features(view, self._normalize)
        sides = rows.sides / rows.lengths if self._normalize else rows.sides
        edges = coo_matrix(rows.values, rows.indices.astype(np.uint64), [len(sides), len(variables)])
        return MilpBipartiteObs(variables, sides[:, None], edges)


class Hutter2011(_Function):
    def extract(self, model: Any, done: bool) -> Hutter2011Obs | None:
        view = model.as_pyscipopt()
        return Hutter2011Obs(hutter.features(view)) if view.getStage() < Stage.Solving else None
