"""What is installed, and whether the kernel agrees with HiGHS on this machine."""

import importlib.metadata
from typing import Any

import numpy as np

from expertgen.base.errors import InputError
from expertgen.data.format import software_versions
from expertgen.engines.ecole import real_ecole
from expertgen.engines.environment import Environment
from expertgen.gains.oracle import Oracle, children_of

_PROBLEMS = (
    ("textbook", "portfolio:assets=8,scenarios=30,violations=5"),
    ("scip", "knapsack-medium:rows=20,cols=40,density=0.3"),
    ("textbook", "cauctions:items=60,bids=300"),  # large enough for the dense kernel
)


def _kernel_check() -> dict[str, Any]:
    kernel, wrong = Oracle("kernel"), 0
    for engine, source in _PROBLEMS:
        bare = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0} if engine == "scip" else {}
        with Environment(engine, node_limit=21, scip_params=bare) as environment:
            node = environment.reset(source)[0]
            while node is not None:
                expected, first = Oracle("solver").gains(node), int(node.candidates[0])
                tolerance = 1e-6 * max(1.0, abs(node.lp_value))
                wrong += int((~np.isclose(kernel.gains(node), expected, 0, tolerance)).sum())
                wrong += int((~np.isclose(children_of(node, first).gains, expected[0], 0, tolerance)).sum())
                node = environment.step(first)[0]
    ok = wrong == 0 and kernel.fallbacks < kernel.children and kernel.products > 0
    return {"ok": ok, "children": kernel.children, "wrong": wrong, "fallbacks": kernel.fallbacks}


def doctor() -> dict[str, Any]:
    installed = {
        package.name.lower().replace("-", "_"): package.version for package in importlib.metadata.distributions()
    }
    optional = {name: installed.get(name) for name in ("torch", "distributed", "torch_geometric")}
    engines = {"scip": "available", "textbook": "available", "ecole": "available"}
    try:
        optional["ecole"] = str(real_ecole().__version__)
    except InputError as error:
        engines["ecole"] = f"not available: {error}"
    return {"versions": software_versions() | optional, "engines": engines, "kernel": _kernel_check()}
