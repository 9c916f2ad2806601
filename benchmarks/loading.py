"""Time and memory of loading a large MPS and LP file, beside SCIP's own reading of it.

    python benchmarks/loading.py [--columns 300000]

The model has ten nonzeros a column and half as many rows, and SCIP writes it. Each load has a process of its own.
"""

import argparse
import resource
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyscipopt
from nodes import RESULTS, save

import expertgen
from expertgen.problems.instance import Instance
from expertgen.problems.problem import Builder


def write(columns: int, paths: list[str]) -> None:
    random, builder = np.random.RandomState(0), Builder()
    x = builder.variables("x", random.randint(1, 100, columns), upper=5, integer=random.rand(columns) < 0.5)
    for _ in range(columns // 2):
        builder.row(x[random.randint(columns, size=20)], random.uniform(1, 9, 20).round(4).tolist(), lhs=10)
    model = Instance.from_problem("large", builder.build()).model()
    for path in paths:
        model.writeProblem(path, verbose=False)


def by_scip(path: str) -> None:
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(path)
    model.free()


def measure(ours: bool, path: str, small: str) -> dict[str, float]:
    load = expertgen.load_instance if ours else by_scip
    load(small)
    began = time.process_time()
    load(path)
    seconds = time.process_time() - began
    return {"seconds": round(seconds, 2), "mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--columns", type=int, default=300_000)
    columns, results = parser.parse_args().columns, {}
    with tempfile.TemporaryDirectory() as folder, get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        files = {kind: [str(Path(folder, f"{size}.{kind}")) for size in ("large", "small")] for kind in ("mps", "lp")}
        for place, size in enumerate((columns, 100)):
            pool.apply(write, (size, [paths[place] for paths in files.values()]))
        for kind, paths in files.items():
            results[kind] = {name: pool.apply(measure, (name == "ours", *paths)) for name in ("scip", "ours")}
            print(kind, results[kind], flush=True)
    save(RESULTS / "loading.json", {"columns": columns, **results})


if __name__ == "__main__":
    main()
