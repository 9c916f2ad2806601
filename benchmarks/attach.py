"""Solves the shared MIPLIB 3 files under SCIP's default settings with an attached student, against their optima.

python benchmarks/attach.py
"""

import math

from nodes import SHARED

import expertgen
from expertgen.problems.optima import read_solu


def main() -> None:
    folder, wrong = SHARED / "instances/miplib3", 0
    for name, optimum in read_solu(folder / "optima.solu").items():
        with expertgen.load_instance(folder / f"{name}.mps.gz").opened() as model:
            attachment = expertgen.attach(model, "pretrained:general")
            model.optimize()
            right = model.getStatus() == "optimal" and math.isclose(
                model.getObjVal(), optimum, rel_tol=1e-6, abs_tol=1e-6
            )
            print(
                name,
                "right" if right else "WRONG",
                model.getObjVal(),
                attachment,
                f"{model.getSolvingTime():.1f} s",
                flush=True,
            )
            wrong += not right
    raise SystemExit(wrong > 0)


if __name__ == "__main__":
    main()
