"""What `attach` adds to a new process that ends after the first branching, with compiled code cached.

python benchmarks/startup.py ../shared/instances/miplib3/pp08a.mps.gz
"""

import statistics
import subprocess
import sys
import time

from nodes import RESULTS, save

PROGRAM = """
import sys
from pyscipopt import Model

model = Model()
model.hideOutput()
model.readProblem(sys.argv[1])
model.setParam("limits/nodes", 1)
if sys.argv[2] == "quick":
    import expertgen
    attachment = expertgen.attach(model)
model.optimize()
assert sys.argv[2] == "plain" or attachment.decisions
"""


def seconds(path: str, rule: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", PROGRAM, path, rule], check=True)
    return round(time.perf_counter() - began, 3)


def main() -> None:
    seconds(sys.argv[1], "quick")
    runs = [{rule: seconds(sys.argv[1], rule) for rule in ("plain", "quick")} for _ in range(11)]
    added = statistics.median(run["quick"] - run["plain"] for run in runs)
    print(f"attach adds {added:.2f} s")
    save(RESULTS / "startup.json", {"added_seconds": round(added, 3), "runs": runs})


if __name__ == "__main__":
    main()
