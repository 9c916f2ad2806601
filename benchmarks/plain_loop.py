"""The baseline: a plain PySCIPOpt rule that strong-branches, and writes one gzip pickle a sample."""

import gzip
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from expertgen.problems.instance import Instance


class Collector(pyscipopt.Branchrule):
    def __init__(self, folder: Path, first: int, last: int) -> None:
        self.folder, self.written, self.last = folder, first, last

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        model = self.model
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


def collect(instance: Instance, parameters: dict[str, Any], folder: Path, first: int, most: int) -> int:
    """One episode. Returns the number of samples in `folder` after it."""
    with instance.opened() as model:
        model.setParams(parameters)
        collector = Collector(folder, first, first + most)
        model.includeBranchrule(collector, "collector", "", 10**8, -1, 1.0)
        model.optimize()
    return collector.written
