"""The baseline: a plain PySCIPOpt rule that strong-branches, and writes one gzip pickle a sample."""

import gzip
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from expertgen.problems.instance import Instance


class Collector(pyscipopt.Branchrule):
    def __init__(self, folder: Path, first: int, last: int, rate: float) -> None:
        self.folder, self.written, self.last = folder, first, last
        self.rate, self.random = rate, np.random.RandomState(first)

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        model = self.model
        if self.random.random_sample() >= self.rate:
            return {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN}
        candidates, value = model.getLPBranchCands()[0], model.getLPObjVal()
        columns, edges, rows, _ = model.getBipartiteGraphRepresentation(suppress_warnings=True)
        model.startStrongbranch()
        children = [model.getVarStrongbranch(variable, 2**31 - 1, idempotent=True)[:2] for variable in candidates]
        model.endStrongbranch()
        scores, edges = np.maximum(np.array(children) - value, 1e-6).prod(axis=1), np.array(edges)
        actions = np.array([variable.getCol().getLPPos() for variable in candidates])
        graph = np.array(rows, float), (edges[:, :2].T.astype(np.uint64), edges[:, 2]), np.array(columns, float)
        with gzip.open(self.folder / f"sample_{self.written}.pkl", "wb") as stream:
            pickle.dump({"data": [graph, actions[scores.argmax()], actions, scores]}, stream)
        self.written += 1
        if self.written == self.last:
            model.interruptSolve()
        model.branchVar(candidates[scores.argmax()])
        return {"result": pyscipopt.SCIP_RESULT.BRANCHED}


def collect(instance: Instance, parameters: dict[str, Any], folder: Path, first: int, most: int, rate: float) -> int:
    """One episode, in which SCIP's `pscost` branches at unlabelled nodes. Returns the samples in `folder`."""
    with instance.opened() as model:
        model.setParams(parameters | {"branching/pscost/priority": 10**7})
        collector = Collector(folder, first, first + most, rate)
        model.includeBranchrule(collector, "collector", "", 10**8, -1, 1.0)
        model.optimize()
    return collector.written
