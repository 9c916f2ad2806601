"""`ecole.observation`."""

import enum
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from expertgen.ecole import khalil
from expertgen.ecole.data import NoneFunction as Nothing
from expertgen.ecole.scip import Stage
from expertgen.features import bipartite
from expertgen.gains.oracle import Oracle
from expertgen.scip import api as scip_api
from expertgen.scip import calls as scip_calls
from expertgen.scip.reader import ScipReader, action_set, variables_of

__all__ = [
    "Khalil2016",
    "Khalil2016Obs",
    "NodeBipartite",
    "NodeBipartiteObs",
    "Nothing",
    "Pseudocosts",
    "StrongBranchingScores",
    "coo_matrix",
]


def _numbered(name: str, members: tuple[str, ...]) -> Any:
    return enum.IntEnum(name, members, start=0)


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

    VariableFeatures: ClassVar[Any] = _numbered("VariableFeatures", bipartite.VARIABLE_FEATURES)
    RowFeatures: ClassVar[Any] = _numbered("RowFeatures", bipartite.ROW_FEATURES)

    @property
    def column_features(self) -> np.ndarray:
        """The name that `variable_features` had in early versions of Ecole."""
        return self.variable_features


@dataclass
class Khalil2016Obs:
    features: np.ndarray

    n_static_features: ClassVar[int] = len(khalil.STATIC)
    n_dynamic_features: ClassVar[int] = len(khalil.DYNAMIC)
    Features: ClassVar[Any] = _numbered("Features", (*khalil.STATIC, *khalil.DYNAMIC))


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
    def __init__(self, cache: bool = False) -> None:
        """`cache` changes nothing: the whole graph is read at every node."""

    def _observe(self, reader: ScipReader) -> NodeBipartiteObs:
        node = reader.node()
        graph, rows = bipartite.graph_of(node.lp), bipartite.row_features(node, np.float64)
        edges = coo_matrix(graph.edge_values, graph.edge_indices.astype(np.uint64), [len(rows), len(node.lower)])
        return NodeBipartiteObs(bipartite.variable_features(node, np.nan, np.float64), rows, edges)


class StrongBranchingScores(_Function):
    """SCIP's score of the gains clipped at its cutoff bound, which by default is `eff-sb`'s, squared."""

    def __init__(self, pseudo_candidates: bool = False) -> None:
        self._pseudo = pseudo_candidates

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
